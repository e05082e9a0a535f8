"""The residuals at a point and their Jacobian: all that a search or an error bar asks of a loss."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array

from ..loss.chi_squared import Loss, misfit
from ..loss.closure_error import closure_scatter
from ..loss.prediction import Prediction


class Linearised(NamedTuple):
    residuals: Any  # (cells,)
    jacobian: Any  # (cells, unknowns)
    misfit: Any  # ln(model/measured), (rows, columns); 0 where nothing was measured
    prediction: Prediction
    closure_scatter: Any  # what the closure's own error does to the gradient, as a covariance


def linearise(loss: Loss, point: Array, measured: Array) -> Linearised:
    """`loss.residuals` and its derivatives by the coordinates."""

    def residuals(point: Array) -> tuple[Array, tuple[Array, Array, Prediction]]:
        prediction = loss.model.predict(loss.unknowns.values(point))
        raw = misfit(loss, prediction, measured)
        white = loss.weights.whiten(raw)
        return white, (white, loss.weights.centred(raw), prediction)

    jacobian, (white, centred, prediction) = jax.jacfwd(residuals, has_aux=True)(point)
    return Linearised(
        residuals=white,
        jacobian=jacobian,
        misfit=centred,
        prediction=prediction,
        closure_scatter=closure_scatter(loss, prediction, jacobian),
    )
