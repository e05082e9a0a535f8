"""The equations of the long-time state, with their Jacobian in closed form.

The unknowns are the 2N temperatures, translational first. With F the collisional loss of a
temperature and S its heating, the residual is r = (F − S)/T = −d ln T/dt. In free cooling the
first temperature stays 1, and the first residual is subtracted from the others.

Each F sums, over partners, √(T_i^tr/m_i + T_j^tr/m_j) times a form that is linear in four
temperatures. That form's coefficients are taken from the theory's pair formula once per mixture,
so neither the unrolled nor the dense equations hold a second copy of the physics.
"""

import abc
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..theory.integrals import frequency_at_speed
from ..theory.maxwellian import PairState, mean_speed
from ..theory.pairs import Pair
from ..theory.production import losses_per_collision

# One array, or a tuple of scalars: the root finder treats both as a pytree.
Unknowns: TypeAlias = Any
Four: TypeAlias = tuple[Any, ...]

# Pulls the placeholder T^rot of a spinless species to T^tr. It exceeds every ξ^tr/ν.
_PLACEHOLDER_PULL = 4.0


class PairForm(NamedTuple):
    """Coefficients of (T_i^tr, T_j^tr, T_i^rot, T_j^rot) in the two losses of species i."""

    tr: Four
    rot: Four


@jax.jit
def pair_form(pair: Pair, spinless: Array) -> PairForm:
    """The linear forms of one pair, with every constant factor of ν_ij folded in.

    A spinless species has no equation for T^rot. It gets one whose solution is T^rot = T^tr and
    which acts on nothing else, so that the solver needs no special case.
    """
    frequency = frequency_at_speed(pair, mean_speed(pair.geometry.d_tr, 1.0))
    one = jnp.ones(())
    _, pull_back = jax.vjp(lambda *t: losses_per_collision(pair, PairState(*t)), one, one, one, one)
    tr, rot = (pull_back(row) for row in ((frequency, 0 * one), (0 * one, frequency)))
    pulls = (-_PLACEHOLDER_PULL, 0, _PLACEHOLDER_PULL, 0)
    placeholder = (c + pull * frequency for c, pull in zip(tr, pulls, strict=True))
    return PairForm(
        tr, tuple(jnp.where(spinless, p, c) for p, c in zip(placeholder, rot, strict=True))
    )


def loss_and_slopes(
    coefficients: Four, temperatures: Four, speed: Array, pull_i: Array, pull_j: Array
) -> tuple[Array, Four]:
    """One pair's share of F, and its derivatives with respect to the four ln T.

    `speed` is the square root above, and the pulls are its derivatives by ln T_i^tr and ln T_j^tr.
    """
    terms = [c * t for c, t in zip(coefficients, temperatures, strict=True)]
    form = (terms[0] + terms[1]) + (terms[2] + terms[3])
    return speed * form, (
        speed * terms[0] + pull_i * form,
        speed * terms[1] + pull_j * form,
        speed * terms[2],
        speed * terms[3],
    )


class Balance(eqx.Module):
    """What the root finder needs of the equations."""

    @abc.abstractmethod
    def unknowns(self, t_tr: Array, t_rot: Array) -> Unknowns:
        """The unknowns that stand for these temperatures."""

    @abc.abstractmethod
    def linearise(self, unknowns: Unknowns) -> tuple[Unknowns, Any]:
        """The residual, and its Jacobian with respect to ln T."""

    @abc.abstractmethod
    def solve(self, jacobian: Any, right: Unknowns, damping: Array | float) -> Unknowns:
        """x with (jacobian + damping) x = right."""

    @abc.abstractmethod
    def temperatures(self, unknowns: Unknowns) -> Any:
        """All 2N temperatures, the fixed one of free cooling included."""

    @abc.abstractmethod
    def losses(self, unknowns: Unknowns) -> Any:
        """F for all 2N temperatures."""
