"""The entry point of the Monte Carlo gas."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.arrays import precision
from ..model.checks import POSITIVE, Range, as_count, as_numbers
from ..model.drive import Drive, check_setup, is_heated
from ..model.limits import check_particles
from ..model.mixture import Mixture
from ..model.state import State, spell_out
from ..model.units import reduce_drive, reduce_gas, reduce_state
from ..progress import progress_bar
from .analysis import Scales, summarise
from .collisions import Pace
from .frames import FRAMES_PER_CALL, Frame, advance
from .population import ROWS, apportion, populate
from .result import Simulation
from .steps import Model, Run

Case = tuple[Mixture, Drive, Any]
# Pairs tried in one compiled call: about a second's work, so that the progress bar moves.
_PAIRS_PER_CALL = 30_000_000
# Under drag alone a run ends at a frame with fewer collisions per particle than this.
_DIED_OUT = 1e-4


class _Prepared(NamedTuple):
    model: Model
    run: Run
    scales: Scales


class _Schedule(NamedTuple):
    collisions: float  # per particle, in all
    steps: int  # in a frame
    frames: int  # in a compiled call
    dies_out: bool


def simulate(
    gas: Mixture,
    drive: Drive = None,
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
        drive: `WhiteNoise`, `Drag`, a tuple of both, or None for free cooling. Under drag alone the
            run ends when its collisions have died out.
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
    prepared = [_prepare(case, k, particles, step) for case, k in zip(cases, keys, strict=True)]
    models = _stacked([each.model for each in prepared])
    schedule = _schedule(cases[0][1], collisions, particles * len(cases))
    record, last = _run(models, _stacked([each.run for each in prepared]), schedule, progress)
    return [
        summarise(
            gas,
            drive,
            prepared[k].scales,
            jax.tree.map(lambda values, k=k: values[:, k], record),
            jax.tree.map(lambda values, k=k: values[k], last.population),
        )
        for k, (gas, drive, _) in enumerate(cases)
    ]


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _schedule(drive: Drive, collisions: float, particles: int) -> _Schedule:
    dies_out = drive is not None and not is_heated(drive)
    # Two to three collisions per particle between measurements, and a third of one in a short run.
    steps = 4 * ROWS if collisions >= 100 and not dies_out else ROWS // 2
    most_frames = FRAMES_PER_CALL // 4 if dies_out else FRAMES_PER_CALL
    frames = np.clip(_PAIRS_PER_CALL * ROWS // (steps * particles), 1, most_frames)
    return _Schedule(collisions, steps, int(frames), dies_out)


def _run(models: Model, runs: Run, schedule: _Schedule, progress: bool | None) -> tuple[Frame, Run]:
    """Every frame of a batch of runs, and their last state."""
    even = bool(np.all(models.weights == models.weights[:, :1]))
    records: list[Frame] = []
    done, number = np.zeros(len(models.weights)), 0
    with progress_bar(schedule.collisions, "collisions per particle", progress) as bar:
        while (behind := done.min()) < schedule.collisions:
            remaining = (schedule.collisions - done).astype(precision().dtype)
            first, frames = np.int32(number), np.int32(schedule.frames)
            runs, record, count = advance(
                models, runs, first, frames, remaining, schedule.steps, even
            )
            latest = Frame._make(np.asarray(values)[: int(count)] for values in record)
            records.append(latest)
            done, number = done + latest.collisions.sum(axis=0), number + int(count)
            bar.update(min(done.min(), schedule.collisions) - behind)
            died_out = schedule.dies_out and number > 1 and latest.collisions[-1].max() < _DIED_OUT
            if died_out or not np.isfinite(latest.v2 + latest.w2).all():
                break
    return jax.tree.map(lambda *parts: np.concatenate(parts), *records), jax.device_get(runs)


@jax.jit
def _reduce(given: Mixture, drive: Drive, state: Any) -> tuple:
    gas, units, _ = reduce_gas(given)
    if state is None:
        start = 1.0 if drive is None else reduce_drive(gas, drive, units)[1]
        state = spell_out(given, State(start, start))
    state, temperature, _ = reduce_state(given, state, units)
    forcing = None if drive is None else reduce_drive(gas, drive, units, temperature)[0]
    speed = units.speed(temperature)
    return gas, forcing, state, (speed, speed / units.diameter, 1 / units.rate(temperature))


def _prepare(case: Case, key: Array, particles: int, step: Any) -> _Prepared:
    given, drive, state = case
    check_setup(given, drive)
    gas, forcing, start, scales = _reduce(
        given, drive, None if state is None else spell_out(given, state)
    )
    counts, weights = apportion(np.asarray(gas.fraction, float), particles)
    for_start, for_run = jax.random.split(key)
    dtype = gas.mass.dtype
    model = Model(
        gas, forcing, counts.astype(dtype), weights.astype(dtype), jax.random.key_data(for_run)
    )
    run = Run(populate(gas, start, counts, for_start), Pace(jnp.zeros(()), jnp.zeros(()), step))
    return _Prepared(model, run, Scales(*map(float, scales)))
