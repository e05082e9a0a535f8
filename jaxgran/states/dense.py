"""The balance equations of many species, as matrices. Compile time does not grow with N."""

import jax.numpy as jnp
from jaxtyping import Array

from ..model.forcing import Bath
from ..model.mixture import Mixture
from ..theory.pairs import over_pairs, pair
from . import inversion
from .balance import Balance, Form, loss_and_slopes, pair_form, under_drive


class DenseBalance(Balance):
    forms: Form
    inverse_mass: Array
    bath: Bath | None

    def __init__(self, gas: Mixture, spinless: Array, bath: Bath | None) -> None:
        self.forms = over_pairs(lambda i, j: pair_form(pair(gas, i, j), spinless[i]), gas.n_species)
        self.inverse_mass = 1 / gas.mass
        self.bath = bath

    def unknowns(self, t_tr: Array, t_rot: Array) -> Array:
        return jnp.concatenate([t_tr[1:] if self.bath is None else t_tr, t_rot])

    def temperatures(self, unknowns: Array) -> Array:
        return jnp.concatenate([jnp.ones(1), unknowns]) if self.bath is None else unknowns

    def losses(self, unknowns: Array) -> Array:
        return self._losses_and_slopes(self.temperatures(unknowns))[0]

    def _losses_and_slopes(self, t: Array) -> tuple[Array, Array]:
        t_tr, t_rot = jnp.split(t, 2)
        variance = t_tr * self.inverse_mass
        speed = jnp.sqrt(variance[:, None] + variance[None, :])
        pulls = variance[:, None] / (2 * speed), variance[None, :] / (2 * speed)
        four = t_tr[:, None], t_tr[None, :], t_rot[:, None], t_rot[None, :]
        losses, blocks = [], []
        for form in self.forms.at(tuple(jnp.broadcast_arrays(*four))):
            loss, (tr_i, tr_j, rot_i, rot_j) = loss_and_slopes(form, four, speed, *pulls)
            losses.append(loss.sum(axis=1))
            blocks.append([jnp.diag(tr_i.sum(axis=1)) + tr_j, jnp.diag(rot_i.sum(axis=1)) + rot_j])
        return jnp.concatenate(losses), jnp.block(blocks)

    def linearise(self, unknowns: Array) -> tuple[Array, Array]:
        t = self.temperatures(unknowns)
        losses, slopes = self._losses_and_slopes(t)
        residual, own_slope = under_drive(self.bath, losses, t)
        jacobian = slopes / t[:, None] + jnp.diag(own_slope)
        if self.bath is not None:
            return residual, jacobian
        return residual[1:] - residual[0], jacobian[1:, 1:] - jacobian[:1, 1:]

    def solve(self, jacobian: Array, right: Array, damping: Array | float) -> Array:
        return inversion.solve(jacobian + damping * jnp.eye(len(right)), right)
