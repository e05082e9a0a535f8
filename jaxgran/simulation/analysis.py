"""From the frames of one run, in the gas's own units, to its result in the user's."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..model.drive import Drive, is_heated
from ..model.errors import NoSolution
from ..model.mixture import Mixture
from ..model.observables import standard_ratios
from ..states.evolution import Evolution
from ..states.reliability import cools_with_friction, why_state_is_unreliable
from .frames import Frame
from .population import Population
from .result import Particles, Simulation
from .statistics import standard_error, steady_part

_FEW_PARTICLES = 200


class Scales(NamedTuple):
    """What 1 stands for in a run."""

    speed: float
    spin: float
    time: float


def summarise(
    gas: Mixture, drive: Drive, scales: Scales, frames: Frame, last: Population
) -> Simulation:
    record = jax.tree.map(lambda values: np.asarray(values, dtype=float), frames)
    _refuse_overflow(record)
    # ln of the true speed over the simulated one, during each frame and after the last.
    log_speed = -np.concatenate([[0], np.cumsum(np.log(record.rescale))])
    with np.errstate(all="ignore"):  # a long cooling run leaves the range of a float
        cumulants = _cumulants(gas, record)
        history = _history(gas, scales, record, log_speed[:-1], cumulants)
    transient, steady = _transient(gas, drive, history)
    particles = _particles(gas, scales, last, np.exp(log_speed[-1]))
    return Simulation(
        gas=gas,
        drive=drive,
        history=history,
        transient=transient,
        steady=steady,
        collision_count=int(record.collision_count.sum()),
        particles=particles,
        cumulants={name: series[transient:].mean(axis=0) for name, series in cumulants.items()},
        cumulant_errors={
            name: np.array([standard_error(column) for column in series[transient:].T])
            for name, series in cumulants.items()
        },
        warnings=(
            *_species_warnings(np.bincount(particles.species)),
            *_steadiness_warnings(gas, drive, steady, float(history.collisions[-1])),
        ),
    )


def _refuse_overflow(record: Frame) -> None:
    if not np.isfinite(record.v2 + record.w2).all():
        raise NoSolution(
            "the simulated temperatures overflowed: spin and translation have no steady ratio "
            "(is beta = -1, or does the gas cool with friction?). Use the geometry of smooth "
            "grains for the first, or run fewer collisions"
        )


def _transient(gas: Mixture, drive: Drive, history: Evolution) -> tuple[int, bool]:
    """How many frames to drop, and whether the rest is steady."""
    ratios = standard_ratios(gas.geometry, gas.n_species)
    if is_heated(drive):
        ratios.append("Ttr1")
    watched = [history.ratio(name) for name in ratios] or [history.cumulants["a20"][:, 0]]
    transient, steady = steady_part([np.asarray(series) for series in watched])
    return transient, steady and (drive is None or is_heated(drive))


def _history(
    gas: Mixture,
    scales: Scales,
    record: Any,
    log_speed: np.ndarray,
    cumulants: dict[str, np.ndarray],
) -> Evolution:
    geometry = gas.geometry
    t_tr = np.asarray(gas.mass, float) * scales.speed**2 * record.v2 / geometry.d_tr
    t_rot = np.asarray(gas.inertia, float) * scales.spin**2 * record.w2 / (geometry.d_rot or np.nan)
    speed = np.exp(log_speed)
    spin = scales.spin * speed[:, None, None] * record.spin
    fields: dict[str, Any] = {
        "t_tr": speed[:, None] ** 2 * t_tr,
        "t_rot": speed[:, None] ** 2 * t_rot,
        "spin": spin if geometry.spin_shape else spin.sum(axis=-1),
        "time": scales.time * np.cumsum(record.duration / speed),
        "collisions": np.cumsum(record.collisions),
        "converged": np.True_,
        "reliable": np.True_,
        "cumulants": cumulants,
        "fraction": np.asarray(gas.fraction, float),
        "scaled": (t_tr / t_tr[:, :1], t_rot / t_tr[:, :1]),
    }
    return Evolution(**fields, geometry=geometry)


def _cumulants(gas: Mixture, record: Any) -> dict[str, np.ndarray]:
    d_tr, d_rot = gas.geometry.d_tr, gas.geometry.d_rot
    found = {"a20": d_tr / (d_tr + 2) * record.v4 / record.v2**2 - 1}
    if d_rot:
        found["a02"] = d_rot / (d_rot + 2) * record.w4 / record.w2**2 - 1
        found["a11"] = record.v2w2 / (record.v2 * record.w2) - 1
    if d_rot == 3:
        found["alignment"] = record.cos2 - 1 / 3
    return found


def _particles(gas: Mixture, scales: Scales, last: Population, speed: float) -> Particles:
    real = np.asarray(last.species) < gas.n_species
    velocities = np.asarray(last.velocity, float)[:, real].T * (speed * scales.speed)
    spins = np.asarray(last.spin or [0 * real], float)[:, real].T * (speed * scales.spin)
    spins = spins.reshape(-1, *gas.geometry.spin_shape)
    return Particles(velocities, spins, np.asarray(last.species)[real])


def _species_warnings(counts: np.ndarray) -> list[str]:
    return [
        f"Species {i + 1} has only {count} particles, so its results are noisy and biased by "
        f"about 1/{count}; use more particles."
        for i, count in enumerate(counts)
        if count < _FEW_PARTICLES
    ]


def _steadiness_warnings(gas: Mixture, drive: Drive, steady: bool, collisions: float) -> list[str]:
    if drive is not None and not is_heated(drive):
        return [
            "Under drag alone collisions die out, and there is no long-time ratio. The run ended "
            f"after {collisions:.3g} collisions per particle; use its history, not its means."
        ]
    if cools_with_friction(gas, drive):
        return [why_state_is_unreliable(gas, drive)]
    if steady:
        return []
    return [
        f"The run of {collisions:.0f} collisions per particle was too short to be steady, so "
        "its means and errors cannot be trusted; use more collisions."
    ]
