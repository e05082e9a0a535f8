"""Advancing the Monte Carlo gas frame by frame: some steps, then one measurement."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...model.mixture import Mixture
from ...model.terms import Forcing
from ...theory.vectors import Vector, spin_vector
from ..record import Moments, moments
from .population import Population
from .steps import Constants, MonteCarloState, take_steps

FRAMES_PER_CALL = 32


class MonteCarloFrame(NamedTuple):
    """One measurement. Means are per species, taken before a cooling gas is rescaled."""

    duration: Array
    collisions: Array
    collision_count: Array
    rescale: Array  # the factor by which velocities were multiplied after the measurement
    moments: Moments
    spin: Array


def _species_means(constants: Constants, population: Population, values: Array) -> Array:
    species = jnp.arange(constants.gas.n_species, dtype="i4")
    sums = jax.lax.map(lambda i: jnp.where(population.species == i, values, 0).sum(), species)
    return sums / constants.counts


def _without_drift(constants: Constants, population: Population) -> tuple[Array, ...]:
    """Velocities about the centre of mass. Rescaling would blow its rounding error up."""
    masses = constants.gas.mass * constants.weights * constants.counts
    return tuple(
        v - jnp.sum(masses * _species_means(constants, population, v)) / masses.sum()
        for v in population.velocity
    )


def _fastest_forcing(gas: Mixture, forcing: Forcing, mean_v2: Array) -> Array:
    """The highest rate at which the drive changes a temperature."""
    heating = forcing.tr.heating * gas.geometry.d_tr / (gas.mass * mean_v2)
    return jnp.maximum(heating.max(), forcing.joined().damping.max())


def measure(
    constants: Constants, run: MonteCarloState, duration: Array, collisions: Array, count: Array
) -> tuple[MonteCarloState, MonteCarloFrame]:
    """Take the moments, and bring a cooling gas back to T_1^tr = 1."""
    gas, (population, control, log_rescale) = constants.gas, run
    mean = functools.partial(_species_means, constants, population)
    velocity = _without_drift(constants, population)
    powers = moments(Vector(velocity), spin_vector(gas.geometry, population.spin))
    means = Moments(*map(mean, powers))
    if constants.forcing is None:
        rescale = jnp.sqrt(gas.geometry.d_tr / (gas.mass[0] * means.v2[0]))
    else:
        rescale = jnp.ones(())
        # A cold start would otherwise take steps in which the noise multiplies the temperature.
        control = control._replace(
            least_rate=2 * _fastest_forcing(gas, constants.forcing, means.v2)
        )
    spins = jnp.array([mean(part) for part in population.spin]).reshape(-1, gas.n_species)
    frame = MonteCarloFrame(duration, collisions, count, rescale, means, spins.T)
    factor = jnp.where(population.species < gas.n_species, rescale, 0)
    velocity, spin = jax.tree.map(lambda part: part * factor, (velocity, population.spin))
    population = Population(velocity, spin, population.species)
    return MonteCarloState(population, control, log_rescale + jnp.log(rescale)), frame


@jax.jit(static_argnames=("steps", "even"))
def advance(
    constants: Constants,
    run: MonteCarloState,
    first_frame: Any,
    frames: Any,
    remaining: Any,
    steps: int,
    even: bool,
) -> tuple[MonteCarloState, MonteCarloFrame, Array]:
    """Up to `frames` frames, stopping once they hold `remaining` collisions per particle.

    Frame 0 only measures the start.
    """

    def one_frame(run: MonteCarloState, number: Array) -> tuple[MonteCarloState, MonteCarloFrame]:
        # Philox takes half the time of JAX's default generator on a CPU.
        key = jax.random.fold_in(jax.random.wrap_key_data(constants.key, impl="philox4x32"), number)
        at_start = run, jnp.zeros(()), jnp.zeros(()), jnp.zeros((), "i4")
        later = functools.partial(take_steps, constants, run, key, steps, even)
        return measure(constants, *jax.lax.cond(number == 0, lambda: at_start, later))

    def unfinished(carry: tuple) -> Array:
        _, record, done = carry
        return (done == 0) | (done < frames) & (record.collisions.sum() < remaining)

    def record_frame(carry: tuple) -> tuple:
        run, record, done = carry
        run, frame = one_frame(run, first_frame + done)
        return run, jax.tree.map(lambda old, new: old.at[done].set(new), record, frame), done + 1

    shapes = jax.eval_shape(one_frame, run, first_frame)[1]
    record = jax.tree.map(lambda s: jnp.zeros((FRAMES_PER_CALL, *s.shape), s.dtype), shapes)
    return jax.lax.while_loop(unfinished, record_frame, (run, record, jnp.zeros((), "i4")))
