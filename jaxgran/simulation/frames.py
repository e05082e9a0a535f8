"""Advancing the Monte Carlo gas frame by frame: some steps, then one measurement."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import precision
from ..model.forcing import Bath, Forcing
from ..model.mixture import Mixture
from ..theory.vectors import Vector, spin_vector
from .collisions import Pace, collide_rows, draw, lookup
from .population import ROWS, Population

FRAMES_PER_CALL = 32


class Model(NamedTuple):
    """What stays fixed in one run, in the gas's own units."""

    gas: Mixture
    forcing: Forcing | None  # None is free cooling
    counts: Any
    weights: Any  # the share of the real gas that one particle stands for
    key: Array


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


class Run(NamedTuple):
    population: Population
    pace: Pace


def _noise(model: Model, key: Array, count: int) -> tuple[Array, ...]:
    """Normal numbers for every component of velocity and spin, if the gas is driven."""
    if model.forcing is None:
        return ()
    geometry = model.gas.geometry
    return tuple(jax.random.normal(key, (geometry.d_tr + geometry.d_rot, count), "f4"))


def _kicked(model: Model, particles: Population, elapsed: Array, noise: tuple) -> Population:
    """The drive over `elapsed`, exactly. So a row needs it only when it is used."""
    if model.forcing is None:
        return particles
    gas = model.gas

    def kick(parts: tuple[Array, ...], bath: Bath, inertia: Array, noise: tuple) -> tuple:
        decay = bath.damping * elapsed
        # The kicks of this share of the time outlast the damping.
        lasting = jnp.where(decay > 0, -jnp.expm1(-decay) / jnp.where(decay > 0, decay, 1), 1)
        kept = lookup(jnp.exp(-decay / 2), particles.species)
        size = lookup(jnp.sqrt(lasting * bath.heating / inertia), particles.species)
        size *= jnp.sqrt(elapsed)
        return tuple(kept * part + size * noise[k].astype(float) for k, part in enumerate(parts))

    return particles._replace(
        velocity=kick(particles.velocity, model.forcing.tr, gas.mass, noise),
        spin=kick(particles.spin, model.forcing.rot, gas.inertia, noise[gas.geometry.d_tr :]),
    )


def _pick_rows(model: Model, keys: Array, steps: int, columns: int) -> Array:
    """For each step: two rows, the shift between them, and two windows of the noise."""
    windows = (ROWS - 1) * columns
    limits = jnp.array([[ROWS, ROWS - 1, columns, windows, windows]], "i4")
    picks = jax.random.randint(keys[0], (steps, 5), 0, limits, "i4")
    if model.forcing is not None:
        return picks
    # Taking the same rows again with probability 1/ROWS supplies the second collisions that a
    # step leaves out, and cancels most of its error. Under a drive it would bias the balance
    # of energy, since the second step would meet rows that the noise has not yet reheated.
    again = jax.random.bernoulli(keys[1], 1 / ROWS, (steps,)).at[0].set(False)
    origin = jax.lax.cummax(jnp.where(again, 0, jnp.arange(steps)))
    return picks.at[:, :2].set(picks[origin, :2])


def _shifted_row(population: Population, row: Array, shift: Array) -> Population:
    """By a gather, since `roll` concatenates and is several times slower."""
    columns = population.species.shape[1]
    shifted = jnp.arange(columns, dtype="i4") + shift
    places = row * columns + jnp.where(shifted < columns, shifted, shifted - columns)
    return jax.tree.map(
        lambda rows: rows.ravel().at[places].get(mode="promise_in_bounds"), population
    )


def _with_row(population: Population, row: Array, new: Population) -> Population:
    return jax.tree.map(
        lambda rows, values: jax.lax.dynamic_update_index_in_dim(rows, values, row, 0),
        population,
        new,
    )


def _steps(
    model: Model, run: Run, key: Array, steps: int, even: bool
) -> tuple[Run, Array, Array, Array]:
    """Some steps; the time that they stand for, and their collisions per grain and in all."""
    columns = run.population.species.shape[1]
    keys = jax.random.split(key, 4)
    picks = _pick_rows(model, keys[:2], steps, columns)
    randoms = draw(model.gas.geometry.d_tr, keys[2], (steps, columns))
    # One normal number per component and particle serves the whole frame. Each step reads
    # a random window of them, so a particle all but never gets the same kick twice.
    noise = _noise(model, keys[3], ROWS * columns)
    partner_density = model.weights * model.gas.density.sum() * (ROWS * columns)

    def window(start: Array) -> tuple[Array, ...]:
        return tuple(jax.lax.dynamic_slice_in_dim(part, start, columns) for part in noise)

    def step(carry: tuple, drawn: tuple) -> tuple[tuple, None]:
        (population, pace), time, last_kick, weighted, count = carry
        (a, offset, shift, noise_a, noise_b), random = drawn
        b = (a + 1 + offset) % ROWS
        first = jax.tree.map(lambda rows: rows[a], population)
        second = _shifted_row(population, b, shift)
        first = _kicked(model, first, time - last_kick[a], window(noise_a))
        second = _kicked(model, second, time - last_kick[b], window(noise_b))
        met = collide_rows(model.gas, partner_density, first, second, pace, random, even)
        population = _with_row(_with_row(population, a, met.first), b, met.second)
        last_kick = jnp.where((jnp.arange(ROWS) == a) | (jnp.arange(ROWS) == b), time, last_kick)
        time += 2 / ROWS * met.pace.duration
        if not even:
            weighted += met.weighted
        count += met.collided.astype("i4")
        return (Run(population, met.pace), time, last_kick, weighted, count), None

    start = run, jnp.zeros(()), jnp.zeros(ROWS), jnp.zeros(columns), jnp.zeros(columns, "i4")
    (run, time, last_kick, weighted, count), _ = jax.lax.scan(step, start, (picks, randoms))
    everywhere = tuple(part.reshape(columns, ROWS).T for part in noise)
    population = jax.vmap(_kicked, (None, 0, 0, 0))(
        model, run.population, time - last_kick, everywhere
    )
    count = count.sum(dtype="i4")
    per_grain = 2 * count * model.weights[0] if even else weighted.sum() / (ROWS * columns)
    return Run(population, run.pace), time, per_grain, count


def measure(
    model: Model, run: Run, duration: Array, collisions: Array, count: Array
) -> tuple[Run, Frame]:
    """Take the moments, and bring a cooling gas back to T_1^tr = 1."""
    gas, population = model.gas, run.population
    species = jnp.arange(gas.n_species, dtype="i4")

    def mean(values: Array) -> Array:
        sums = jax.lax.map(lambda i: jnp.where(population.species == i, values, 0).sum(), species)
        return sums / model.counts

    # Without this, rescaling would blow rounding error up into a drift that is the whole energy.
    masses = gas.mass * model.weights * model.counts
    velocity = tuple(v - jnp.sum(masses * mean(v)) / masses.sum() for v in population.velocity)
    v, w = Vector(velocity), spin_vector(gas.geometry, population.spin)
    v2, w2 = v @ v, w @ w
    mean_v2 = mean(v2)
    rescale = jnp.sqrt(gas.geometry.d_tr / (gas.mass[0] * mean_v2[0]))
    pace = run.pace
    if model.forcing is not None:
        rescale = jnp.ones(())
        # A cold start would otherwise take steps in which the noise multiplies the temperature.
        heating = model.forcing.tr.heating * gas.geometry.d_tr / (gas.mass * mean_v2)
        damping = model.forcing.joined().damping
        pace = pace._replace(floor=2 * jnp.maximum(heating.max(), damping.max()))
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
            later = functools.partial(_steps, model, run, key, steps, even)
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
