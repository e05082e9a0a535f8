"""One frame of particles, as every snapshot reader gives it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Snapshot(NamedTuple):
    """Columns are named as in a LAMMPS dump: `type`, `mass`, `vx`, `omegaz`, and so on."""

    source: str
    columns: Mapping[str, np.ndarray]
    box: np.ndarray | None = None  # the lengths whose product is the volume
    step: int | None = None
    time: float | None = None
    program: str = ""


PARTICLE_COLUMNS = (
    *("type", "mass", "radius", "diameter", "kappa"),
    *(quantity + axis for quantity in ("v", "omega", "angmom") for axis in "xyz"),
)
