"""Random positions without overlaps. A short elastic run then brings them to equilibrium."""

import numpy as np
from scipy.spatial import KDTree

from .state import Cell

_REDRAWS, _PUSHES = 6, 3000
# Overlapping grains are pushed this share of a diameter farther than to contact.
_CLEARANCE = 0.01


def place(radius: np.ndarray, cell: Cell, generator: np.random.Generator) -> np.ndarray:
    """Centres of shape (grains, d), in a box around the origin.

    Grains that overlap are drawn again a few times. That stalls in a dense box, so those that
    still overlap are pushed apart.
    """
    size, shape, wraps = cell.size, cell.shape, np.array(cell.wraps)
    reach = size / 2 - np.where(wraps, 0, radius[:, None])
    centres = _uniform(reach, shape, generator)
    for attempt in range(_REDRAWS + _PUSHES):
        i, j, separation = _overlaps(centres, radius, size, wraps)
        if not len(i):
            return centres
        if attempt < _REDRAWS:
            smaller = np.where(radius[i] < radius[j], i, j)
            centres[smaller] = _uniform(reach[smaller], shape, generator)
            continue
        contact = (radius[i] + radius[j])[:, None]
        # The jitter parts grains that the walls have put on one spot or one line.
        separation += _CLEARANCE * contact * generator.normal(size=separation.shape)
        distance = np.linalg.norm(separation, axis=1, keepdims=True)
        push = separation / distance * np.abs((1 + _CLEARANCE) * contact - distance) * 0.7
        np.subtract.at(centres, i, push)
        np.add.at(centres, j, push)
        centres = _inside(centres, reach, shape, wraps)
    raise ValueError(
        f"found no way to put {len(radius):,} grains into the box without overlaps; use fewer or "
        "smaller grains, or a larger box"
    )


def _uniform(reach: np.ndarray, shape: str, generator: np.random.Generator) -> np.ndarray:
    if shape != "round":
        return generator.uniform(-reach, reach)
    direction = generator.normal(size=reach.shape)
    distance = generator.random((len(reach), 1)) ** (1 / reach.shape[1])
    return reach * distance * direction / np.linalg.norm(direction, axis=1, keepdims=True)


def _inside(centres: np.ndarray, reach: np.ndarray, shape: str, wraps: np.ndarray) -> np.ndarray:
    if shape == "round":
        return centres / np.maximum(np.linalg.norm(centres, axis=1, keepdims=True) / reach, 1)
    return np.where(wraps, (centres + reach) % (2 * reach) - reach, centres.clip(-reach, reach))


def _overlaps(
    centres: np.ndarray, radius: np.ndarray, size: np.ndarray, wraps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grains i and j of each overlapping pair, and the vector from i to j."""
    period = np.where(wraps, size, 3 * size)  # so long that no image is met across a wall
    tree = KDTree((centres + period) % period, boxsize=period) if wraps.any() else KDTree(centres)
    i, j = tree.query_pairs(2 * radius.max(), output_type="ndarray").T
    separation = centres[j] - centres[i]
    separation -= period * np.rint(separation / period)
    overlap = np.linalg.norm(separation, axis=1) < radius[i] + radius[j]
    return i[overlap], j[overlap], separation[overlap]
