"""Steps of the Monte Carlo gas: pick two rows, let the drive catch up, and collide them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...model.mixture import Mixture
from ...model.terms import Bath, Forcing
from .collisions import StepControl, collide_rows, draw, lookup
from .population import ROWS, Population


class Constants(NamedTuple):
    """What stays fixed in one run, in the gas's own units."""

    gas: Mixture
    forcing: Forcing | None  # None is free cooling
    counts: Any
    weights: Any  # the share of the real gas that one particle stands for
    key: Array


class MonteCarloState(NamedTuple):
    population: Population
    control: StepControl
    log_rescale: Any  # ln of the factor by which a cooling gas's speeds have been scaled up


def _noise(constants: Constants, key: Array, count: int) -> tuple[Array, ...]:
    """Normal numbers for every component of velocity and spin, if the gas is driven."""
    if constants.forcing is None:
        return ()
    geometry = constants.gas.geometry
    return tuple(jax.random.normal(key, (geometry.d_tr + geometry.d_rot, count), "f4"))


def _forced(
    constants: Constants, particles: Population, elapsed: Array, noise: tuple
) -> Population:
    """The drive over `elapsed`, exactly. So a row needs it only when it is used."""
    if constants.forcing is None:
        return particles
    gas = constants.gas

    def kick(parts: tuple[Array, ...], bath: Bath, inertia: Array, noise: tuple) -> tuple:
        decay = bath.damping * elapsed
        # Ornstein–Uhlenbeck variance factor, (1 − e⁻ˣ)/x.
        variance_factor = jnp.where(
            decay > 0, -jnp.expm1(-decay) / jnp.where(decay > 0, decay, 1), 1
        )
        kept = lookup(jnp.exp(-decay / 2), particles.species)
        size = lookup(jnp.sqrt(variance_factor * bath.heating / inertia), particles.species)
        size *= jnp.sqrt(elapsed)
        return tuple(kept * part + size * noise[k].astype(float) for k, part in enumerate(parts))

    return particles._replace(
        velocity=kick(particles.velocity, constants.forcing.tr, gas.mass, noise),
        spin=kick(particles.spin, constants.forcing.rot, gas.inertia, noise[gas.geometry.d_tr :]),
    )


def _pick_rows(constants: Constants, keys: Array, steps: int, columns: int) -> Array:
    """For each step: two rows, the shift between them, and two windows of the noise."""
    windows = (ROWS - 1) * columns
    limits = jnp.array([[ROWS, ROWS - 1, columns, windows, windows]], "i4")
    picks = jax.random.randint(keys[0], (steps, 5), 0, limits, "i4")
    if constants.forcing is not None:
        return picks
    # Taking the same rows again with probability 1/ROWS supplies the second collisions that a
    # step leaves out, and cancels most of its error. Under a drive it would bias the balance
    # of energy, since the second step would meet rows that the noise has not yet reheated.
    again = jax.random.bernoulli(keys[1], jnp.float32(1 / ROWS), (steps,)).at[0].set(False)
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


def _rescaled(gas: Mixture, log_rescale: Array) -> Mixture:
    """The gas whose α at the scaled-up speeds is the true α at the true speeds."""
    if gas.alpha_exponent is None:
        return gas
    # A scaled-up reference speed would say the same, but could overflow.
    power = jnp.exp(-gas.alpha_exponent * log_rescale)
    return eqx.tree_at(lambda gas: gas.alpha, gas, gas.alpha**power)


def take_steps(
    constants: Constants, run: MonteCarloState, key: Array, steps: int, even: bool
) -> tuple[MonteCarloState, Array, Array, Array]:
    """Some steps; the time that they stand for, and their collisions per grain and in all."""
    gas, columns = _rescaled(constants.gas, run.log_rescale), run.population.species.shape[1]
    keys = jax.random.split(key, 4)
    picks = _pick_rows(constants, keys[:2], steps, columns)
    randoms = draw(constants.gas.geometry.d_tr, keys[2], (steps, columns))
    # One normal number per component and particle serves the whole frame. Each step reads
    # a random window of them, so a particle all but never gets the same kick twice.
    noise = _noise(constants, keys[3], ROWS * columns)
    partner_density = constants.weights * constants.gas.density.sum() * (ROWS * columns)

    def window(start: Array) -> tuple[Array, ...]:
        return tuple(jax.lax.dynamic_slice_in_dim(part, start, columns) for part in noise)

    def step(carry: tuple, drawn: tuple) -> tuple[tuple, None]:
        population, control, time, last_kick, weighted, count = carry
        (a, offset, shift, noise_a, noise_b), random = drawn
        b = (a + 1 + offset) % ROWS
        first = jax.tree.map(lambda rows: rows[a], population)
        second = _shifted_row(population, b, shift)
        first = _forced(constants, first, time - last_kick[a], window(noise_a))
        second = _forced(constants, second, time - last_kick[b], window(noise_b))
        met = collide_rows(gas, partner_density, first, second, control, random, even)
        population = _with_row(_with_row(population, a, met.first), b, met.second)
        last_kick = jnp.where((jnp.arange(ROWS) == a) | (jnp.arange(ROWS) == b), time, last_kick)
        time += 2 / ROWS * met.control.duration
        if not even:
            weighted += met.weighted
        count += met.collided.astype("i4")
        return (population, met.control, time, last_kick, weighted, count), None

    clocks = jnp.zeros(()), jnp.zeros(ROWS)
    start = run.population, run.control, *clocks, jnp.zeros(columns), jnp.zeros(columns, "i4")
    end, _ = jax.lax.scan(step, start, (picks, randoms))
    population, control, time, last_kick, weighted, count = end
    everywhere = tuple(part.reshape(columns, ROWS).T for part in noise)
    population = jax.vmap(_forced, (None, 0, 0, 0))(
        constants, population, time - last_kick, everywhere
    )
    count = count.sum(dtype="i4")
    per_grain = 2 * count * constants.weights[0] if even else weighted.sum() / (ROWS * columns)
    return MonteCarloState(population, control, run.log_rescale), time, per_grain, count
