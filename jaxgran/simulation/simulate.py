"""The entry point of the Monte Carlo gas."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.arrays import precision
from ..model.checks import POSITIVE, Range, as_count, as_numbers
from ..model.drive import WhiteNoise, check_setup
from ..model.limits import check_particles
from ..model.mixture import Mixture
from ..model.state import State, spell_out
from ..model.units import reduce_drive, reduce_gas, reduce_state
from ..progress import progress_bar
from .analysis import Scales, summarise
from .collisions import Pace
from .frames import FRAMES_PER_CALL, Frame, Model, Run, advance
from .population import ROWS, apportion, populate
from .result import Simulation

Case = tuple[Mixture, WhiteNoise | None, Any]
# Pairs tried in one compiled call: about a second's work, so that the progress bar moves.
_PAIRS_PER_CALL = 30_000_000


def simulate(
    gas: Mixture,
    drive: WhiteNoise | None = None,
    *,
    key: Array,
    particles: int = 20_000,
    collisions: float = 200,
    state: State | None = None,
    time_step: float = 1.0,
    progress: bool | None = None,
) -> Simulation:
    """Direct simulation Monte Carlo of the homogeneous Boltzmann equation.

    It uses the collision rule and none of the closed-form rates, so it is free of the Maxwellian
    approximation. The same key gives the same result.

    Args:
        gas: The mixture.
        drive: `WhiteNoise`, or None for free cooling.
        key: A JAX random key, such as `jax.random.key(0)`.
        particles: How many particles in all.
        collisions: How many collisions per particle to run for.
        state: The start. The default is equipartition: at T = 1 in free cooling, and at the
            drive's own scale of temperature otherwise.
        time_step: The step as a share of the largest allowed one. Halve it to check convergence.
        progress: Show a progress bar. The default shows one on a terminal or in a notebook.

    Examples:
        >>> gas = jg.Mixture(alpha=0.9, beta=0)
        >>> run = jg.simulate(gas, key=jax.random.key(0))
        >>> abs(run.ratio("theta") - 0.546) < 0.005
        True
    """
    (run,) = simulate_batch([(gas, drive, state)], key, particles, collisions, time_step, progress)
    for sentence in run.warnings:
        warnings.warn(sentence, RuntimeWarning, stacklevel=2)
    return run


def as_key(key: Any) -> Array:
    """A typed key of two words, from one key of any of JAX's generators or an old `PRNGKey`."""
    try:
        words = jax.random.key_data(key)
        # Keys of other lengths, such as rbg's, draw two words with their own generator.
        if words.shape[-1] != 2:
            words = jax.random.bits(key, (2,), jnp.uint32)
        return jax.random.wrap_key_data(words.reshape(2), impl="threefry2x32")
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"key must be one random key, as jax.random.key(0); got {key!r}") from None


def simulate_batch(
    cases: Sequence[Case],
    key: Array,
    particles: int,
    collisions: float,
    time_step: float = 1.0,
    progress: bool | None = None,
) -> list[Simulation]:
    """Independent runs of gases of one shape, advanced together by one compiled function."""
    particles = as_count("particles", particles, 2 * ROWS)
    geometry = cases[0][0].geometry
    check_particles(particles, (geometry.d_tr + geometry.d_rot) * precision().dtype.itemsize)
    collisions = float(as_numbers("collisions", collisions, POSITIVE))
    step = as_numbers("time_step", time_step, Range(0, 1, open_low=True, open_high=False))
    keys = jax.random.split(as_key(key), len(cases))
    *prepared, scales = zip(
        *(_prepare(case, k, particles, step) for case, k in zip(cases, keys, strict=True)),
        strict=True,
    )
    models, runs = (jax.tree.map(lambda *leaves: np.stack(leaves), *trees) for trees in prepared)
    even = bool(np.all(models.weights == models.weights[:, :1]))
    # Two to three collisions per particle between measurements, and a third of one in a short run.
    steps = 4 * ROWS if collisions >= 100 else ROWS // 2
    frames = np.clip(_PAIRS_PER_CALL * ROWS // (steps * particles * len(cases)), 1, FRAMES_PER_CALL)

    records: list[Frame] = []
    done, number = np.zeros(len(cases)), 0
    with progress_bar(collisions, "collisions per particle", progress) as bar:
        while (behind := done.min()) < collisions:
            remaining = (collisions - done).astype(step.dtype)
            runs, record, count = advance(
                models, runs, np.int32(number), np.int32(frames), remaining, steps, even
            )
            records.append(Frame._make(np.asarray(values)[: int(count)] for values in record))
            done, number = done + records[-1].collisions.sum(axis=0), number + int(count)
            bar.update(min(done.min(), collisions) - behind)
            if not np.isfinite(records[-1].v2 + records[-1].w2).all():
                break
    record, last = (
        jax.tree.map(lambda *parts: np.concatenate(parts), *records),
        jax.device_get(runs),
    )
    return [
        summarise(
            gas,
            drive,
            scales[k],
            jax.tree.map(lambda values, k=k: values[:, k], record),
            jax.tree.map(lambda values, k=k: values[k], last.population),
        )
        for k, (gas, drive, _) in enumerate(cases)
    ]


@jax.jit
def _reduce(given: Mixture, drive: WhiteNoise | None, state: Any) -> tuple:
    gas, units, _ = reduce_gas(given)
    if state is None:
        start = 1.0 if drive is None else reduce_drive(given, drive, units)[1]
        state = spell_out(given, State(start, start))
    state, temperature, _ = reduce_state(given, state, units)
    if drive is not None:
        drive = reduce_drive(given, drive, units, temperature)[0]
        drive = WhiteNoise(jnp.broadcast_to(drive.power, gas.mass.shape), drive.rotational_share)
    speed = units.speed(temperature)
    return gas, drive, state, (speed, speed / units.diameter, 1 / units.rate(temperature))


def _prepare(case: Case, key: Array, particles: int, step: Any) -> tuple[Model, Run, Scales]:
    given, drive, state = case
    check_setup(given, drive)
    gas, drive, start, scales = _reduce(
        given, drive, None if state is None else spell_out(given, state)
    )
    counts, weights = apportion(np.asarray(gas.fraction, float), particles)
    for_start, for_run = jax.random.split(key)
    dtype = gas.mass.dtype
    model = Model(
        gas, drive, counts.astype(dtype), weights.astype(dtype), jax.random.key_data(for_run)
    )
    run = Run(populate(gas, start, counts, for_start), Pace(jnp.zeros(()), jnp.zeros(()), step))
    return model, run, Scales(*map(float, scales))
