"""Solving one block of the grid, in three passes through the same compiled kernel.

1. Every 16th point along the last axis is solved from equipartition.
2. All points start from the interpolation of those, and need about three Newton steps.
3. Only the points that Newton's method left unsolved get the slow fallback.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from ..model.arrays import Values
from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..states.iteration import ALL_STEPS, NEWTON_STEPS
from .kernel import QUANTITIES, TILES, chunk_solver, point_mesh

Block = dict[str, np.ndarray]
STRIDE = 16
_POINTS_PER_DEVICE = 2**15


def default_chunk_size(n_species: int) -> int:
    """Points per device and call, such that a tile's pair arrays fit a CPU's cache."""
    return max(TILES, _POINTS_PER_DEVICE * 4 // max(n_species, 2) ** 2)


def variable_layout(n_species: int, n_wrt: int) -> dict[str, dict[str, int]]:
    """The dimensions that each variable has after those of the grid."""
    layout = {name: {"species": n_species} for name in QUANTITIES} | {"cooling_rate": {}}
    slopes = {f"d_{name}": dims | {"wrt": n_wrt} for name, dims in layout.items() if n_wrt}
    return layout | {"converged": {}} | slopes


def variable_dtype(name: str) -> np.dtype:
    return np.dtype(bool) if name == "converged" else jax.dtypes.canonicalize_dtype(float)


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
        mesh, self.dtype = point_mesh(), variable_dtype("t_tr")
        numeric = {k: np.asarray(v, self.dtype) for k, v in fixed.items() if not isinstance(v, str)}
        self.kernel = chunk_solver(tuple(names), wrt, len(numeric) < len(fixed), mesh)
        self.shared = jax.device_put((gas, drive, numeric), NamedSharding(mesh, PartitionSpec()))
        # Small grids get one of a few smaller shapes, so that they too share compilations.
        while chunk_size >= 16 * TILES and chunk_size // 16 * mesh.size >= total_points:
            chunk_size //= 16
        self.chunk = -(-chunk_size // TILES) * TILES * mesh.size
        self.n_species = gas.n_species
        self.layout = variable_layout(gas.n_species, len(wrt))

    def empty(self, shape: tuple[int, ...]) -> Block:
        return {
            name: np.empty((*shape, *dims.values()), variable_dtype(name))
            for name, dims in self.layout.items()
        }

    def solve(self, axes: Sequence[np.ndarray], out: Block | None = None) -> Block:
        """The states on the grid of `axes`, written into `out`, which must be contiguous."""
        shape = tuple(len(axis) for axis in axes)
        out = out or self.empty(shape)
        flat = {k: a.reshape(-1, *a.shape[len(shape) :], copy=False) for k, a in out.items()}
        points = self._points(axes)
        self._run(points, self._starts(axes), NEWTON_STEPS, flat)
        if (stragglers := np.flatnonzero(~flat["converged"])).size:
            rescued = self._run([values[stragglers] for values in points], None, ALL_STEPS)
            for name, values in rescued.items():
                flat[name][stragglers] = values
        return out

    def _points(self, axes: Sequence[np.ndarray]) -> list[np.ndarray]:
        mesh = np.meshgrid(*(axis.astype(self.dtype) for axis in axes), indexing="ij")
        return [values.ravel() for values in mesh]

    def _starts(self, axes: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        *others, last = axes
        rows, length = math.prod(map(len, others)), len(last)
        if length < 2 * STRIDE or rows * length <= self.chunk:
            return None
        knots = np.unique(np.append(np.arange(0, length, STRIDE), length - 1))
        coarse = self._run(self._points([*others, last[knots]]), None, NEWTON_STEPS)
        left = np.minimum(np.arange(length) // STRIDE, len(knots) - 2)
        weight = ((np.arange(length) - knots[left]) / np.diff(knots)[left]).astype(self.dtype)
        weight, counts = np.repeat(weight, self.n_species), np.bincount(left)
        starts = []
        for name in ("t_tr", "t_rot"):
            at_knots = coarse[name].reshape(rows, len(knots), self.n_species)
            start = np.repeat(np.diff(at_knots, axis=1), counts, axis=1).reshape(rows, -1)
            start *= weight
            start += np.repeat(at_knots[:, :-1], counts, axis=1).reshape(rows, -1)
            starts.append(start.reshape(-1, self.n_species))
        return starts

    def _run(
        self,
        points: list[np.ndarray],
        starts: list[np.ndarray] | None,
        max_steps: int,
        out: Block | None = None,
    ) -> Block:
        count = len(points[0])
        out = out or self.empty((count,))
        starts = starts or [np.empty((0, self.n_species), self.dtype)] * 2

        def launch(part: slice) -> Any:
            inputs = [tuple(self._padded(a[part]) for a in arrays) for arrays in (points, starts)]
            return self.kernel(*self.shared, np.int32(max_steps), *inputs)

        for first in range(0, count, self.chunk):
            part = slice(first, min(first + self.chunk, count))
            for name, values in launch(part).items():
                out[name][part] = np.asarray(values)[: part.stop - first]
        return out

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """Fill up a chunk with NaN: as a parameter it costs no steps, as a start it means none."""
        if len(values) == self.chunk:
            return values
        padded = np.full((self.chunk, *values.shape[1:]), np.nan, self.dtype)
        padded[: len(values)] = values
        return padded
