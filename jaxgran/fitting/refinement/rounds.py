"""Defect correction with a learnt slope.

Simulate replicas at values scattered around the estimate, regress ln(simulated/theory) on those
values, add that to the model, and fit again. A constant defect alone would settle where the
theory's Jacobian is orthogonal to the misfit, which is not the best fit if that Jacobian is poor.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ...model.errors import NoSolution
from ..search.minima import Minimum, Solver
from ..search.objective import Objective
from ..stages import afresh, with_noise
from ..trials.problem import Problem
from ..uncertainty.covariance import curvature_of, noise_level, parabolic_spread
from ..uncertainty.intervals import Alternative, Estimate, Solution, assess, region_rise
from .regression import (
    Regression,
    corrected_term,
    excess_misfit,
    least_variance,
    measured_noise,
    noise_ratios,
    regress,
)
from .simulators import Simulator

FEWEST_ROUNDS, MOST_ROUNDS = 2, 6
# The distance within which a defect is nearly linear: a share of a range, or a change of ln.
_LINEAR_SHARE, _LINEAR_LOG = 0.06, 0.5
_SCATTER = 3.0  # in errors, between half of that distance and the whole
_FAR = 2.0  # in those distances: here a slope says nothing
_RECENTRINGS, _MOST_RIVALS = 3, 2
_RIVAL_MISFIT = 3.0  # times the least χ²: far from its replicas, a defect is only a rough guide
# A misfit is real beyond this multiple of the replicas' rms, which chance reaches in 1 of 500.
_REAL_MISFIT, _NEGLIGIBLE = 2.3, 0.005
_EXACT = 1e-9  # of fits with less χ² than this the first wins, and not rounding
_TOO_QUIET = 3.0  # times less χ² than the replicas let one expect


class Round(NamedTuple):
    """One round of a refinement.

    Attributes:
        runs: The replicas, or the runs of a simulator, of each trial.
        values: The estimate after this round.
        misfit: The rms of ln(model/measured) there.
    """

    runs: int
    values: dict[str, float]
    misfit: float


class Refinement(NamedTuple):
    estimate: Estimate
    label: str  # of the dear model
    rounds: tuple[Round, ...]
    settled: bool
    bands: list[np.ndarray | None]  # the replicas' standard deviation of each trial's cells
    cautions: list[str]


class _Replicas(NamedTuple):
    centre: np.ndarray
    points: np.ndarray
    defects: list[np.ndarray]  # of each trial
    cautions: list[str]


def refine(
    problem: Problem, solver: Solver, theory: Objective, plain: Estimate, simulator: Simulator
) -> Refinement:
    """`theory` is the cheap one with independent rows, and `plain` the estimate to start from."""
    rivals = plain.alternatives[: _MOST_RIVALS if simulator.is_cheap else 0]
    is_poor = not all(run.reliable.all() for run in plain.predictions)
    in_rounds = functools.partial(_in_rounds, problem, solver, theory, plain, simulator)
    first, replicas = in_rounds(plain.best, is_poor)
    ends = [first, *(in_rounds(rival.minimum, is_poor)[0] for rival in rivals)]
    overlooked = _overlooked(problem, solver, theory, replicas, ends) if is_poor else []
    if overlooked and simulator.is_cheap:
        ends.append(in_rounds(overlooked.pop(0), False)[0])
    done, left = _best_of(ends), plain.alternatives[len(rivals) :]
    cautions = [*done.cautions]
    if left:
        cautions.append("The plain fit has other solutions, which were not refined.")
    elif overlooked:
        values = theory.unknowns.free_values(overlooked[0].point)
        where = ", ".join(f"{name} = {value:.2g}" for name, value in values.items())
        cautions.append(f"There may be another solution near {where}, which was not refined.")
    estimate = dataclasses.replace(done.estimate, alternatives=done.estimate.alternatives + left)
    return done._replace(estimate=estimate, cautions=cautions)


def _best_of(refinements: list[Refinement]) -> Refinement:
    """The one of least χ², with those that fit about as well as its alternatives."""
    first = refinements[0].estimate
    chi2 = _comparable_chi2([refinement.estimate for refinement in refinements])
    limit = min(chi2) + region_rise(first.noise, max(len(first.determined), 1))
    linear = _linear_distance(first.objective)
    kept: list[Refinement] = []
    for k in np.argsort(np.maximum(chi2, _EXACT), kind="stable"):
        point = refinements[k].estimate.best.point
        steps = [np.abs(point - other.estimate.best.point)[: len(linear)] for other in kept]
        if chi2[k] <= limit and all((step > linear).any() for step in steps):
            kept.append(refinements[k])
    alternatives = [Alternative(each.estimate.best, each.estimate.spreads) for each in kept[1:]]
    return kept[0]._replace(
        estimate=dataclasses.replace(kept[0].estimate, alternatives=alternatives)
    )


def _comparable_chi2(estimates: list[Estimate]) -> np.ndarray:
    """With the first one's weights, and with only the smooth part of how the models differ.

    Each has replicas of its own, whose noise in single cells would outweigh that difference.
    """
    first, chi2 = estimates[0], np.zeros(len(estimates))
    misfits = [each.objective.misfits(each.best.point) for each in estimates]
    for k, trial in enumerate(first.problem.trials):
        own = np.nan_to_num(np.dstack([misfit[k] for misfit in misfits]))
        common = own.mean(axis=-1, keepdims=True)
        smooth = common + trial.smoothed(own - common, first.predictions[k])
        chi2 += np.sum(first.objective.loss.terms[k].weights.whiten(smooth) ** 2, axis=0)
    return chi2


def _in_rounds(
    problem: Problem,
    solver: Solver,
    theory: Objective,
    plain: Estimate,
    simulator: Simulator,
    start: Minimum,
    is_lost: bool,
) -> tuple[Refinement, _Replicas]:
    """With its last replicas. If the start `is_lost`, the first round may move to any basin."""
    linear, free = _linear_distance(theory), slice(len(problem.free))
    solution = Solution(plain.objective.recentred(start.point), [start], plain.least_misfits)
    quietness = max((float(t.repeats.max()) for t in problem.trials if t.is_run), default=1)
    made: list[_Replicas] = []
    rounds: list[Round] = []
    settled = False
    while not settled and len(rounds) < MOST_ROUNDS:
        best, errors = solution.minima[0], _errors(solution)[free]
        scatter = np.clip(_SCATTER * errors, linear / 2, linear)
        points = _design(theory, best.point, scatter, simulator.replicas(quietness), len(rounds))
        made.append(_simulated(simulator, theory, best.point, points, len(rounds) + 1))
        # Replicas from far away would bend the regression.
        near = [each for each in made if (np.abs(each.centre - best.point)[free] <= linear).all()]
        solution, regressions = _refitted(problem, solver, theory, near, best)
        if (is_lost and not rounds) or _is_far(theory, solution.minima[0].point, best.point):
            solution = _far_minimum(problem, solver, theory, made[-1]) or solution
        point = solution.minima[0].point
        is_within = np.abs(point - best.point)[free] <= np.maximum(scatter, errors)
        settled = bool(is_within.all()) and len(made) >= FEWEST_ROUNDS
        ratios = noise_ratios(problem.trials, solution.objective, point, regressions)
        quietness = max(quietness, ratios.max() / 2)
        misfit = np.sqrt(np.nanmean(np.concatenate(solution.objective.misfits(point)) ** 2))
        rounds.append(Round(len(points), theory.unknowns.free_values(point), float(misfit)))
    done = _concluded(problem, simulator, solution, regressions, tuple(rounds), settled)
    return done._replace(cautions=[*done.cautions, *made[-1].cautions]), made[-1]


def _linear_distance(theory: Objective) -> np.ndarray:
    unknowns = theory.unknowns
    ranges = unknowns.bounds.high - unknowns.bounds.low
    return np.where(unknowns.is_log, _LINEAR_LOG, _LINEAR_SHARE * ranges)[: unknowns.n_free]


def _errors(solution: Solution) -> np.ndarray:
    objective, (best, *_), _ = solution
    curvature = curvature_of(objective.loss, objective.at(best.point).jacobian)
    noise = noise_level(objective.loss, best.chi2, curvature.n_flat)
    return np.nan_to_num(parabolic_spread(curvature, noise).error, posinf=np.inf)


def _design(
    theory: Objective, centre: np.ndarray, scatter: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """Points within the bounds whose free coordinates are uncorrelated, with rms 0.7 `scatter`."""
    free = slice(len(scatter))
    normal = np.random.default_rng(seed).normal(size=(count, len(scatter)))
    offsets = np.linalg.qr(normal - normal.mean(axis=0))[0] * np.sqrt(count) * 0.7 * scatter
    low, high = (ends[free] for ends in theory.unknowns.bounds)
    # On a bound a gas may have no state, as when it is elastic, so keep a little inside.
    margin = 0.1 * scatter
    middle = np.clip(centre[free], low + margin - offsets.min(0), high - margin - offsets.max(0))
    points = np.tile(centre, (count, 1))
    points[:, free] = middle + offsets
    return points


def _simulated(
    simulator: Simulator, theory: Objective, centre: np.ndarray, points: np.ndarray, number: int
) -> _Replicas:
    """Without the replicas that failed in any trial."""
    defects, cautions = simulator.defects(theory, points, number)
    each = zip(defects, theory.loss.terms, strict=True)
    sound = np.all([np.isfinite(d[:, term.weights.used]).all(axis=1) for d, term in each], axis=0)
    if sound.sum() < max(len(points) / 2, theory.unknowns.n_free + 2):
        raise NoSolution(
            f"cannot refine: {np.sum(~sound)} of {len(points)} replicas have no result, by "
            f"{simulator.label} or by the theory, near {theory.unknowns.free_values(centre)}"
        )
    return _Replicas(centre, points[sound], [defect[sound] for defect in defects], cautions)


def _refitted(
    problem: Problem, solver: Solver, theory: Objective, made: list[_Replicas], start: Minimum
) -> tuple[Solution, list[Regression]]:
    """The best fit of the corrected theory, whose correction is then centred there, and so on."""
    best = start
    for _ in range(_RECENTRINGS):
        corrected, regressions = _corrected(problem, theory, made, best.point)
        solution = with_noise(problem, solver, corrected, solver.minima(corrected, afresh([best])))
        best = solution.minima[0]
        if _is_far(theory, best.point, start.point):
            break
    return solution, regressions


def _basins(
    problem: Problem, solver: Solver, theory: Objective, made: _Replicas
) -> tuple[Objective, list[Minimum]]:
    """A poor theory may have led into the wrong basin. Search again, with the defect alone."""
    corrected, regressions = _corrected(problem, theory, [made], made.centre)
    flat = [each.correction._replace(slope=0 * each.correction.slope) for each in regressions]
    constant = corrected.with_terms(correction=flat)
    return constant, solver.search(constant, [made.centre, *theory.unknowns.starts])


def _far_minimum(
    problem: Problem, solver: Solver, theory: Objective, made: _Replicas
) -> Solution | None:
    constant, (best, *_) = _basins(problem, solver, theory, made)
    if not _is_far(theory, best.point, made.centre):
        return None
    return with_noise(problem, solver, constant, [best])


def _overlooked(
    problem: Problem, solver: Solver, theory: Objective, made: _Replicas, ends: list[Refinement]
) -> list[Minimum]:
    """Basins that fit nearly as well once the defect is known, and in which no refinement ended."""
    _, minima = _basins(problem, solver, theory, made)
    return [
        minimum
        for minimum in minima
        if minimum.chi2 <= _RIVAL_MISFIT * minima[0].chi2
        and all(_is_far(theory, minimum.point, end.estimate.best.point) for end in ends)
    ]


def _is_far(theory: Objective, point: np.ndarray, centre: np.ndarray) -> bool:
    far = _FAR * _linear_distance(theory)
    return bool((np.abs(point - centre)[: len(far)] > far).any())


def _corrected(
    problem: Problem, theory: Objective, made: list[_Replicas], centre: np.ndarray
) -> tuple[Objective, list[Regression]]:
    points, regressions, terms = np.concatenate([each.points for each in made]), [], []
    for k, trial in enumerate(problem.trials):
        defects = np.concatenate([each.defects[k] for each in made])
        regressions.append(regress(trial, theory, k, centre, points, defects))
        terms.append(corrected_term(trial, theory.loss.terms[k], regressions[-1]))
    loss = dataclasses.replace(theory.loss, terms=tuple(terms))
    return dataclasses.replace(theory, loss=loss), regressions


def _concluded(
    problem: Problem,
    simulator: Simulator,
    solution: Solution,
    regressions: list[Regression],
    rounds: tuple[Round, ...],
    settled: bool,
) -> Refinement:
    trials, (objective, (best, *_), _) = problem.trials, solution
    shown, measured = [simulator.shows_noise(trial) for trial in trials], None
    least = least_variance(trials, objective, regressions)
    if any(shown):
        noise = noise_level(objective.loss, best.chi2, 0, least)
        measured = measured_noise(trials, objective, best.point, regressions, shown, noise)
    cautions = [] if settled else [_unsettled(len(rounds))]
    bands: list[np.ndarray | None] = [None] * len(trials)
    for k in np.flatnonzero(shown).tolist():
        bands[k] = regressions[k].spread / np.sqrt(trials[k].repeats[:, None])
        cautions += _against_replicas(problem, solution, regressions, k)
    estimate = assess(problem, solution, least, measured)
    return Refinement(estimate, simulator.label, rounds, settled, bands, cautions)


def _unsettled(rounds: int) -> str:
    return (
        f"The refinement did not settle in {rounds} rounds, so the refined values may be off by "
        "more than their errors."
    )


def _against_replicas(
    problem: Problem, solution: Solution, regressions: list[Regression], k: int
) -> list[str]:
    """Whether a run strays further from the model than replicas do, or far less."""
    objective, (best, *_), _ = solution
    trial = problem.trials[k]
    source, repeats = trial.data.source, trial.repeats[0]
    misfit, expected = excess_misfit(objective, k, best.point, regressions[k], repeats)
    if misfit > max(_REAL_MISFIT * expected, _NEGLIGIBLE):
        return [
            f"{source} strays from the refined model by {misfit:.1%} rms, where replicas stray by "
            f"{expected:.1%}. So the simulated gas is not the measured one, and the intervals are "
            "not to be trusted: check the walls, the fixed values and the contact law."
        ]
    ratio = noise_ratios(problem.trials, objective, best.point, regressions)[k]
    if ratio * (1 / repeats + regressions[k].leverage) > _TOO_QUIET:
        return [
            f"{source} is smoother than a replica, whose noise is in the errors. If it is the mean "
            "of several runs, give their number as repeats, which narrows the intervals."
        ]
    return []
