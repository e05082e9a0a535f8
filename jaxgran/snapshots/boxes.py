"""The volume of each frame, and what a box shows that the model lacks: walls and shear."""

import math
from collections.abc import Sequence

import numpy as np

from .request import Findings
from .snapshot import AXES, OPEN, PERIODIC, WALLED, Box

SHEARED = "The gas is sheared, and the shear flow counts as temperature."
_ROUNDING = 1e-9


def volumes(boxes: Sequence[Box | None], dimensions: int, findings: Findings) -> np.ndarray:
    """The volume that gives each frame's density; NaN for a frame without a box."""
    found = np.array([math.prod(box.lengths[:dimensions]) if box else np.nan for box in boxes])
    if boxes[0] is None:
        return found
    if OPEN in boxes[0].boundaries[:dimensions]:
        findings.note(
            "The box is open: it is shrink-wrapped around the particles, so a gas expands and its "
            "density falls. The model's density is constant, and every row has the density in the "
            "first frame's box."
        )
        return np.full(len(boxes), found[0])
    # The rounding of a tilted box's bounds must not make the density vary.
    return np.where(np.abs(found / found[0] - 1) < _ROUNDING, found[0], found)


def is_sheared(boxes: Sequence[Box | None]) -> bool:
    """Whether the slant of the box changes within one run."""
    slants = [np.divide(box.tilt, box.lengths[0]) for box in boxes if box]
    return len(slants) > 1 and bool(np.ptp(slants, axis=0).max() > 1e-6)


def wall_share(box: Box, dimensions: int, count: float, diameter: float) -> float:
    """The share of a grain's collisions that are with walls, in a dilute, uniform gas."""
    sides = list(zip(box.lengths[:dimensions], box.boundaries, strict=False))
    wall_per_volume = sum(2 / length for length, boundary in sides if boundary == WALLED)
    density = count / math.prod(box.lengths[:dimensions])
    # Both rates are in units of √(T/m).
    with_walls = wall_per_volume / math.sqrt(2 * math.pi)
    solid_angle = 2 * math.pi ** (dimensions / 2) / math.gamma(dimensions / 2)
    with_grains = solid_angle * density * diameter ** (dimensions - 1) / math.sqrt(math.pi)
    return with_walls / (with_walls + with_grains)


def note_walls(
    box: Box, dimensions: int, count: float, diameter: float, findings: Findings
) -> None:
    boundaries = dict(zip(AXES[:dimensions], box.boundaries, strict=False))
    if WALLED in boundaries.values():
        closed = ", ".join(axis for axis, boundary in boundaries.items() if boundary != PERIODIC)
        findings.note(
            f"The box is closed in {closed}, and the model has no walls. If walls stand at its "
            f"faces, about {wall_share(box, dimensions, count, diameter):.0%} of a grain's "
            "collisions are with them, and a fit charges their losses to alpha and beta."
        )
