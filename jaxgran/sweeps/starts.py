"""Temperatures to start from, interpolated between a few solved points of an axis: the knots."""

import functools
from typing import Any

import numpy as np

STRIDE = 16
# Each point follows a polynomial through this many knots. It then needs one or two Newton steps.
_KNOTS_USED = 8


def knots_of(length: int) -> np.ndarray:
    """About every 16th index of an axis, and both its ends."""
    return np.linspace(0, length - 1, -(-(length - 1) // STRIDE) + 1).round().astype(int)


@functools.lru_cache(maxsize=2)
def _weights(length: int, dtype: np.dtype) -> Any:
    """Lagrange's weights, as a sparse matrix from the knots to all points."""
    from scipy.sparse import csr_array

    knots, points = knots_of(length), np.arange(length)
    used = min(_KNOTS_USED, len(knots))
    first = np.clip(np.searchsorted(knots, points, "right") - used // 2, 0, len(knots) - used)
    nearest = first + np.arange(used)[:, None]
    places, weights = knots[nearest], np.ones((used, length))
    for k in range(used):
        for other in np.delete(places, k, axis=0):
            weights[k] *= (points - other) / (places[k] - other)
    rows = np.arange(length + 1) * used
    return csr_array((weights.T.ravel().astype(dtype), nearest.T.ravel(), rows))


def interpolate(at_knots: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` along its first axis, smoothly in ln T. Near an unsolved knot it is NaN."""
    logs = np.log(at_knots).reshape(len(at_knots), -1)
    with np.errstate(over="ignore"):
        np.exp((_weights(len(out), out.dtype) @ logs).reshape(out.shape), out=out)
