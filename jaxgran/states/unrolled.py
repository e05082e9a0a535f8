"""The balance equations of few species, as scalars.

Under `vmap` every scalar becomes one long array. That avoids batched LAPACK calls and short
trailing axes, which cost far more than the arithmetic. Compile time grows as N³.

Divisions are deliberate. XLA computes a quotient once, but recomputes a product with a
reciprocal, and all that led to it, for each of its users: that doubles the time.
"""

import itertools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..model.forcing import Bath
from ..model.mixture import Mixture
from ..theory.pairs import pair
from .balance import Balance, Form, SlidingForm, loss_and_slopes, pair_form, under_drive

Scalars = tuple[Any, ...]
Matrix = list[list[Any]]


class UnrolledBalance(Balance):
    forms: list[list[Form]]
    inverse_mass: Scalars
    baths: list[Bath] | None

    def __init__(self, gas: Mixture, spinless: Array, bath: Bath | None) -> None:
        species = range(gas.n_species)
        self.forms = [[pair_form(pair(gas, i, j), spinless[i]) for j in species] for i in species]
        for i in species:
            self.forms[i][i] = self.forms[i][i].folded()
        self.inverse_mass = tuple(1 / gas.mass[i] for i in species)
        self.baths = None if bath is None else [Bath(*one) for one in zip(*bath, strict=True)]

    def unknowns(self, t_tr: Array, t_rot: Array) -> Scalars:
        both = (*t_tr, *t_rot)
        return both[1:] if self.baths is None else both

    def temperatures(self, unknowns: Scalars) -> Scalars:
        return (1.0, *unknowns) if self.baths is None else unknowns

    def first_loss(self, unknowns: Scalars) -> Array:
        losses, _ = self._losses_and_slopes(self.temperatures(unknowns))
        return losses[0]

    def _losses_and_slopes(self, t: Scalars) -> tuple[list[Any], Matrix]:
        n = len(self.forms)
        losses: list[Any] = [0.0] * (2 * n)
        slopes: Matrix = [[0.0] * (2 * n) for _ in range(2 * n)]
        variance = [t[i] * self.inverse_mass[i] for i in range(n)]
        for i, j in itertools.product(range(n), repeat=2):
            speed = jnp.sqrt(variance[min(i, j)] + variance[max(i, j)])
            pulls: list[Any] = (
                [speed / 2, 0.0] if i == j else [variance[k] * (0.5 / speed) for k in (i, j)]
            )
            columns = (i, j, n + i, n + j)
            four = tuple(t[k] for k in columns)
            for row, form in zip((i, n + i), self.forms[i][j].at(four), strict=True):
                loss, changes = loss_and_slopes(form, four, speed, *pulls)
                losses[row] += loss
                for k in (0, 2) if i == j else range(4):
                    slopes[row][columns[k]] += changes[k]
        return losses, slopes

    def linearise(self, unknowns: Scalars) -> tuple[Scalars, Matrix]:
        t = self.temperatures(unknowns)
        losses, slopes = self._losses_and_slopes(t)
        slides = isinstance(self.forms[0][0], SlidingForm)
        residual, jacobian = [], []
        for k, (loss, row) in enumerate(zip(losses, slopes, strict=True)):
            fall, own_slope = under_drive(self.baths[k] if self.baths else None, loss, t[k], slides)
            residual.append(fall)
            row[k] += own_slope
            jacobian.append([slope / t[k] for slope in row])
        if self.baths is not None:
            return tuple(residual), jacobian
        free = range(1, len(t))
        return (
            tuple(residual[k] - residual[0] for k in free),
            [[jacobian[k][column] - jacobian[0][column] for column in free] for k in free],
        )

    def solve(self, jacobian: Matrix, right: Scalars, damping: Array | float) -> Scalars:
        # No pivoting: each temperature's own relaxation keeps its pivot away from zero.
        size = len(right)
        rows = [[*row, value] for row, value in zip(jacobian, right, strict=True)]
        for k in range(size):
            pivot = rows[k][k] + damping
            for column in range(k + 1, size + 1):
                rows[k][column] /= pivot
                for below in rows[k + 1 :]:
                    below[column] -= below[k] * rows[k][column]
        for k in reversed(range(size)):
            for above in rows[:k]:
                above[size] -= above[k] * rows[k][size]
        return tuple(row[size] for row in rows)
