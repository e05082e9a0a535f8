"""Solving one block of the grid, in three passes through the same compiled kernel.

1. Every 16th point along the last axis is solved from equipartition.
2. All points start from the interpolation of those, and need two or three Newton steps.
3. Only the points that Newton's method left unsolved get the slow fallback.
"""

import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from ..model.arrays import Values
from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..states.iteration import ALL_STEPS, NEWTON_STEPS
from .kernel import TILES, chunk_solver, point_mesh
from .variables import Block, Variables, dtype_of

STRIDE = 16
_POINTS_PER_DEVICE = 2**15


def default_chunk_size(n_species: int) -> int:
    """Points per device and call, such that a tile's pair arrays fit a CPU's cache."""
    return max(TILES, _POINTS_PER_DEVICE * 4 // max(n_species, 2) ** 2)


def _refined(knots: np.ndarray, length: int) -> np.ndarray:
    """Cubic interpolation along the last axis, from every 16th point to `length` points."""
    beyond = np.array([-1, 4, -6, 4], knots.dtype)  # continues the cubic through four knots
    knots = np.concatenate([knots[..., :4] @ beyond[::-1, None], knots], axis=-1)
    for _ in range(2):
        knots = np.concatenate([knots, knots[..., -4:] @ beyond[:, None]], axis=-1)
    weights = np.vander(np.arange(STRIDE) / STRIDE, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))
    windows = np.lib.stride_tricks.sliding_window_view(knots, 4, axis=-1).copy()
    return (windows @ weights.T.astype(knots.dtype)).reshape(*knots.shape[:-1], -1)[..., :length]


class BlockSolver:
    def __init__(
        self,
        gas: Mixture,
        drive: WhiteNoise | None,
        fixed: Mapping[str, Values],
        names: Sequence[str],
        wrt: tuple[str, ...],
        chunk_size: int,
        total_points: int,
    ) -> None:
        mesh, self.dtype = point_mesh(), dtype_of("t_tr")
        words = {k: value for k, value in fixed.items() if isinstance(value, str)}
        numbers = {k: np.asarray(value, self.dtype) for k, value in fixed.items() if k not in words}
        self.kernel = chunk_solver(tuple(names), wrt, tuple(words.items()), mesh)
        self.shared = jax.device_put((gas, drive, numbers), NamedSharding(mesh, PartitionSpec()))
        # Small grids get one of a few smaller shapes, so that they too share compilations.
        while chunk_size >= 16 * TILES and chunk_size // 16 * mesh.size >= total_points:
            chunk_size //= 16
        self.chunk = -(-chunk_size // TILES) * TILES * mesh.size
        self.variables = Variables(gas.n_species, len(wrt))

    def solve(self, axes: Sequence[np.ndarray], out: Block | None = None) -> Block:
        """The states on the grid of `axes`, written into `out` if given."""
        shape = tuple(len(axis) for axis in axes)
        out = out or self.variables.empty(shape)
        flat = {k: a.reshape(-1, *a.shape[len(shape) :], copy=False) for k, a in out.items()}
        self._run(self._inputs(axes, self._starts(axes)), NEWTON_STEPS, flat)
        if (stragglers := np.flatnonzero(~flat["converged"])).size:
            rescued = self._run(self._inputs(axes)[:, stragglers], ALL_STEPS)
            for name, values in rescued.items():
                flat[name][stragglers] = values
        return out

    def _inputs(self, axes: Sequence[np.ndarray], starts: np.ndarray | None = None) -> np.ndarray:
        rows = len(axes) + 2 * self.variables.n_species
        inputs = np.empty((rows, *map(len, axes)), self.dtype)
        for k, values in enumerate(np.ix_(*axes)):
            inputs[k] = values
        inputs[len(axes) :] = np.nan if starts is None else starts
        return inputs.reshape(rows, -1)

    def _starts(self, axes: Sequence[np.ndarray]) -> np.ndarray | None:
        *others, last = axes
        if len(last) < 4 * STRIDE or math.prod(map(len, axes)) <= self.chunk:
            return None
        coarse = self._run(self._inputs([*others, last[::STRIDE]]), NEWTON_STEPS)
        knots = np.concatenate([coarse["t_tr"].T, coarse["t_rot"].T])
        return _refined(knots.reshape(len(knots), *map(len, others), -1), len(last))

    def _run(self, inputs: np.ndarray, max_steps: int, out: Block | None = None) -> Block:
        count, outputs = inputs.shape[1], self.variables.outputs
        out = out or self.variables.empty((count,))
        for first in range(0, count, self.chunk):
            size = min(self.chunk, count - first)
            chunk = np.empty((len(inputs), self.chunk), self.dtype)
            chunk[:, :size] = inputs[:, first : first + size]
            chunk[:, size:] = np.nan  # as a parameter it costs no steps
            found = self.kernel(*self.shared, np.int32(max_steps), chunk)
            for piece, values in zip(outputs, found, strict=True):
                out[piece.variable][first : first + size, *piece.position] = np.asarray(values)[
                    :size
                ]
        return out
