"""The first state of a time series: which of its temperatures are held, and which are fitted."""

from collections.abc import Mapping
from typing import NamedTuple

from ...language import spelled
from ...model.checks import as_numbers
from ...model.mixture import Mixture
from ...model.observables import match_observable, temperature_names
from ...model.ranges import NON_NEGATIVE, POSITIVE

StartOption = Mapping[str, float] | str | None


class Start(NamedTuple):
    held: dict[str, float]  # by names such as Trot2
    units: dict[str, str]  # for one that is held as a ratio, the temperature below the bar
    settled: bool = False  # the ratios are the long-time ones, and only Ttr1 is fitted

    @property
    def is_given(self) -> bool:
        return self.settled or bool(self.held)


def as_start(option: StartOption, gas: Mixture) -> Start:
    """The user's `start`, with one entry for each species that it speaks of."""
    if option is None or (isinstance(option, str) and option == "settled"):
        return Start({}, {}, settled=option is not None)
    if not isinstance(option, Mapping):
        forms = spelled(
            python='start must be a dict such as {"Trot": 0}, or "settled"',
            command="--start takes temperatures or ratios, as in Trot=0, or the word settled",
        )
        raise ValueError(f"{forms}; got {option!r}")
    given: dict[str, tuple[float, str | None]] = {}
    # The general name comes first, so that Trot2 wins over Trot.
    for name in sorted(option, key=lambda name: any(map(str.isdigit, str(name)))):
        ratio = match_observable(str(name))
        top, *bottom = [part.name for part in ratio.parts] if ratio else [name]
        tops, value = _meant_by(top, gas), _checked(name, top, option[name])
        units = _meant_by(bottom[0], gas) if bottom else [None]
        for k, temperature in enumerate(tops):
            given[temperature] = value, units[k % len(units)]
    ratios = {name: unit for name, (_, unit) in sorted(given.items(), reverse=True) if unit}
    for k, (name, unit) in enumerate(ratios.items()):
        if unit in list(ratios)[k:]:
            raise ValueError(f"the start gives {name} over {unit}; give both over Ttr1")
    return Start({name: value for name, (value, _) in given.items()}, ratios)


def _meant_by(name: str, gas: Mixture) -> list[str]:
    known = temperature_names(gas.geometry, gas.n_species)
    meant = [each for each in known if name in (each, each.rstrip("0123456789"))]
    if not meant:
        raise ValueError(
            f"the start has no temperature called {name!r}; this gas has {', '.join(known)}. "
            "A name without a number means every species"
        )
    return meant


def _checked(name: str, temperature: str, value: float) -> float:
    allowed = NON_NEGATIVE if temperature.startswith("Trot") else POSITIVE
    number = as_numbers(f"the starting {name}", value, allowed)
    if number.ndim:
        raise ValueError(f"the starting {name} must be one number; name each species, as in Trot2")
    return float(number)
