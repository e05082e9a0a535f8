"""Extended XYZ, as OVITO's manual defines it: a count, a line of key=value, and the particles."""

import re
from collections.abc import Iterator
from functools import partial

from ..lines import Lines, each_frame, named_positions, numbers_in, whole_number
from ..request import ParticleFile
from ..snapshot import AXES, PERIODIC, WALLED, Clocks, Domain, Snapshot, domain_from_edges

_START = re.compile(r"\d+[ \t]*[\r\n]+[^\r\n]*\b(properties|lattice) *=", re.I)
_PAIR = re.compile(r"""\b(\w+) *= *(?:"([^"]*)"|'([^']*)'|(\[[^=]*\]|\S+))""")
_PROPERTIES = re.compile(r"[^:]+:[SRIL]:\d\d?(:[^:]+:[SRIL]:\d\d?)*", re.I)


def recognises(file: ParticleFile) -> bool:
    return bool(_START.match(file.start))


def read(file: ParticleFile) -> Iterator[Snapshot]:
    return each_frame(file, partial(_frame, file))


def _frame(file: ParticleFile, source: str, line: str, lines: Lines) -> Snapshot:
    count = whole_number(line, "the number of particles")
    keys = {key.lower(): "".join(value) for key, *value in _PAIR.findall(lines.take(1)[0])}
    header = _header(keys.get("properties", "species:S:1:pos:R:3"))
    box = _box(keys) if "lattice" in keys else None
    positions = named_positions(header, file, is_tilted=bool(box and any(box.tilt)))
    columns = lines.particles(count, len(header), positions)
    step = keys.get("timestep", keys.get("step"))
    clocks = Clocks(
        step=None if step is None else whole_number(step, "the step"),
        time=numbers_in(keys["time"], 1, "Time")[0] if "time" in keys else None,
    )
    return Snapshot(source, columns, box, clocks)


def _header(properties: str) -> list[str]:
    """`mass:R:1:velo:R:3` as mass, velo:0, velo:1, velo:2."""
    if not _PROPERTIES.fullmatch(properties):
        raise ValueError(f"Properties must be triples such as velo:R:3; got {properties[:60]!r}")
    words, header = properties.split(":"), []
    for name, width in zip(words[::3], map(int, words[2::3]), strict=True):
        header += [name] if width == 1 else [f"{name}:{k}" for k in range(width)]
    return header


def _box(keys: dict[str, str]) -> Domain:
    edges = numbers_in(re.sub(r"[\[\],]", " ", keys["lattice"]), 9, "Lattice").reshape(3, 3)
    flags = re.findall(r"\w+", keys.get("pbc", "T T T"))
    if len(flags) != len(AXES):
        raise ValueError(f"pbc must be three of T and F; got {keys['pbc'][:60]!r}")
    return domain_from_edges(
        edges, tuple(WALLED if flag[0] in "Ff0" else PERIODIC for flag in flags)
    )
