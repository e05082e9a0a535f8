"""Many fits of one loss at once: one compiled Optax loop, vmapped and spread over the devices."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from ..model.arrays import Values, precision
from ..progress import progress_bar
from .loss.chi_squared import Loss, misfit
from .loss.prediction import LongTimeModel, SeriesModel
from .search.gauss_newton import Descent, quadratic
from .search.linearised import linearise
from .search.optimizers import bounded_gauss_newton
from .uncertainty.curvature import curvature_of
from .uncertainty.noise import NORMAL_QUANTILE, noise_level
from .uncertainty.shared_noise import shared_covariance

_MOST_STEPS = 100
# Each table descends from this many of the sixteen starts, those that fit it best.
_DESCENTS = 3
# A device takes this many tables at a time, or fewer if they hold more than this many cells.
_MOST_TABLES, _MOST_CELLS, _MOST_SERIES = 256, 2**16, 8


@dataclass(frozen=True, eq=False)
class Fits:
    """The result of `fit_many`. Every array has one entry for each table.

    Attributes:
        values: The best value of each name of `loss.start`.
        errors: One standard deviation, by the rules of `fit`. Infinite along a flat direction.
        intervals: The 95% interval from that error, as arrays of the low and of the high ends.
        chi2: The sum of the squared weighted residuals.
        converged: Whether a minimum was found. If not, all else is NaN for that table.
    """

    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    intervals: dict[str, tuple[np.ndarray, np.ndarray]]
    chi2: np.ndarray
    converged: np.ndarray


class _Solved(NamedTuple):
    point: Any
    chi2: Any
    converged: Any
    jacobian: Any
    closure_scatter: Any


class _Run(NamedTuple):
    trial: Array
    descent: Descent
    steps: Array
    jacobian: Array  # at the best point so far
    closure_scatter: Array


def fit_many(loss: Loss, measured: Values, *, progress: bool | None = None) -> Fits:
    """Fit many tables that differ only in their numbers, as for a bootstrap or a coverage study.

    It computes in JAX's current precision. A fit that fails spoils no other. Unlike `fit`, it looks
    for no other solutions, follows no profiles and gives no warnings.

    Args:
        loss: From `jaxgran.loss`, or `Fit.loss`. It gives the gas, the rows and their errors.
        measured: One array like `loss.measured` for each leading index.
        progress: Show progress. The default shows it on a terminal or in a notebook.

    Examples:
        >>> data = {"rotational_share": [0, 0.25, 0.75], "theta": [0.1818, 0.6464, 3.0515]}
        >>> loss = jg.loss(jg.Mixture(alpha=0.5, beta=0.5, geometry="disks"), data)
        >>> fits = jg.fit_many(loss, [loss.measured, 1.01 * loss.measured])
        >>> fits.values["beta"].round(2).tolist()
        [-0.2, -0.19]
    """
    tables = _checked_tables(loss, measured)
    loss = _for_batches(loss)
    mesh = Mesh(np.array(jax.local_devices()), ("tables",))
    size = mesh.size * _tables_per_device(loss, math.ceil(len(tables) / mesh.size))
    rows = []
    with progress_bar(len(tables), "fits", progress) as bar:
        for first in range(0, len(tables), size):
            some = tables[first : first + size]
            padded = np.resize(some, (size, *loss.measured.shape))
            solved = jax.device_get(batch_solver(mesh)(loss, padded))
            for each in zip(*(field[: len(some)] for field in solved), strict=True):
                rows.append(_assessed(loss, _Solved(*each)))
            bar.update(len(some))
    return _in_users_names(loss, _Row(*map(np.array, zip(*rows, strict=True))))


def _checked_tables(loss: Loss, measured: Values) -> np.ndarray:
    if not isinstance(loss, Loss):
        raise ValueError(f"loss must come from jaxgran.loss; got {type(loss).__name__}")
    tables = np.asarray(measured, dtype=precision().dtype)
    if tables.shape[1:] != loss.measured.shape or not len(tables):
        rows, columns = loss.measured.shape
        raise ValueError(
            f"measured must have the shape (tables, {rows}, {columns}), with one or more arrays "
            f"like loss.measured; got {tables.shape}"
        )
    return tables


def _for_batches(loss: Loss) -> Loss:
    """However few rows a table has, a batch has enough to repay the faster equations."""
    if not isinstance(loss.model, LongTimeModel):
        return loss
    return dataclasses.replace(loss, model=dataclasses.replace(loss.model, dense=False))


def _tables_per_device(loss: Loss, wanted: int) -> int:
    most = _MOST_SERIES if isinstance(loss.model, SeriesModel) else _MOST_TABLES
    most = max(min(most, _MOST_CELLS // loss.measured.size), 1)
    # A power of two, so that calls with other counts share the compiled code.
    return min(2 ** math.ceil(math.log2(wanted)), most)


@functools.cache
def batch_solver(mesh: Mesh) -> Callable[[Loss, Any], _Solved]:
    """A compiled function of a loss and its tables, which the devices share out among them."""
    specs = PartitionSpec(), PartitionSpec("tables")
    return jax.jit(
        jax.shard_map(_solve, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    )


def _solve(loss: Loss, tables: Array) -> _Solved:
    starts = loss.unknowns.starts
    # The predictions at the starts are the same for every table.
    predictions = jax.lax.map(lambda s: loss.model.predict(loss.unknowns.values(s)), starts)

    def best_starts(table: Array) -> Array:
        residuals = jax.vmap(lambda p: loss.weights.whiten(misfit(loss, p, table)))(predictions)
        return starts[jnp.argsort((residuals**2).sum(axis=1))[:_DESCENTS]]  # NaN sorts last

    descend = jax.vmap(functools.partial(_descend, loss))
    chosen = jax.vmap(best_starts, out_axes=1)(tables)
    ends = jax.lax.map(lambda points: descend(tables, points), chosen)
    # A descent that ran out of steps must not win by a rounding error.
    chi2 = jnp.nan_to_num(ends.chi2, nan=jnp.inf) * jnp.where(ends.converged, 1, 1.001)
    winner = jnp.argmin(chi2, axis=0)
    return jax.tree.map(lambda leaf: leaf[winner, jnp.arange(len(tables))], ends)


def _descend(loss: Loss, table: Array, start: Array) -> _Solved:
    tolerance = max(1e-8, 100 * float(precision().eps))
    optimizer = bounded_gauss_newton(loss.unknowns, tolerance)

    def unfinished(run: _Run) -> Array:
        hopeless = jnp.isnan(run.descent.best.chi2)
        return ~run.descent.converged & ~hopeless & (run.steps < _MOST_STEPS)

    def advance(run: _Run) -> _Run:
        here = linearise(loss, run.trial, table)
        around = quadratic(run.trial, here.residuals, here.jacobian)
        update, descent = optimizer.update(around.gradient, run.descent, run.trial, around=around)
        is_best = descent.best.chi2 == around.chi2
        moved = optax.apply_updates(run.trial, update)
        return _Run(
            trial=optax.projections.projection_box(moved, *loss.unknowns.box),
            descent=descent,
            steps=run.steps + 1,
            jacobian=jnp.where(is_best, here.jacobian, run.jacobian),
            closure_scatter=jnp.where(is_best, here.closure_scatter, run.closure_scatter),
        )

    first = _Run(
        trial=start,
        descent=optimizer.init(start),
        steps=jnp.zeros((), int),
        jacobian=jnp.zeros((table.size, len(start))),
        closure_scatter=jnp.zeros((len(start), len(start))),
    )
    last = jax.lax.while_loop(unfinished, advance, first)
    best = last.descent.best
    converged = last.descent.converged & jnp.isfinite(best.chi2)
    return _Solved(best.point, best.chi2, converged, last.jacobian, last.closure_scatter)


class _Row(NamedTuple):
    """One fit in coordinates."""

    point: Any
    errors: Any
    half_widths: Any
    chi2: Any
    converged: Any


def _assessed(loss: Loss, solved: _Solved) -> _Row:
    if not solved.converged:
        unknown = np.full(len(solved.point), np.nan)
        return _Row(unknown, unknown, unknown, math.nan, False)
    curvature = curvature_of(solved.jacobian, loss.weights)
    dof = max(loss.weights.count - len(solved.point) + len(curvature.flat), 0)
    noise = noise_level(float(solved.chi2), dof, bool(loss.weights.known))
    statistical = np.where(
        curvature.is_flat, np.inf, curvature.covariance.diagonal() * noise.variance
    )
    shared = shared_covariance(loss, solved.jacobian, curvature) * noise.variance
    systematic = (shared + curvature.variance_from(solved.closure_scatter)).diagonal()
    return _Row(
        point=solved.point,
        errors=np.sqrt(statistical + systematic),
        half_widths=np.sqrt(noise.quantile**2 * statistical + NORMAL_QUANTILE**2 * systematic),
        chi2=solved.chi2,
        converged=True,
    )


def _in_users_names(loss: Loss, rows: _Row) -> Fits:
    unknowns = loss.unknowns
    values = unknowns.values(rows.point, np)
    low, high = (
        unknowns.values(np.clip(rows.point + side * rows.half_widths, *unknowns.box), np)
        for side in (-1, 1)
    )
    return Fits(
        values=values,
        errors={
            name: rows.errors[:, k] * (values[name] if unknowns.is_log[k] else 1)
            for k, name in enumerate(unknowns.names)
        },
        intervals={name: (low[name], high[name]) for name in values},
        chi2=rows.chi2,
        converged=rows.converged,
    )
