"""Runs of the Monte Carlo gas, from the user's gas to a record in the user's units."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ...model.arrays import precision
from ...model.drive import Drive, is_heated
from ...model.mixture import Mixture
from ...model.state import State, spell_out
from ...model.terms import Forcing, only
from ...model.units import reduce_drive, reduce_gas, reduce_state
from ..record import Case, Moments, Outcome, Particles, Record, why_out_of_reach
from ..workers import Report, Workers
from .collisions import StepControl
from .frames import FRAMES_PER_CALL, MonteCarloFrame, advance
from .population import ROWS, Population, apportion, populate
from .steps import Constants, MonteCarloState

# Pairs tried in one compiled call: about a second's work, so that the progress bar moves.
_PAIRS_PER_CALL = 30_000_000
# Under drag alone a run ends at a frame with fewer collisions per particle than this.
_DIED_OUT = 1e-4
_OVERFLOW = (
    "the simulated temperatures overflowed: spin and translation have no steady ratio "
    "(is beta = -1, or does the gas cool with friction?). Use the geometry of smooth "
    "grains for the first, or run fewer collisions"
)


class Sampling(NamedTuple):
    particles: int
    time_step: float
    places: int = 0  # room for this many particles, so that runs of other sizes compile alike


class _RunUnits(NamedTuple):
    """What 1 stands for in a run."""

    speed: float
    spin: float
    time: float


def run_replicas(
    cases: Sequence[Case],
    key: Array,
    workers: Workers,
    times: np.ndarray | None,
    collisions: float,
    sampling: Sampling,
) -> list[Outcome]:
    """One run for each case: at `times` after its start, or else for `collisions` per particle."""
    words: Any = np.asarray(jax.random.key_data(key))  # on no device

    def run(k: int, report: Report) -> Outcome:
        gas, drive, _ = cases[k]
        own_key = jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), k)
        constants, start, units = _prepare(cases[k], own_key, sampling)
        end = None if times is None else times[-1] / units.time
        frames, last, failure = _run(constants, start, drive, collisions, end, report)
        outcome = _outcome(gas, units, frames, last.population)
        outcome = outcome._replace(failure=failure)
        if times is None or outcome.failure:
            return outcome
        return outcome._replace(record=_interpolated(outcome.record, times))

    return workers.map(run, range(len(cases)))


@jax.jit
def _reduce(given: Mixture, drive: Drive, state: Any) -> tuple:
    gas, units, _ = reduce_gas(given.replace(alpha_exponent=None))
    if state is None:
        start = 1.0 if drive is None else reduce_drive(gas, drive, units)[1]
        if given.reference_speed is not None and given.alpha_exponent is not None:
            start = start if is_heated(drive) else units.mass * given.reference_speed**2
        state = spell_out(given, State(start, start))
    state, temperature, _ = reduce_state(given, state, units)
    terms = () if drive is None else reduce_drive(gas, drive, units, temperature)[0]
    forcing = only(Forcing, terms, "the Monte Carlo gas")
    speed = units.speed(temperature)
    if given.reference_speed is not None and given.alpha_exponent is not None:
        law = {"alpha_exponent": given.alpha_exponent}
        gas = gas.replace(**law, reference_speed=given.reference_speed / speed)
    return gas, forcing, state, (speed, speed / units.diameter, 1 / units.rate(temperature))


def _prepare(
    case: Case, key: Array, sampling: Sampling
) -> tuple[Constants, MonteCarloState, _RunUnits]:
    given, drive, state = case
    full = None if state is None else spell_out(given, state)
    gas, forcing, start, units = jax.device_get(_reduce(given, drive, full))
    density = np.asarray(gas.density, float)
    counts, weights = apportion(density / density.sum(), sampling.particles)
    for_start, for_run = np.asarray(jax.random.key_data(jax.random.split(key)))
    dtype = gas.mass.dtype
    constants = Constants(gas, forcing, counts.astype(dtype), weights.astype(dtype), for_run)
    population = populate(gas, start, counts, sampling.places, np.random.default_rng(for_start))
    zero, step = np.zeros((), dtype), np.asarray(sampling.time_step, dtype)
    run = MonteCarloState(population, StepControl(zero, zero, step), log_rescale=zero)  # type: ignore[arg-type]
    return constants, run, _RunUnits(*map(float, units))


def _run(
    constants: Constants,
    run: MonteCarloState,
    drive: Drive,
    collisions: float,
    end: float | None,
    report: Report,
) -> tuple[MonteCarloFrame, MonteCarloState, str | None]:
    """The frames up to the time `end`, or else to `collisions`; the last state; any failure."""
    dies_out = drive is not None and not is_heated(drive)
    # Two to three collisions per particle between measurements, and a third of one in a short run.
    steps = 4 * ROWS if end is None and collisions >= 100 and not dies_out else ROWS // 2
    most_frames = FRAMES_PER_CALL // 4 if dies_out else FRAMES_PER_CALL
    pairs_per_frame = steps * run.population.species.shape[1]
    per_call = np.int32(np.clip(_PAIRS_PER_CALL // pairs_per_frame, 1, most_frames))
    even = bool(np.all(constants.weights == constants.weights[0]))

    parts: list[MonteCarloFrame] = []
    number, done, time, log_speed = 0, 0.0, 0.0, 0.0
    remaining = collisions if end is None else 1.0
    failure = None
    while not failure:
        goal = np.asarray(min(remaining, 1e6), precision().dtype)
        run, frames, count = advance(constants, run, np.int32(number), per_call, goal, steps, even)
        latest = jax.tree.map(lambda a, count=int(count): np.asarray(a, float)[:count], frames)
        parts.append(latest)
        number, done = number + int(count), done + latest.collisions.sum()
        if not np.isfinite(latest.moments.v2 + latest.moments.w2).all():
            failure = _OVERFLOW
            break
        if end is None:
            remaining = collisions - done
            report(min(done / collisions, 1))
            if remaining <= 0 or (dies_out and number > 1 and latest.collisions[-1] < _DIED_OUT):
                break
            continue
        durations, log_speed = _durations(latest, log_speed)
        time += durations.sum()
        if time >= end:
            break
        report(time / end)
        remaining = 0.1 + (end - time) * latest.collisions.sum() / max(durations.sum(), 1e-300)
        speeds = np.sqrt(latest.moments.v2[:, 0])
        failure = why_out_of_reach(remaining, speeds[-1] / speeds[0] / latest.rescale[:-1].prod())
    report(1)
    return jax.tree.map(lambda *each: np.concatenate(each), *parts), jax.device_get(run), failure


def _log_speeds(frames: MonteCarloFrame, first: float = 0) -> np.ndarray:
    """ln of the true speed over the simulated one, during each frame and after the last."""
    return first - np.concatenate([[0], np.cumsum(np.log(frames.rescale))])


def _durations(frames: MonteCarloFrame, first_log_speed: float) -> tuple[np.ndarray, float]:
    log_speed = _log_speeds(frames, first_log_speed)
    with np.errstate(over="ignore"):  # a long cooling run leaves the range of a float
        return frames.duration * np.exp(-log_speed[:-1]), log_speed[-1]


def _outcome(gas: Mixture, units: _RunUnits, frames: MonteCarloFrame, last: Population) -> Outcome:
    v, w, means = units.speed**2, units.spin**2, frames.moments
    with np.errstate(all="ignore"):
        scale = np.exp(_log_speeds(frames))
        record = Record(
            time=units.time * np.cumsum(_durations(frames, 0)[0]),
            collisions=np.cumsum(frames.collisions),
            moments=Moments(*map(np.multiply, means, (v, v * v, w, w * w, v * w, 1))),
            spin=units.spin * np.asarray(frames.spin),
            scale=scale[:-1],
        )
        real = last.species < gas.n_species
        velocities = np.asarray(last.velocity, float)[:, real].T * (scale[-1] * units.speed)
        spins = np.asarray(last.spin, float).reshape(-1, *real.shape)[:, real].T
        particles = Particles(velocities, spins * (scale[-1] * units.spin), last.species[real])
    return Outcome(record, particles, int(frames.collision_count.sum()))


def _interpolated(record: Record, times: np.ndarray) -> Record:
    """The record at these times, by Lagrange's cubic through the four nearest frames.

    A drive may change T by half between two frames, so a straight line would be 3% off.
    """
    count = min(4, len(record.time))
    before = np.searchsorted(record.time, times, side="right") - 1
    frames = np.clip(before - 1, 0, len(record.time) - count)[:, None] + np.arange(count)
    nodes, weights = record.time[frames], np.ones(frames.shape)
    for j, k in itertools.permutations(range(count), 2):
        weights[:, j] *= (times - nodes[:, k]) / (nodes[:, j] - nodes[:, k])
    growth = record.scale[frames] / record.scale[before, None]

    def between(values: np.ndarray, power: int) -> np.ndarray:
        """Of a quantity that goes as the speed to this power."""
        return np.einsum("tf,tf...->t...", weights * growth**power, values[frames])

    return Record(
        time=times,
        collisions=np.interp(times, record.time, record.collisions),
        moments=Moments(*map(between, record.moments, (2, 4, 2, 4, 4, 0))),
        spin=between(record.spin, 1),
        scale=record.scale[before],
    )
