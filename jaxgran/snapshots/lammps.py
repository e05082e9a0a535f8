"""LAMMPS `dump custom` text, one frame at a time."""

import itertools
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..tables.packing import Truncated
from .snapshot import PARTICLE_COLUMNS, Snapshot


class _CutOff(Exception):
    """The file ends inside a frame."""


def read_dump(source: str, stream: IO[str]) -> Iterator[Snapshot]:
    lines, count = _whole_lines(stream), 0
    try:
        for first in lines:
            if first.strip():
                count += 1
                yield _frame(f"{source}, frame {count}", first, lines)
    except _CutOff:
        warnings.warn(f"{source}: the last frame was cut off, and was dropped.", stacklevel=2)


def _whole_lines(stream: IO[str]) -> Iterator[str]:
    try:
        for line in stream:
            # Without its line end, the last number may have lost digits.
            if not line.endswith("\n") and line.strip():
                raise _CutOff
            yield line
    except Truncated:
        raise _CutOff from None


def _take(lines: Iterator[str], count: int) -> list[str]:
    taken = list(itertools.islice(lines, count))
    if len(taken) < count:
        raise _CutOff
    return taken


def _frame(source: str, line: str, lines: Iterator[str]) -> Snapshot:
    items: dict[str, list[str]] = {}
    while not line.startswith("ITEM: ATOMS"):
        if not line.startswith("ITEM:"):
            raise ValueError(f"{source}: expected a line 'ITEM: …'; got {line.strip()[:60]!r}")
        title = "BOX BOUNDS" if "BOX BOUNDS" in line else line[5:].strip()
        *items[title], line = _take(lines, 4 if title == "BOX BOUNDS" else 2)
    names = line.split()[2:]
    used = {name: names.index(name) for name in PARTICLE_COLUMNS if name in names}
    try:
        atoms = _take(lines, int(items["NUMBER OF ATOMS"][0]))
        if not atoms:
            raise ValueError("it has no particles")
        if wrong := next((atom for atom in atoms if len(atom.split()) != len(names)), None):
            raise ValueError(f"expected {len(names)} columns; got {wrong.strip()[:60]!r}")
        numbers = np.loadtxt(atoms, usecols=list(used.values()), ndmin=2, comments=None)
        return Snapshot(
            source,
            dict(zip(used, numbers.T, strict=True)),
            _box(items["BOX BOUNDS"]),
            int(items["TIMESTEP"][0]),
            float(items["TIME"][0]) if "TIME" in items else None,
            "LAMMPS",
        )
    except KeyError as missing:
        raise ValueError(f"{source} has no ITEM: {missing.args[0]}") from None
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _box(lines: list[str]) -> np.ndarray:
    bounds = np.loadtxt(lines)
    if bounds.shape[1] == 4:  # a general triclinic box, as edge vectors and an origin
        return np.abs(np.diag(np.linalg.qr(bounds[:, :3].T)[1]))
    lengths = bounds[:, 1] - bounds[:, 0]
    if bounds.shape[1] == 3:  # a tilted box, whose bounds enclose its tilt
        xy, xz, yz = bounds[:, 2]
        lengths -= [np.ptp([0, xy, xz, xy + xz]), abs(yz), 0]
    return lengths
