"""Defect correction: remove the theory's bias with the Monte Carlo gas.

Simulate at the current estimate, add ln(simulated) − ln(theory) to the model as a constant, and
fit again. The defect changes slowly with the parameters, so a few rounds settle, and every
gradient still comes from the theory.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..model.errors import NoSolution
from ..simulation.simulate import simulate_batch
from ..states.homogeneous import homogeneous_state
from ..tables.columns import listed_rows
from .loss.problem import Problem
from .search.landscape import Landscape
from .search.minima import polish
from .uncertainty.curvature import sensitivity_to_noise
from .uncertainty.intervals import Estimate, assess

MOST_ROUNDS = 6
# The particles of one round are shared out among the rows, whose noise then averages out.
_PARTICLES = 400_000
_PER_ROW = (4_000, 100_000)
_FEWEST_COLLISIONS, _MOST_COLLISIONS = 100, 300


class Refinement(NamedTuple):
    estimate: Estimate
    rounds: int
    settled: bool
    unsteady_rows: np.ndarray

    def cautions(self) -> list[str]:
        sentences = []
        if not self.settled:
            sentences.append(
                f"The refinement did not settle in {self.rounds} rounds, so the refined values may "
                "be off by more than their errors."
            )
        if self.unsteady_rows.size:
            sentences.append(
                f"The simulation of {listed_rows(self.unsteady_rows)} may not have been steady."
            )
        return sentences


def _defects(
    problem: Problem, values: dict[str, float], key: Array, patience: int, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln(simulated/theory) of every cell, its error, and which rows were not steady."""
    setups = [problem.setup(row, values) for row in range(len(problem.data))]
    states = [homogeneous_state(*setup, closure=problem.closure) for setup in setups]
    particles = int(np.clip(_PARTICLES // len(setups), *_PER_ROW))
    collisions = max(
        _FEWEST_COLLISIONS, _MOST_COLLISIONS * min(1, _PARTICLES / (particles * len(setups)))
    )
    cases = [(*setup, state) for setup, state in zip(setups, states, strict=True)]
    runs = simulate_batch(cases, key, particles, patience * collisions, progress=progress)
    # A row's temperatures share a free factor, so any common denominator will do.
    names = [o.name if o.denominator else f"{o.name}/T" for o in problem.observables]
    simulated = np.array([[(run.ratio(n), run.error(n)) for n in names] for run in runs])
    theory = np.array([[state.ratio(name) for name in names] for state in jax.device_get(states)])
    unsteady = np.array([not run.steady for run in runs])
    return np.log(simulated[..., 0] / theory), simulated[..., 1] / simulated[..., 0], unsteady


def _corrected(plain: Landscape, defect: np.ndarray, noise: np.ndarray) -> Landscape:
    """The landscape with the defect taken out of the table, and its noise added to the errors."""
    weights = plain.weights
    if weights.known:
        weights = dataclasses.replace(weights, sigma=np.hypot(weights.sigma, noise))
    return plain.with_loss(measured=plain.loss.measured * np.exp(-defect), weights=weights)


def refine(plain: Estimate, key: Array, progress: bool | None) -> Refinement:
    problem, minimum, used = plain.problem, plain.best, plain.landscape.weights.used
    patience = 1
    for rounds in range(1, MOST_ROUNDS + 1):
        values = plain.landscape.unknowns.free_numbers(minimum.point)
        round_key = jax.random.fold_in(key, rounds)
        defect, noise, unsteady = _defects(problem, values, round_key, patience, progress)
        if not np.isfinite((defect + noise)[used]).all():
            raise NoSolution(f"cannot refine: the simulation has no steady ratios at {values}")
        landscape = _corrected(plain.landscape, defect, noise)
        previous, minimum = minimum, polish(landscape, [minimum])[0]
        # A step is the difference of two noisy estimates: allow two of its standard deviations.
        allowed = 2 * np.sqrt(2) * sensitivity_to_noise(landscape, minimum.point, noise) + 1e-6
        settled = bool((np.abs(minimum.point - previous.point) <= allowed)[plain.determined].all())
        if unsteady.mean() > 0.1 and patience == 1:
            patience = 3
        elif settled:
            break
    # Without errors in the table the scatter gives them, but it cannot be less than this noise.
    least = 0.0 if landscape.weights.known else float(np.mean(noise[used] ** 2))
    estimate = assess(problem, landscape, [minimum], least_variance=least, closure_errs=False)
    return Refinement(estimate, rounds, settled, problem.data.rows[unsteady])
