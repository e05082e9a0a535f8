"""One frame of particles, as every format gives it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

AXES = "xyz"
PERIODIC, WALLED, OPEN, UNSTATED = "periodic", "walled", "open", "unstated"


class Domain(NamedTuple):
    """The simulation's box, as a file gives it."""

    lengths: tuple[float, ...]  # their product is the volume
    boundaries: tuple[str, ...] = (PERIODIC, PERIODIC, PERIODIC)
    tilt: tuple[float, ...] = (0.0, 0.0, 0.0)  # if it changes between frames, the gas is sheared


class Clocks(NamedTuple):
    step: float | None = None
    time: float | None = None
    frame: float | None = None


class Snapshot(NamedTuple):
    """The particles at one moment.

    Attributes:
        source: What messages call the frame.
        columns: One array for each quantity, under the names of `headings.py`. `id` and `type`
            hold floats or, as an object array, text.
        box: The box, if the file has one.
        clocks: Those that the file has.
        always_spheres: Whether the program treats grains as spheres in two dimensions too.
        kappa_note: In two dimensions, what to say of the κ that is assumed for that program.
        known_types: The types of the whole file, if the reader knows them beforehand.
        sorted_by_size: Whether species are in the order of mass and size, as they are without
            types. Then another column, such as `element`, only names or divides them.
    """

    source: str
    columns: Mapping[str, np.ndarray]
    box: Domain | None = None
    clocks: Clocks = Clocks()
    always_spheres: bool = False
    known_types: tuple = ()
    sorted_by_size: bool = False
    kappa_note: str = ""


def count_rows(columns: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(columns.values()), ()))


def take_rows(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    return {name: values[rows] for name, values in columns.items()}


def domain_from_edges(edges: np.ndarray, boundaries: tuple[str, ...]) -> Domain:
    """The box whose three edge vectors are the rows of `edges`."""
    upright = np.linalg.qr(edges.T)[1]
    upright *= np.sign(np.diag(upright))[:, None]  # QR leaves the sense of each axis open
    tilt = upright[0, 1], upright[0, 2], upright[1, 2]
    return Domain(tuple(np.abs(np.diag(upright))), boundaries, tilt)
