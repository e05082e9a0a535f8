"""Solving one block of the grid, in three passes through the same compiled kernel.

1. Every 16th point along the last axis is solved from equipartition: the knots.
2. All points start from the interpolation of those, and need one or two Newton steps.
3. Only the points that Newton's method left unsolved get the slow fallback.

The passes walk the last axis slowest. A tile then holds points from the same part of that axis,
which need the same number of steps, so that few wait for a slow one.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from ..closures.choice import MAXWELLIAN
from ..model.devices import platform
from ..states.homogeneous import MOST_UNROLLED_SPECIES
from ..states.newton import ALL_STEPS, NEWTON_STEPS
from .kernel import Recipe, chunk_solver, point_mesh
from .plan import Plan
from .variables import Block, dtype_of

_FEWEST_TILES = 8
_PAIRS_PER_CHUNK = 2**17
_STRIDE = 16
# Each point follows a polynomial through this many knots. It then needs one or two Newton steps.
_KNOTS_USED = 8


def _cpu_tile(plan: Plan) -> int:
    """The most points whose temporaries fit a core's cache, or for the closure a few megabytes."""
    n = plan.gas.n_species
    if plan.closure != MAXWELLIAN or plan.transport:
        return max(1, 16 // n**2)
    if n <= MOST_UNROLLED_SPECIES:
        return 2048
    return 2 ** max(0, int(math.log2(8192 / n**2)))


def _tile_and_chunk(plan: Plan, wanted: int | None, devices: int) -> tuple[int, int]:
    """The points of a tile, and those of one device in one call."""
    if wanted is None and (plan.closure != MAXWELLIAN or plan.transport):
        wanted = _FEWEST_TILES * _cpu_tile(plan)
    elif wanted is None:
        wanted = max(_FEWEST_TILES, _PAIRS_PER_CHUNK // max(plan.gas.n_species, 2) ** 2)
    # Small grids get one of a few smaller shapes, so that they too share compilations.
    while wanted >= 16 * _FEWEST_TILES and wanted // 16 * devices >= math.prod(plan.shape):
        wanted //= 16
    tile = -(-wanted // _FEWEST_TILES)
    if platform() == "cpu":
        tile = min(tile, _cpu_tile(plan))
    return tile, max(-(-wanted // tile), _FEWEST_TILES) * tile


class BlockSolver:
    def __init__(self, plan: Plan, chunk_size: int | None) -> None:
        mesh, self.dtype, self.variables = point_mesh(), dtype_of("t_tr"), plan.variables
        tile, per_device = _tile_and_chunk(plan, chunk_size, mesh.size)
        self.chunk = per_device * mesh.size
        # The closure starts from the Maxwellian state, which costs next to nothing beside it.
        self.starts_warm = plan.closure == MAXWELLIAN and not plan.transport
        words = {k: value for k, value in plan.fixed.items() if isinstance(value, str)}
        numbers = {k: np.asarray(v, self.dtype) for k, v in plan.fixed.items() if k not in words}
        recipe = Recipe(
            swept=_last_first(tuple(plan.axes)),
            words=tuple(words.items()),
            wrt=plan.wrt,
            closure=plan.closure,
            variables=self.variables,
            tile=tile,
        )
        self.kernel = chunk_solver(recipe, mesh)
        everywhere = NamedSharding(mesh, PartitionSpec())
        self.shared = jax.device_put((plan.gas, plan.drive, numbers), everywhere)

    @property
    def points_per_block(self) -> int:
        """Few enough that a block's knots fit one call, with room to spare."""
        return self.chunk * _STRIDE // 2

    def solve(self, axes: Sequence[np.ndarray], out: Block | None = None) -> Block:
        """The states on the grid of `axes`, written into `out` if given."""
        out = out or self.variables.empty(tuple(map(len, axes)))
        walked = _last_first(tuple(axes))
        inputs = self._inputs(walked)
        self._warm_up(walked, starts=inputs[len(axes) :])
        found = self._run(inputs.reshape(len(inputs), -1), NEWTON_STEPS)
        if (stragglers := np.flatnonzero(~found["converged"])).size:
            again = inputs.reshape(len(inputs), -1)[:, stragglers]
            again[len(axes) :] = np.nan
            for name, values in self._run(again, ALL_STEPS).items():
                found[name][stragglers] = values
        for name, values in found.items():
            as_walked = np.moveaxis(out[name], len(axes) - 1, 0)
            as_walked[...] = values.reshape(as_walked.shape)
        return out

    def _inputs(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The swept values on the grid, then NaN for each temperature to start from."""
        inputs = np.empty((len(axes) + 2 * self.variables.n_species, *map(len, axes)), self.dtype)
        for k, values in enumerate(np.ix_(*axes)):
            inputs[k] = values
        inputs[len(axes) :] = np.nan
        return inputs

    def _warm_up(self, axes: Sequence[np.ndarray], starts: np.ndarray) -> None:
        """Fill `starts` from solved knots on the first of `axes`, where that pays."""
        along, *others = axes
        if not self.starts_warm or len(along) < 4 * _STRIDE or starts[0].size <= self.chunk:
            return
        inputs = self._inputs([along[_knots_of(len(along))], *others])
        # With the fallback, since one unsolved knot leaves a hundred points without a start.
        knots = self._run(inputs.reshape(len(inputs), -1), ALL_STEPS)
        for solved, start in zip([*knots["t_tr"].T, *knots["t_rot"].T], starts, strict=True):
            _interpolate(solved.reshape(inputs.shape[1:]), out=start)

    def _run(self, inputs: np.ndarray, max_steps: int) -> Block:
        count = inputs.shape[1]
        out = self.variables.empty((count,))
        for first in range(0, count, self.chunk):
            size = min(self.chunk, count - first)
            points = slice(first, first + size)
            chunk = np.empty((len(inputs), self.chunk), self.dtype)
            chunk[:, :size] = inputs[:, points]
            chunk[:, size:] = np.nan  # as a parameter it costs no steps
            found = self.kernel(*self.shared, np.int32(max_steps), chunk)
            for piece, values in zip(self.variables.outputs, found, strict=True):
                out[piece.variable][points, *piece.position] = np.asarray(values)[:size]
        return out


def _last_first(items: tuple) -> tuple:
    return items[-1:] + items[:-1]


def _knots_of(length: int) -> np.ndarray:
    """About every 16th index of an axis, and both its ends."""
    return np.linspace(0, length - 1, -(-(length - 1) // _STRIDE) + 1).round().astype(int)


@functools.lru_cache(maxsize=2)
def _lagrange_weights(length: int, dtype: np.dtype) -> Any:
    """Lagrange's weights, as a sparse matrix from the knots to all points."""
    from scipy.sparse import csr_array

    knots, points = _knots_of(length), np.arange(length)
    used = min(_KNOTS_USED, len(knots))
    first = np.clip(np.searchsorted(knots, points, "right") - used // 2, 0, len(knots) - used)
    nearest = first + np.arange(used)[:, None]
    places, weights = knots[nearest], np.ones((used, length))
    for k in range(used):
        for other in np.delete(places, k, axis=0):
            weights[k] *= (points - other) / (places[k] - other)
    rows = np.arange(length + 1) * used
    return csr_array((weights.T.ravel().astype(dtype), nearest.T.ravel(), rows))


def _interpolate(at_knots: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` along its first axis, smoothly in ln T. Near an unsolved knot it is NaN."""
    logs = np.log(at_knots).reshape(len(at_knots), -1)
    with np.errstate(over="ignore"):
        np.exp((_lagrange_weights(len(out), out.dtype) @ logs).reshape(out.shape), out=out)
