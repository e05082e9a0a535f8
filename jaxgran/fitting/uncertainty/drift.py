"""How the residuals of one run are correlated in time, by restricted maximum likelihood.

A finite gas wanders off the mean curve and stays off for some collisions. Treating its rows as
independent would make the errors several times too small. The noise of each column is taken as an
Ornstein–Uhlenbeck process on top of independent noise.

A fit with a closure also uses two facts about that noise: it is remembered for many collisions,
and it is larger while there is little spin. The Maxwellian fit does not, so that it keeps the
numbers that users have quoted; its bias spoils its intervals in any case.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from ...closures.choice import MAXWELLIAN
from ...model.observables import Observable
from ...states.evolution import Evolution
from ..loss.weights import Drift, Weights
from ..search.landscape import Landscape

_FEWEST_ROWS = 6
_STRENGTHS = 10.0 ** np.arange(-0.5, 5.1, 0.5)
_MEMORIES = 12
# In collisions. A short run often looks as if it forgot sooner, which makes its errors too small.
_SHORTEST_MEMORY = 7.0
# The drift is dropped only if the data favour independence by this much in −2 ln L.
_BENEFIT_OF_DOUBT = 1.0


class Process(NamedTuple):
    clock: np.ndarray  # collisions per particle at each row
    memory: float  # on that clock
    strength: float  # its variance, over that of the independent noise

    def kept(self, rows: np.ndarray | slice) -> np.ndarray:
        """The correlation ρ of each of these rows with the one before."""
        return np.append(0, np.exp(-np.diff(self.clock[rows]) / self.memory))

    def factor(self, rows: np.ndarray) -> np.ndarray:
        """The banded Cholesky factor of the covariance of x_k − ρx_(k−1).

        Those differences have a tridiagonal covariance, so the cost is linear in the rows.
        """
        rho = self.kept(rows)
        bands = [self.strength * (1 - rho**2) + 1 + rho**2, np.append(-rho[1:], 0)]
        return cholesky_banded(bands, lower=True, check_finite=False)

    def drift(self, used: np.ndarray) -> Drift:
        """This process in the form that a loss takes, for the cells that are `used`."""
        variance = np.ones(used.shape)
        for k in np.flatnonzero(used.any(axis=0)):
            variance[used[:, k], k] = self.factor(used[:, k])[0] ** 2
        return Drift(kept=self.kept(slice(None)), variance=variance)


def with_drift(landscape: Landscape, point: np.ndarray) -> Weights:
    """The weights that best explain the residuals at `point`, in a landscape without drift."""
    weights, found = landscape.weights, landscape.at(point)
    clock = np.asarray(found.prediction.states.collisions)
    if len(clock) < _FEWEST_ROWS or clock[-1] <= 0:
        return weights
    both = np.column_stack([found.residuals, found.jacobian]).reshape(*weights.sigma.shape, -1)
    is_informed = landscape.loss.model.closure != MAXWELLIAN
    if not weights.known:
        noise = np.ones_like(weights.sigma)
        if is_informed:
            noise = _spin_noise(landscape.loss.model.observables, found.prediction.states)
        noise *= _column_noise(landscape.misfit(point) / noise)
        weights = dataclasses.replace(weights, sigma=weights.sigma * noise)
        both = both / noise[..., None]
    shortest = _SHORTEST_MEMORY if is_informed else clock[-1] / len(clock) / 2
    memories = np.geomspace(shortest, max(4 * clock[-1], shortest), _MEMORIES)
    deviances = {
        (memory, strength): _deviance(Process(clock, memory, strength), both, weights)
        for memory, strength in itertools.product(memories, _STRENGTHS)
    }
    best = min(deviances, key=deviances.__getitem__)
    independent = _deviance(Process(clock, memories[0], 0), both, weights)
    if independent + _BENEFIT_OF_DOUBT < deviances[best]:
        return weights
    return dataclasses.replace(weights, drift=Process(clock, *best).drift(weights.used))


def _spin_noise(observables: tuple[Observable, ...], run: Evolution) -> np.ndarray:
    """How much noisier each cell is for holding a Trot that is still far below its Ttr.

    Such spin comes from the few collisions so far, so its relative variance goes as Ttr/Trot.
    """
    t_tr, t_rot = np.asarray(run.t_tr), np.asarray(run.t_rot)
    theta = np.where(t_rot > 0, np.minimum(t_rot / t_tr, 1), 1)
    noise = np.ones((len(theta), len(observables)))
    for k, observable in enumerate(observables):
        spinning = [part.species or 0 for part in observable.parts if part.kind == "Trot"]
        if spinning:
            noise[:, k] = theta[:, spinning].min(axis=1) ** -0.5
    return noise


def _column_noise(misfit: np.ndarray) -> np.ndarray:
    """How noisy each column of a run is beside the others, from its row-to-row scatter."""
    steps = [np.diff(column[~np.isnan(column)]) for column in misfit.T]
    pooled = np.mean(np.concatenate(steps) ** 2) + 1e-24
    return np.sqrt([(np.sum(s**2) + 2 * pooled) / (len(s) + 2) / pooled for s in steps])


def _deviance(process: Process, both: np.ndarray, weights: Weights) -> float:
    """−2 ln of the likelihood of the residuals, with the linearised parameters integrated out.

    `both` holds each cell's residual, and then its derivatives.
    """
    columns, volume = [], 0.0
    for k in np.flatnonzero(weights.used.any(axis=0)):
        rows = weights.used[:, k]
        column, factor = both[rows, k], process.factor(rows)
        differences = column - process.kept(rows)[:, None] * np.roll(column, 1, axis=0)
        columns.append(solve_banded((1, 0), factor, differences, check_finite=False))
        volume += 2 * np.log(factor[0]).sum()
    white = np.concatenate(columns)
    basis, singular, _ = np.linalg.svd(white[:, 1:], full_matrices=False)
    fixed = singular > 1e-7 * singular[0]
    chi2 = np.sum((white[:, 0] - basis[:, fixed] @ (basis[:, fixed].T @ white[:, 0])) ** 2)
    dof = max(len(white) - fixed.sum(), 1)
    variance = max(chi2 / dof, 1.0 if weights.known else 1e-24)
    volume += 2 * np.log(singular[fixed]).sum()
    return float(volume + dof * np.log(variance) + chi2 / variance)
