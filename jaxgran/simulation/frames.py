"""Advancing the Monte Carlo gas frame by frame: some steps, then one measurement."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import precision
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..theory.vectors import Vector, spin_vector
from .population import Population
from .steps import Model, Run, take_steps

FRAMES_PER_CALL = 32


class Frame(NamedTuple):
    """One measurement. Means are per species, taken before a cooling gas is rescaled."""

    duration: Array
    collisions: Array
    collision_count: Array
    rescale: Array  # the factor by which velocities were multiplied after the measurement
    v2: Array
    v4: Array
    w2: Array
    w4: Array
    v2w2: Array
    cos2: Array
    spin: Array


def _species_means(model: Model, population: Population, values: Array) -> Array:
    species = jnp.arange(model.gas.n_species, dtype="i4")
    sums = jax.lax.map(lambda i: jnp.where(population.species == i, values, 0).sum(), species)
    return sums / model.counts


def _without_drift(model: Model, population: Population) -> tuple[Array, ...]:
    """Velocities about the centre of mass. Rescaling would blow its rounding error up."""
    masses = model.gas.mass * model.weights * model.counts
    return tuple(
        v - jnp.sum(masses * _species_means(model, population, v)) / masses.sum()
        for v in population.velocity
    )


def _fastest_forcing(gas: Mixture, forcing: Forcing, mean_v2: Array) -> Array:
    """The highest rate at which the drive changes a temperature."""
    heating = forcing.tr.heating * gas.geometry.d_tr / (gas.mass * mean_v2)
    return jnp.maximum(heating.max(), forcing.joined().damping.max())


def measure(
    model: Model, run: Run, duration: Array, collisions: Array, count: Array
) -> tuple[Run, Frame]:
    """Take the moments, and bring a cooling gas back to T_1^tr = 1."""
    gas, (population, pace) = model.gas, run
    mean = functools.partial(_species_means, model, population)
    velocity = _without_drift(model, population)
    v, w = Vector(velocity), spin_vector(gas.geometry, population.spin)
    v2, w2 = v @ v, w @ w
    mean_v2 = mean(v2)
    if model.forcing is None:
        rescale = jnp.sqrt(gas.geometry.d_tr / (gas.mass[0] * mean_v2[0]))
    else:
        rescale = jnp.ones(())
        # A cold start would otherwise take steps in which the noise multiplies the temperature.
        pace = pace._replace(floor=2 * _fastest_forcing(gas, model.forcing, mean_v2))
    spins = jnp.array([mean(part) for part in population.spin]).reshape(-1, gas.n_species)
    frame = Frame(
        duration=duration,
        collisions=collisions,
        collision_count=count,
        rescale=rescale,
        v2=mean_v2,
        v4=mean(v2**2),
        w2=mean(w2),
        w4=mean(w2**2),
        v2w2=mean(v2 * w2),
        cos2=mean((v @ w) ** 2 / jnp.maximum(v2 * w2, precision().tiny)),
        spin=spins.T,
    )
    factor = jnp.where(population.species < gas.n_species, rescale, 0)
    velocity, spin = jax.tree.map(lambda part: part * factor, (velocity, population.spin))
    return Run(Population(velocity, spin, population.species), pace), frame


@jax.jit(static_argnames=("steps", "even"))
def advance(
    models: Model,
    runs: Run,
    first_frame: Array,
    frames: Array,
    remaining: Array,
    steps: int,
    even: bool,
) -> tuple[Run, Frame, Array]:
    """Up to `frames` frames of a batch of runs, stopping once each has done `remaining` collisions.

    Frame 0 only measures the start.
    """

    def one_frame(runs: Run, number: Array) -> tuple[Run, Frame]:
        def of_run(model: Model, run: Run) -> tuple[Run, Frame]:
            # Philox takes half the time of JAX's default generator on a CPU.
            key = jax.random.fold_in(jax.random.wrap_key_data(model.key, impl="philox4x32"), number)
            at_start = run, jnp.zeros(()), jnp.zeros(()), jnp.zeros((), "i4")
            later = functools.partial(take_steps, model, run, key, steps, even)
            return measure(model, *jax.lax.cond(number == 0, lambda: at_start, later))

        return jax.lax.map(lambda both: of_run(*both), (models, runs))

    def unfinished(carry: tuple) -> Array:
        _, record, done = carry
        return (done < frames) & jnp.any(record.collisions.sum(axis=0) < remaining)

    def record_frame(carry: tuple) -> tuple:
        runs, record, done = carry
        runs, frame = one_frame(runs, first_frame + done)
        return runs, jax.tree.map(lambda old, new: old.at[done].set(new), record, frame), done + 1

    shapes = jax.eval_shape(one_frame, runs, first_frame)[1]
    record = jax.tree.map(lambda s: jnp.zeros((FRAMES_PER_CALL, *s.shape), s.dtype), shapes)
    return jax.lax.while_loop(unfinished, record_frame, (runs, record, jnp.zeros((), "i4")))
