"""The units in headings, and their conversion to SI when they do not form one system."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..model.kinds import Dimension

NUMBER, MASS, LENGTH, TIME = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)
ENERGY = (1, 2, -2)
SI = {MASS: "kg", LENGTH: "m", TIME: "s"}
UNITLESS = ("", "1", "-", "%")
_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXED = {"g": (1e-3, MASS), "m": (1.0, LENGTH), "s": (1.0, TIME), "J": (1.0, ENERGY)}
_PREFIXED |= {"Pa": (1.0, (1, -1, -2))}
_WORDS: dict[str, tuple[float, Dimension]] = {
    **{
        prefix + word: (scale * size, dimension)
        for prefix, scale in _PREFIXES.items()
        for word, (size, dimension) in _PREFIXED.items()
    },
    **dict.fromkeys(("sec", "secs", "second", "seconds"), (1.0, TIME)),
    **dict.fromkeys(("micron", "microns"), (1e-6, LENGTH)),
    **dict.fromkeys(("in", "inch"), (0.0254, LENGTH)),
    **dict.fromkeys(("rad", "radian", "radians"), (1.0, NUMBER)),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), (math.pi / 180, NUMBER)),
    **dict.fromkeys(("rev", "turn", "turns"), (2 * math.pi, NUMBER)),
    "msec": (1e-3, TIME),
    "min": (60.0, TIME),
    "h": (3600.0, TIME),
    "ft": (0.3048, LENGTH),
    "erg": (1e-7, ENERGY),
}
_SHORTHANDS = {"rpm": "rev/min", "rps": "rev/s", "hz": "rev/s", "n/m": "J/m^2"}
_FACTOR = re.compile(r"(/)? ?([^\W\d_]+|°)(?:(?:\^|\*\*)?(-?\d))?[ *·⋅.]*")
_LONGEST_HEADING = 200  # characters
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)


class Factor(NamedTuple):
    """One word of a unit, such as the `s` of `m/s`. Its size is in SI."""

    size: float
    dimension: Dimension
    power: int
    word: str


class Unit(NamedTuple):
    factors: tuple[Factor, ...]

    @property
    def size(self) -> float:
        """One of this unit in SI, with angles in radians."""
        return math.prod(factor.size**factor.power for factor in self.factors)

    @property
    def angle(self) -> float:
        """The part of `size` that turns degrees or revolutions into radians."""
        return Unit(tuple(f for f in self.factors if f.dimension == NUMBER)).size

    @property
    def dimension(self) -> Dimension:
        mass, length, time = (sum(f.dimension[k] * f.power for f in self.factors) for k in range(3))
        return mass, length, time


class Conversion(NamedTuple):
    factors: dict[str, float]  # what to multiply each column by
    notes: list[str]
    to_si: bool = False


def split_unit(heading: str) -> tuple[str, str]:
    """`vx (m/s)` as `vx` and `m/s`. The unit is "" if the heading does not end in brackets."""
    match = _IN_BRACKETS.fullmatch(heading) if len(heading) <= _LONGEST_HEADING else None
    return (match[1], match[2].strip()) if match else (heading, "")


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, as in `mm`, `kg/m^3`, `rad s⁻¹` or `rpm`, if it is known."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    text = re.sub(r"^1 ?(?=/)", "", _SHORTHANDS.get(text.casefold(), text))
    factors: list[Factor] = []
    position, sign = 0, 1
    while position < len(text):
        match = _FACTOR.match(text, position)
        if match is None or len(factors) > 6:
            return None
        # Case matters in a symbol such as mm, and not in a word such as Sec.
        is_word = (len(match[2]) > 2 and match[2] not in _WORDS) or match[2] == "Kg"
        word = match[2].casefold() if is_word else match[2]
        if word not in _WORDS:
            return None
        sign = -1 if match[1] else sign
        factors.append(Factor(*_WORDS[word], power=sign * int(match[3] or 1), word=word))
        position = match.end()
    return Unit(tuple(factors)) if factors else None


def form_one_system(units: list[Unit]) -> bool:
    """Whether one mass, one length and one time make up every word of these units."""
    words = [f for unit in units for f in unit.factors if f.dimension != NUMBER]
    if not words:
        return True
    powers, sizes = np.array([f.dimension for f in words]), np.log([f.size for f in words])
    bases = np.linalg.lstsq(powers, sizes, rcond=None)[0]
    return bool(np.allclose(powers @ bases, sizes, rtol=0, atol=1e-9))


def base_units(units: Iterable[str], is_si: bool = False) -> dict[Dimension, str]:
    """The words for mass, length and time that these units of one system state or imply."""
    words = [factor for text in units if (unit := parse_unit(text)) for factor in unit.factors]
    stated = {f.dimension: f.word for f in words if f.dimension in SI}
    in_joules = any(f.word == "J" for f in words) and all(f.size == 1 for f in words)
    return SI if is_si or in_joules else stated


def unit_text(dimension: Dimension, bases: Mapping[Dimension, str]) -> str | None:
    """The unit of a dimension, as in `g mm^2/s^2`, if `bases` has every word that it needs."""
    powers = [(bases.get(base), power) for base, power in zip(SI, dimension, strict=True) if power]
    if not all(word for word, _ in powers):
        return None
    above, below = (
        " ".join(f"{word}^{abs(p)}".removesuffix("^1") for word, p in powers if p * sign > 0)
        for sign in (1, -1)
    )
    return f"{above or 1}/{below}" if below else above


def convert(source: str, units: Mapping[str, str]) -> Conversion:
    """How to bring columns into one system, given the unit of each ("" if it has none).

    Units that form a system already, such as g, mm and mm/s, stay; only angles become radians.
    Otherwise every column goes to SI.
    """
    stated = {name: text for name, text in units.items() if text not in UNITLESS}
    known = {name: unit for name, text in stated.items() if (unit := parse_unit(text))}
    to_si = not form_one_system(list(known.values()))
    if to_si and (unknown := [name for name in stated if name not in known]):
        raise ValueError(
            f"{source}: the headings' units do not form one system, and the unit "
            f"{stated[unknown[0]]!r} of {unknown[0]!r} is not known. Use one system throughout"
        )
    factors = dict.fromkeys(units, 1.0)
    factors |= {name: unit.size if to_si else unit.angle for name, unit in known.items()}
    changed = ", ".join(f"{name} from {stated[name]}" for name in known if factors[name] != 1)
    notes = []
    if to_si:
        notes.append(
            f"The headings' units do not form one system, so these were converted to SI: "
            f"{changed}. Every other value must be in SI too."
        )
    elif changed:
        notes.append(f"Converted to radians: {changed}.")
    return Conversion(factors, notes, to_si)
