"""The balance equations of many species, as matrices. Compile time does not grow with N.

Species are on the leading axes of every array, and no function minds further axes after them, so
a batch can go last.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.mixture import Mixture
from ..model.terms import Bath
from ..theory.pairs import all_pairs
from . import linear
from .balance import Balance, Form, Four, SlidingForm, loss_and_slopes, pair_form, under_drive
from .batching import values_batch_last

# Fewer come here only to compile quickly. For more, LAPACK is faster, though it goes one by one.
BATCHED_SPECIES = range(3, 33)


def _plus_diagonal(matrix: Array, diagonal: Array) -> Array:
    rows, columns = (jax.lax.broadcasted_iota(jnp.int32, matrix.shape, axis) for axis in (0, 1))
    return jnp.where(rows == columns, matrix + diagonal[:, None], matrix)


def _pair_terms(forms: Form, inverse_mass: Array, t: Array, own: slice) -> list[tuple[Array, Four]]:
    """`loss_and_slopes` of the species in `own` with every partner: for T^tr, then for T^rot."""
    t_tr, t_rot = jnp.split(t, 2)
    variance = t_tr * inverse_mass
    speed = jnp.sqrt(variance[own, None] + variance[None, :])
    half = 0.5 / speed
    d_speeds = variance[own, None] * half, variance[None, :] * half
    four = t_tr[own, None], t_tr[None, :], t_rot[own, None], t_rot[None, :]
    own_forms = jax.tree.map(lambda leaf: leaf[own], forms)
    return [loss_and_slopes(form, four, speed, *d_speeds) for form in own_forms.at(four)]


def _first_loss(forms: Form, inverse_mass: Array, t: Array) -> Array:
    (loss, _), _ = _pair_terms(forms, inverse_mass, t, own=slice(1))
    return loss[0].sum(axis=0)


class DenseBalance(Balance):
    """For a gas without walls."""

    forms: Form
    inverse_mass: Array
    bath: Bath | None

    def __init__(self, gas: Mixture, spinless: Array, bath: Bath | None) -> None:
        self.inverse_mass = 1 / gas.mass
        self.bath = bath
        # With friction the coefficients are made during the search, which has its batch last.
        make = self._batched(pair_form) if gas.friction is None else pair_form
        self.forms = make(all_pairs(gas), spinless[:, None])

    @property
    def takes_batch_last(self) -> bool:
        return len(self.inverse_mass) in BATCHED_SPECIES

    def _batched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return values_batch_last(function) if self.takes_batch_last else function

    def unknowns(self, t_tr: Array, t_rot: Array) -> Array:
        return jnp.concatenate([t_tr[1:] if self.bath is None else t_tr, t_rot])

    def temperatures(self, unknowns: Array) -> Array:
        if self.bath is None:
            return jnp.concatenate([jnp.ones_like(unknowns[:1]), unknowns])
        return unknowns

    def first_loss(self, unknowns: Array) -> Array:
        t = self.temperatures(unknowns)
        return self._batched(_first_loss)(self.forms, self.inverse_mass, t)

    def _losses_and_slopes(self, t: Array) -> tuple[Array, Array]:
        losses, rows = [], []
        for loss, slopes in _pair_terms(self.forms, self.inverse_mass, t, own=slice(None)):
            tr_i, tr_j, rot_i, rot_j = slopes
            by_tr = _plus_diagonal(tr_j, tr_i.sum(axis=1))
            by_rot = _plus_diagonal(rot_j, rot_i.sum(axis=1))
            losses.append(loss.sum(axis=1))
            rows.append(jnp.concatenate([by_tr, by_rot], axis=1))
        return jnp.concatenate(losses), jnp.concatenate(rows)

    def linearise(self, unknowns: Array) -> tuple[Array, Array]:
        t = self.temperatures(unknowns)
        losses, slopes = self._losses_and_slopes(t)
        slides = isinstance(self.forms, SlidingForm)
        residual, own_slope = under_drive(self.bath, losses, t, slides)
        jacobian = _plus_diagonal(slopes, own_slope) / t[:, None]
        if self.bath is not None:
            return residual, jacobian
        return residual[1:] - residual[:1], jacobian[1:, 1:] - jacobian[:1, 1:]

    def solve(self, jacobian: Array, right: Array, damping: Array | float) -> Array:
        matrix = _plus_diagonal(jacobian, jnp.broadcast_to(damping, right.shape))
        return (linear.solve_unpivoted if self.takes_batch_last else linear.solve)(matrix, right)
