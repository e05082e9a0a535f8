"""χ² over the coordinates, for code on the host. One compilation serves every stage of a fit."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ...closures.choice import MAXWELLIAN
from ..loss.chi_squared import Loss
from ..loss.prediction import SeriesModel
from ..loss.unknowns import Unknowns
from ..loss.weights import Weights
from . import gauss_newton
from .linearised import Linearised, linearise

_MOST_STEPS = 200
_AT_BOUND = 1e-6
_REMEMBERED_POINTS = 4
# Compiling takes most of a fit's time. XLA's older code generator for CPUs takes 40% less of it,
# and a small problem is solved so quickly that optimising its code would not pay.
_QUICK = {"xla_cpu_use_fusion_emitters": False}
_QUICKEST = _QUICK | {"xla_backend_optimization_level": 0}
_SMALL_TABLE = 16
_SHORT_RUN = 512  # rows, and steps of the integrator


class Minimum(NamedTuple):
    point: np.ndarray
    chi2: float
    converged: bool


def _is_small(loss: Loss) -> bool:
    model, rows = loss.model, len(loss.measured)
    if model.closure != MAXWELLIAN:
        return False
    if isinstance(model, SeriesModel):
        return model.explicit is not None and max(rows, model.explicit.capacity) <= _SHORT_RUN
    return rows <= _SMALL_TABLE


@functools.cache
def _compiled(small: bool) -> Callable[..., Linearised]:
    def at(point: Any, leaves: list[Any], structure: Any) -> Linearised:
        loss = jax.tree.unflatten(structure, leaves)
        return linearise(loss, point, loss.measured)

    options: Any = (_QUICKEST if small else _QUICK) if jax.default_backend() == "cpu" else {}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # this version of XLA lacks an option
        options = {}
    return jax.jit(at, static_argnums=2, compiler_options=options)


@dataclass(frozen=True, eq=False)
class Landscape:
    loss: Loss
    on_evaluation: Callable[[], Any] | None = None

    @property
    def unknowns(self) -> Unknowns:
        return self.loss.unknowns

    @property
    def weights(self) -> Weights:
        return self.loss.weights

    def with_loss(self, **changes: Any) -> "Landscape":
        """The landscape with other `measured` numbers or `weights`. It needs no new compilation."""
        return dataclasses.replace(self, loss=dataclasses.replace(self.loss, **changes))

    @functools.cached_property
    def _evaluate(self) -> Callable[[tuple[float, ...]], Linearised]:
        """The compiled model. It remembers its last points, to which a fit keeps coming back."""
        compiled, on_evaluation = _compiled(small=_is_small(self.loss)), self.on_evaluation
        arguments = jax.tree.flatten(jax.device_put(self.loss))

        @functools.lru_cache(_REMEMBERED_POINTS)
        def evaluate(point: tuple[float, ...]) -> Linearised:
            if on_evaluation is not None:
                on_evaluation()
            return compiled(np.array(point), *arguments)

        return evaluate

    def __getstate__(self) -> dict[str, Any]:
        return {"loss": self.loss, "on_evaluation": None}

    def at(self, point: np.ndarray) -> Linearised:
        """Everything about a point, as arrays that are still on the device."""
        with jax.enable_x64(True):
            return self._evaluate(tuple(point))

    def linearise(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals and their Jacobian; all NaN where the theory has no value."""
        found = self.at(point)
        residuals, jacobian = np.asarray(found.residuals), np.asarray(found.jacobian)
        if np.isfinite(residuals).all() and np.isfinite(jacobian).all():
            return residuals, jacobian
        return np.full_like(residuals, np.nan), np.full_like(jacobian, np.nan)

    def chi2(self, point: np.ndarray) -> float:
        """χ² at a point; infinite where the theory has no value."""
        residuals, _ = self.linearise(point)
        return np.inf if np.isnan(residuals[0]) else float(residuals @ residuals)

    def refitted_chi2(self, point: np.ndarray, moving: list[int]) -> float:
        """χ² at a point once the coordinates `moving` are fitted again, to first order."""
        residuals, jacobian = self.linearise(point)
        if np.isnan(residuals[0]):
            return np.nan
        slopes = jacobian[:, moving]
        low, high = (end[moving] - point[moving] for end in self.unknowns.box)
        step = np.linalg.lstsq(slopes, -residuals, rcond=1e-7)[0]
        if ((step < low) | (step > high)).any():
            from scipy.optimize import lsq_linear  # slow to import, and seldom needed

            step = lsq_linear(slopes, -residuals, (low, high), method="bvls").x
        left = residuals + slopes @ step
        return float(left @ left)

    def misfit(self, point: np.ndarray) -> np.ndarray:
        """ln(model/measured) for every cell of the table, NaN where nothing was measured."""
        return np.where(self.weights.used, np.asarray(self.at(point).misfit), np.nan)

    def descend(
        self,
        start: np.ndarray,
        tolerance: float,
        held: Sequence[int] = (),
        most_steps: int = _MOST_STEPS,
        is_futile: Callable[[list[Minimum]], bool] | None = None,
    ) -> Minimum:
        """The nearest minimum, with the coordinates `held` fixed.

        The descent gives up when `is_futile` says so of its best points, one for each step so far.
        """

        def around(point: np.ndarray) -> gauss_newton.Quadratic:
            return gauss_newton.quadratic(point, *self.linearise(point))

        moving = ~np.isin(np.arange(len(start)), held)
        descent = gauss_newton.begin(np, around(np.clip(start, *self.unknowns.box)))
        if not np.isfinite(descent.best.chi2):
            return Minimum(start, np.inf, False)
        path: list[Minimum] = []
        for _ in range(most_steps):
            proposal = gauss_newton.propose(np, descent, self.unknowns, moving)
            if gauss_newton.is_spent(descent, proposal, tolerance):
                return Minimum(descent.best.point, float(descent.best.chi2), True)
            descent = gauss_newton.judge(np, descent, around(proposal), self.unknowns, tolerance)
            best = descent.best
            path.append(Minimum(best.point, float(best.chi2), bool(descent.converged)))
            if descent.converged or (is_futile and is_futile(path)):
                break
        return path[-1]

    def on_bound(self, point: np.ndarray) -> np.ndarray:
        low, high = self.unknowns.box
        return (point <= low + _AT_BOUND) | (point >= high - _AT_BOUND)
