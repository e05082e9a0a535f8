"""The rates at which each Gaussian of one species is changed by each Gaussian of another."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..theory.maxwellian import PairState, collision_frequency
from ..theory.pairs import Pair
from ..theory.production import losses_per_collision, over_impacts
from .probes import Gaussian, Probe, probe_change


class Meeting(NamedTuple):
    pair: Pair
    scales: PairState  # the temperatures with which the Gaussians scale
    idle: Array  # whether no collision turns species i; its scale of spin may then be 0
    gaussians: tuple[Gaussian, Gaussian]  # of species i and j, in units of those scales
    probes: Probe


def meeting_rates(meeting: Meeting) -> tuple[Array, ...]:
    """ν, the losses of T^tr and T^rot in unit time, and a row of dL/dt for each test function."""
    pair, scales, (mine, theirs) = meeting.pair, meeting.scales, meeting.gaussians
    both = PairState(
        t_tr_i=mine.v * scales.t_tr_i,
        t_tr_j=theirs.v * scales.t_tr_j,
        t_rot_i=mine.u * scales.t_rot_i,
        t_rot_j=theirs.u * scales.t_rot_j,
    )
    pair = over_impacts(pair, both)
    nu = collision_frequency(pair, both)
    tr, rot = losses_per_collision(pair, both)

    v_unit = scales.t_tr_i / pair.mass_i
    u_unit = jnp.where(meeting.idle, v_unit, scales.t_rot_i / (pair.kappa_i * pair.mass_i))
    c_unit = jnp.sqrt(v_unit * u_unit)
    s, t, cross = (part[:, None] for part in meeting.probes)
    change = probe_change(
        pair,
        Probe(s / v_unit, t / u_unit, cross / c_unit),
        own=Gaussian(mine.v * v_unit, mine.u * u_unit, mine.c * c_unit),
        partner=Gaussian(both.t_tr_j / pair.mass_j, both.t_rot_j / (pair.kappa_j * pair.mass_j)),
    )
    return nu[0], (nu * tr)[0], (nu * rot)[0], nu * change
