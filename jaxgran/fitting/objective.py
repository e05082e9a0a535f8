"""χ² as a function of the coordinates, and its local minima."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .coordinates import Coordinate
from .prediction import Predictor
from .weights import Weights

_AT_BOUND = 1e-6


class Minimum(NamedTuple):
    point: np.ndarray
    chi2: float
    converged: bool


@dataclass(frozen=True)
class Objective:
    predictor: Predictor
    target: np.ndarray  # what the predicted logarithms should equal
    weights: Weights
    axes: list[Coordinate]

    @property
    def box(self) -> np.ndarray:
        """The lower and the upper bounds."""
        return np.transpose([(axis.low, axis.high) for axis in self.axes])

    def linearise(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whitened residuals (points, measurements) and their Jacobians. NaN where unsolved."""
        logs, jacobian, _ = self.predictor(points)
        with np.errstate(invalid="ignore"):
            both = np.concatenate([(logs - self.target)[..., None], jacobian], axis=-1)
            flat = np.moveaxis(both, 0, 2).reshape(*self.target.shape, -1)
            white = self.weights.whiten(flat).reshape(-1, len(points), both.shape[-1])
        white = np.where(np.isfinite(white).all(axis=(0, 2), keepdims=True), white, np.nan)
        return white[..., 0].T, np.moveaxis(white[..., 1:], 1, 0)

    def chi2(self, points: np.ndarray) -> np.ndarray:
        """χ² at each point; infinite where the theory has no state."""
        return np.nan_to_num(
            (self.linearise(points)[0] ** 2).sum(axis=1), nan=np.inf, posinf=np.inf
        )

    def misfit(self, point: np.ndarray) -> np.ndarray:
        """ln(model/measured) for every cell of the table, NaN where nothing was measured."""
        with np.errstate(invalid="ignore"):
            raw = self.predictor(point[None]).logs[0] - self.target
        return np.where(self.weights.used, self.weights.centred(raw[..., None])[..., 0], np.nan)

    def descend(
        self, start: np.ndarray, held: tuple[int, ...] = (), tolerance: float = 1e-13
    ) -> Minimum:
        """The nearest minimum by bounded Gauss–Newton steps, with the coordinates `held` fixed."""
        moving = np.setdiff1d(np.arange(len(start)), held)
        latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def full(x: np.ndarray) -> np.ndarray:
            point = start.copy()
            point[moving] = x
            return point

        def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if x.tobytes() not in latest:
                residuals, jacobian = self.linearise(full(x)[None])
                latest.clear()
                latest[x.tobytes()] = residuals[0], jacobian[0][:, moving]
            return latest[x.tobytes()]

        low, high = self.box[:, moving]
        first = np.clip(start[moving], low + 1e-9, high - 1e-9)
        residuals, jacobian = at(first)
        chi2 = float(residuals @ residuals)
        if not (np.isfinite(chi2) and np.any(jacobian.T @ residuals)):
            return Minimum(
                full(first), chi2 if np.isfinite(chi2) else np.inf, bool(np.isfinite(chi2))
            )
        with np.errstate(divide="ignore", invalid="ignore"):  # at an exact fit
            found = least_squares(
                lambda x: at(x)[0],
                first,
                lambda x: at(x)[1],
                bounds=(low, high),
                ftol=tolerance,
                xtol=100 * tolerance,
                gtol=1e-15,
                max_nfev=200,
            )
        return Minimum(full(found.x), 2 * found.cost, found.status > 0)

    def snapped(self, minimum: Minimum) -> Minimum:
        """The minimum with near-bound coordinates on their bounds, which descent never touches."""
        low, high = self.box
        point = np.where(minimum.point - low < _AT_BOUND, low, minimum.point)
        point = np.where(high - point < _AT_BOUND, high, point)
        return minimum._replace(point=point) if np.isfinite(self.chi2(point[None])[0]) else minimum
