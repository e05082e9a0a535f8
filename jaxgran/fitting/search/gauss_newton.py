"""Bounded, damped Gauss–Newton steps, written once for NumPy on the host and for JAX in a batch.

`xp` is either library. The damping is |gradient|/radius, which keeps a step within the radius and
vanishes at a minimum. A library's solver would stop on the size of a step; this one stops when χ²
has nothing more to give, so it does not wander along a direction that the data cannot decide.
"""

from typing import Any, NamedTuple

import numpy as np

from ...states import linear
from ..loss.unknowns import Unknowns

_FIRST_RADIUS = 1.0  # in units of each coordinate's reach
_SMALLEST_STEP = 1e3  # in units of rounding
_CALM_STEPS = 2
_SPENT = 0.1  # of the tolerance


class Quadratic(NamedTuple):
    """χ² around a point: chi2 + 2 gradient·step + step·curvature·step."""

    point: Any
    chi2: Any
    gradient: Any
    curvature: Any


def quadratic(point: Any, residuals: Any, jacobian: Any) -> Quadratic:
    # Not matrix products, which accelerators would round to fewer digits.
    if not isinstance(jacobian, np.ndarray):
        gradient = (jacobian * residuals[:, None]).sum(axis=0)
        curvature = (jacobian[:, :, None] * jacobian[:, None, :]).sum(axis=0)
        return Quadratic(point, (residuals**2).sum(), gradient, curvature)
    return Quadratic(point, residuals @ residuals, residuals @ jacobian, jacobian.T @ jacobian)


class Descent(NamedTuple):
    best: Quadratic
    radius: Any
    calm: Any  # how many trials in a row promised next to nothing

    @property
    def converged(self) -> Any:
        return self.calm >= _CALM_STEPS


def begin(xp: Any, first: Quadratic) -> Descent:
    return Descent(first, xp.full((), _FIRST_RADIUS), xp.zeros((), int))


def propose(xp: Any, descent: Descent, unknowns: Unknowns, moving: Any = True) -> Any:
    """The next point to try. Only the coordinates that `moving` marks change."""
    best, (low, high), reach = descent.best, unknowns.box, unknowns.reach(xp)
    pressed = xp.where(best.gradient > 0, best.point <= low, best.point >= high)
    scale = xp.where(moving & ~pressed, reach, 0)
    gradient, curvature = scale * best.gradient, xp.outer(scale, scale) * best.curvature
    precision = xp.finfo(gradient.dtype)
    rounding = 4 * precision.eps * xp.trace(curvature) + precision.tiny**0.5
    damping = xp.sqrt((gradient**2).sum()) / descent.radius + rounding
    solve = np.linalg.solve if xp is np else linear.solve
    step = solve(curvature + damping * xp.eye(len(gradient)), gradient)
    return xp.clip(best.point - scale * step, low, high)


def _promised(around: Quadratic, step: Any) -> Any:
    """The fall of χ² that the quadratic expects of a step."""
    return -(step * (2 * around.gradient + (around.curvature * step[None, :]).sum(axis=1))).sum()


def is_spent(descent: Descent, proposal: np.ndarray, tolerance: float) -> bool:
    """Whether even the boldest step promises next to nothing, so that it need not be tried."""
    best = descent.best
    promised = _promised(best, proposal - best.point)
    return descent.radius == _FIRST_RADIUS and 0 <= promised <= _SPENT * tolerance * best.chi2


def judge(
    xp: Any, descent: Descent, trial: Quadratic, unknowns: Unknowns, tolerance: float
) -> Descent:
    """The descent after a trial. `tolerance` is the share of χ² that is not worth a step."""
    best = descent.best
    step = trial.point - best.point
    promised = _promised(best, step)
    gained = best.chi2 - trial.chi2
    better = (gained > 0) & xp.isfinite(trial.curvature).all()
    length = xp.sqrt(((step / unknowns.reach(xp)) ** 2).sum())
    tiny = _SMALLEST_STEP * xp.finfo(step.dtype).eps ** 1.1
    # A step that a bound cut short can promise less than nothing, and then it is tried shorter.
    nothing_left = (xp.abs(promised) <= tolerance * best.chi2) | (length <= tiny)
    grown = xp.minimum(xp.where(gained > 0.6 * promised, 4, 1) * descent.radius, _FIRST_RADIUS)
    shrunk = xp.maximum(xp.minimum(descent.radius, length) / 3, tiny)
    return Descent(
        best=Quadratic(*(xp.where(better, new, old) for new, old in zip(trial, best, strict=True))),
        radius=xp.where(better & (gained > 0.1 * promised), grown, shrunk),
        calm=xp.where(nothing_left, descent.calm + 1, 0),
    )
