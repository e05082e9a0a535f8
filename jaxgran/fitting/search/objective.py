"""χ² over the coordinates, for code on the host. One compilation serves every stage of a fit.

With a closure, χ² is that of the cheap theory plus a correction, which makes it exact at one point
and nearly so around it. The closure is called only to move that point, and needs no derivatives.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..loss.chi_squared import (
    Correction,
    Linearised,
    Loss,
    Term,
    assemble,
    by_trial,
    with_terms,
)
from ..loss.unknowns import Unknowns
from ..trials.model import CompiledModel, Model, Prediction
from .levenberg_marquardt import Quadratic, quadratic

_AT_BOUND = 1e-6
_ROUNDING = 1e-10  # of a closure's logarithms


@dataclass(frozen=True, eq=False)
class Objective:
    loss: Loss  # of the cheap theory, with any corrections
    theory: tuple[CompiledModel, ...]
    dear: tuple[CompiledModel, ...] = ()  # the closure's models, which the corrections stand for
    on_evaluation: Callable[[], Any] | None = None

    @classmethod
    def of(cls, loss: Loss, on_evaluation: Callable[[], Any] | None = None) -> "Objective":
        return cls(loss, tuple(CompiledModel(t.model) for t in loss.terms), (), on_evaluation)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"on_evaluation": None}

    @property
    def unknowns(self) -> Unknowns:
        return self.loss.unknowns

    @property
    def tolerance(self) -> float:
        """The share of χ² that is not worth a step."""
        return max(term.model.tolerance for term in self.loss.terms)

    @property
    def exact_loss(self) -> Loss:
        """The loss that this objective stands for."""
        if not self.dear:
            return self.loss
        models = [each.model for each in self.dear]
        return with_terms(self.loss, model=models, correction=[None] * len(models))

    def with_terms(self, **changes: Iterable[Any]) -> "Objective":
        """With other `weights` or `correction`s, which needs no new compilation."""
        return dataclasses.replace(self, loss=with_terms(self.loss, **changes))

    def standing_for(self, models: Sequence[Model]) -> "Objective":
        """An objective of these dear models. It must be `recentred` before it is used."""
        return dataclasses.replace(self, dear=tuple(map(CompiledModel, models)))

    def theory_at(self, trial: int, point: np.ndarray) -> tuple[Prediction, np.ndarray]:
        """One trial's cheap prediction and its slopes, without the correction."""
        own, unknowns = self.loss.terms[trial].own, self.unknowns
        return self.theory[trial].linearise(
            own(unknowns.numbers(point)), own(unknowns.scales(point))
        )

    def at(self, point: np.ndarray) -> Linearised:
        """The residuals and their Jacobian are all NaN where the theory has no value."""
        if self.on_evaluation is not None:
            self.on_evaluation()
        models = [self.theory_at(k, point) for k in range(len(self.theory))]
        with np.errstate(invalid="ignore"):
            found = assemble(self.loss, models, point, self.loss.measured)
        if np.isfinite(found.residuals).all() and np.isfinite(found.jacobian).all():
            return found
        return found._replace(residuals=np.nan * found.residuals, jacobian=np.nan * found.jacobian)

    def around(self, point: np.ndarray) -> Quadratic:
        return quadratic(point, *self.at(point)[:2])

    def chi2(self, point: np.ndarray) -> float:
        """Infinite where the theory has no value."""
        residuals = self.at(point).residuals
        return np.inf if np.isnan(residuals[0]) else float(residuals @ residuals)

    def predictions(self, point: np.ndarray) -> tuple[Prediction, ...]:
        """Those of the models of `exact_loss`."""
        if not self.dear:
            return self.at(point).predictions
        return tuple(self._dear_at(k, point) for k in range(len(self.dear)))

    def misfits(self, point: np.ndarray) -> list[np.ndarray]:
        """ln(model/measured) for every cell of each trial, NaN where nothing was measured."""
        tables = by_trial(self.loss, self.loss.measured)
        misfits = []
        for k, (term, table) in enumerate(zip(self.loss.terms, tables, strict=True)):
            raw = term.misfit(self.theory_at(k, point)[0].logs, point, table)
            centred = term.weights.centred(raw[..., None])[..., 0]
            misfits.append(np.where(term.weights.used, centred, np.nan))
        return misfits

    def on_bound(self, point: np.ndarray) -> np.ndarray:
        low, high = self.unknowns.bounds
        return (point <= low + _AT_BOUND) | (point >= high - _AT_BOUND)

    def recentred(self, point: np.ndarray, slopes: bool = True) -> "Objective":
        """The objective that is exact at `point`: in its slopes too, or with the slopes it has."""
        if not self.dear:
            return self
        corrections = []
        for k, term in enumerate(self.loss.terms):
            defect = self.defect(k, point)
            if slopes or term.correction is None:
                slope = self._slope(k, term, point, defect)
            else:
                slope = term.correction.slope
            corrections.append(Correction(term.own(point), defect, slope))
        return self.with_terms(correction=corrections)

    def _dear_at(self, trial: int, point: np.ndarray) -> Prediction:
        return self.dear[trial].predict(self.loss.terms[trial].own(self.unknowns.numbers(point)))

    def defect(self, trial: int, point: np.ndarray) -> np.ndarray:
        """ln(dear model/cheap theory) of each cell."""
        used = self.loss.terms[trial].weights.used
        dear, (cheap, _) = self._dear_at(trial, point), self.theory_at(trial, point)
        return np.where(used, dear.logs, 0) - np.where(used, cheap.logs, 0)

    def _slope(self, trial: int, term: Term, point: np.ndarray, defect: np.ndarray) -> np.ndarray:
        """By one-sided differences, away from the nearer bound. The defect is small and smooth."""
        low, high = self.unknowns.bounds
        steps = np.diag(np.where(high - point > point - low, 1, -1) * term.model.difference_step)
        slopes = []
        for position in term.positions:
            change = np.nan_to_num(self.defect(trial, point + steps[position]) - defect)
            # Rounding must not give a slope to a name that has no effect.
            is_rounding = np.abs(change).max() < _ROUNDING
            slopes.append(change * (0 if is_rounding else 1 / steps[position, position]))
        return np.reshape(slopes, (-1, *defect.shape)).transpose(1, 2, 0)
