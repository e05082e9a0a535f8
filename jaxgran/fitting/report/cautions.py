"""The sentences with which a fit says what its numbers do not."""

import itertools
import math
from typing import Any

import numpy as np

from ...closures.choice import as_closure
from ...language import spelled
from ...model.composition import enskog_contact_values
from ...model.mixture import Mixture
from ...model.names import parse_parameter
from ..search.minima import Solver
from ..trials.misfit import smooth_misfits
from ..trials.problem import Problem
from ..trials.trial import PosedTrial
from ..uncertainty.agreement import worst_disagreement
from ..uncertainty.allowances import DENSITY, WALLS
from ..uncertainty.drift import estimates_noise
from ..uncertainty.intervals import Estimate
from .contacts import contact_cautions, wall_cautions
from .result import Fit

_FAR_OFF = 0.05  # in ln(model/measured)
_CHI_MATTERS = 0.01
# A curve is poor if its rms misfit is this many times that of plain least squares, and above this.
_POOR_CURVE, _VISIBLE = 2.5, 0.02
_DOMINANT = {
    WALLS: "the error of the theory of walls, which is only a guide",
    DENSITY: "the error of the Boltzmann equation at this density",
}


def all_cautions(fit: Fit, solver: Solver, refinement: Any) -> tuple[str, ...]:
    """The gravest first."""
    estimate = fit._estimate
    setups = [trial.setup(0, fit.values) for trial in estimate.problem.trials]
    each = list(zip(estimate.problem.trials, setups, estimate.predictions, strict=True))
    closing = [] if refinement is None else refinement.cautions
    return (
        *_optimiser_cautions(fit, solver),
        *_of_trials(fit, [[trial._distrust] if trial._distrust else [] for trial in fit.trials]),
        *_of_trials(fit, [trial.setting_cautions(setup, run) for trial, setup, run in each]),
        *_of_trials(fit, [list(trial.data.warnings) for trial in fit.trials]),
        *closing,
        *_of_trials(fit, [_curve_cautions(fit, k) for k in range(len(each))]),
        *_agreement_cautions(fit),
        *_parameter_cautions(fit, setups),
        *contact_cautions(fit.sticking, fit.intervals),
        *wall_cautions(fit),
        *_misfit_cautions(fit),
        *_of_trials(fit, [_assumptions(trial, setup[0]) for trial, setup, _ in each]),
        *_assumed_errors(estimate.problem),
        *_dominant_allowance(estimate),
        _bias_caution(estimate.problem, refinement),
    )


def _of_trials(fit: Fit, sentences: list[list[str]]) -> list[str]:
    """Each sentence once, behind the names of its trials unless it is about all."""
    said = []
    for sentence in dict.fromkeys(itertools.chain(*sentences)):
        about = [
            t.data.source for t, own in zip(fit.trials, sentences, strict=True) if sentence in own
        ]
        said.append(sentence if len(about) == len(sentences) else f"{'; '.join(about)}: {sentence}")
    return said


def _closure_option() -> str:
    return spelled(python='closure="gaussian-sum"', command="--closure gaussian-sum")


def _refine_option() -> str:
    return spelled(python="refine=True", command="--refine")


def _optimiser_cautions(fit: Fit, solver: Solver) -> list[str]:
    best, name = fit._estimate.best, f"The optimiser, {fit.optimizer},"
    short = f"stopped {best.shortfall:.3g} errors from the minimum"
    if not best.converged:
        reason = short if best.shortfall and not solver.polish else "did not converge"
        return [f"{name} {reason}; do not trust these values."]
    if best.shortfall > 1:
        return [
            f"{name} {short}. These values are the work of the polish by Levenberg–Marquardt "
            "steps; polish=False shows where the optimiser ends."
        ]
    return []


def _bias_caution(problem: Problem, refinement: Any) -> str:
    """What the errors hold, and what they leave out."""
    trials = problem.trials
    law = "the fitted law of contact"
    if not trials[0].has("alpha_exponent"):
        law = (
            "constant alpha, beta and friction"
            if trials[0].has("friction")
            else "constant alpha and beta"
        )
    if refinement is not None:
        gas = "hard grains" if trials[0].gas.box is not None else "a homogeneous, dilute gas"
        assumed = (
            f" They still assume {gas} with {law}." if refinement.label == "simulation" else ""
        )
        return (
            f"The theory's bias was removed by {refinement.label}, whose noise is in the errors."
            + assumed
        )
    closure = as_closure(problem.closure, trials[0].gas)
    if closure.error is not None:
        return (
            "The errors include the closure's own, as measured on simulations. They assume a "
            f"homogeneous gas with {law}."
        )
    return (
        "The errors take the Maxwellian theory as true. Its bias is not in them and may be larger: "
        f"{closure.bias}. Remove nearly all of it with {_closure_option()}, or by simulation with "
        f"{_refine_option()}."
    )


def _dominant_allowance(estimate: Estimate) -> list[str]:
    total = estimate.statistical + sum(estimate.systematic.values())
    allowances = {k: estimate.systematic[k] for k in _DOMINANT if k in estimate.systematic}
    shares = np.nan_to_num(sum(allowances.values()) / np.where(total > 0, total, np.nan))
    names = [name for name, share in zip(estimate.values, shares, strict=True) if share > 0.5]
    if not names:
        return []
    source = max(allowances, key=lambda k: np.nansum(allowances[k] / total))
    remedy = f"Simulate your own gas with {_refine_option()}, or with your program and " + spelled(
        python="refine=simulator", command="--refine-with"
    )
    if any(trial.gas.box is None for trial in estimate.problem.trials):
        box = spelled(python='Mixture(box=Box(size, "periodic"))', command="--box periodic")
        remedy = f"Give the box, as in {box}, and simulate your own gas with {_refine_option()}"
    return [
        f"Most of the error of {', '.join(names)} is an allowance for {_DOMINANT[source]}. "
        f"{remedy}."
    ]


def _curve_cautions(fit: Fit, k: int) -> list[str]:
    """A run's drift takes any slow misfit for noise, so this is what notices one."""
    estimate = fit._estimate
    trial, least = estimate.problem.trials[k], estimate.least_misfits[k]
    misfit, closest, sentences = fit.trials[k].misfit, math.sqrt(np.nanmean(least**2)), []
    if misfit > max(_POOR_CURVE * closest, _VISIBLE):
        sentences.append(
            f"The fitted curve is {misfit:.1%} rms from the data, where plain least squares "
            f"reaches {closest:.1%}: the fit took a slow misfit for noise that the run remembers. "
            "Look at the residuals, and check the start, the fixed values and the first rows."
        )
    excesses = smooth_misfits(trial, least, estimate.predictions[k].collisions)
    # Replicas are the better test, and the theory of walls is known to be off.
    if not excesses or fit.trials[k]._band is not None or trial.gas.has_walls:
        return sentences
    causes = [] if trial.has("friction") else ["friction"]
    causes += ["walls", "clusters"]
    causes += [] if trial.has("alpha_exponent") else ["a restitution that depends on the speed"]
    advice = f"Look for {', '.join(causes[:-1])}, or {causes[-1]}."
    if as_closure(fit.closure, trial.gas).error is None and not fit.rounds:
        advice = (
            f"The Maxwellian theory itself errs by a few percent: try {_closure_option()}. {advice}"
        )
    return [
        *sentences,
        f"The residuals are larger than a finite gas explains: {'; '.join(excesses)}. So the model "
        f"misses something, and the intervals are not to be trusted. {advice}",
    ]


def _agreement_cautions(fit: Fit) -> list[str]:
    trials, sentences = fit._estimate.problem.trials, []
    sources = [trial.data.source for trial in trials]
    for first, second in itertools.combinations(trials, 2):
        if np.array_equal(first.measured, second.measured, equal_nan=True):
            sentences = [
                f"{first.data.source} and {second.data.source} hold the same numbers. If they are "
                "one measurement it counts twice, and the errors are too small."
            ]
    if (found := worst_disagreement(fit._estimate)) is None:
        return sentences
    gain = f"values of its own would lower χ² by {found.reduction:.3g}"
    if len(trials) == 2:
        claim = f"{sources[0]} and {sources[1]} disagree: {gain.replace('its', 'their')}"
    else:
        unknowns = fit._estimate.objective.unknowns
        values = unknowns.free_values(np.clip(found.point, *unknowns.bounds))
        rest = ", ".join(f"{name} ≈ {value:.4g}" for name, value in values.items())
        claim = f"{sources[found.trial]} disagrees with the other trials: {gain}. They give {rest}"
    return [*sentences, f"{claim}. Check the settings; the joint values are a compromise."]


def _worst_cells(fit: Fit) -> str:
    estimate, cells = fit._estimate, []
    misfit = np.transpose(list(fit.residuals.values()))
    sigma = np.concatenate([term.weights.sigma for term in estimate.objective.loss.terms])
    sources = [t.data.source for t in fit.trials for _ in t.data.rows] if fit.trials[1:] else None
    pulls = np.nan_to_num(np.abs(misfit / sigma))
    rows, columns = np.unravel_index(np.argsort(-pulls, axis=None)[:3], pulls.shape)
    for r, c in zip(rows, columns, strict=True):
        if pulls[r, c] > 0:
            place = (f"{sources[r]}, " if sources else "") + f"row {fit.data.rows[r]}"
            cell = f"{place}, {list(fit.residuals)[c]}: the model is off by {misfit[r, c]:+.2%}"
            cells.append(f"{cell} ({pulls[r, c]:.1f}σ)" if fit.weighted else cell)
    return f"Worst: {'; '.join(cells)}."


def _misfit_cautions(fit: Fit) -> list[str]:
    estimate, sentences = fit._estimate, []
    noise, least = estimate.noise, np.concatenate(estimate.least_misfits)
    if noise.widened:
        sentences.append(
            f"χ²/dof = {fit.chi2 / max(fit.dof, 1):.3g} is far above 1, so the errors were "
            f"widened by a factor of {math.sqrt(noise.variance):.3g}."
        )
    size, largest = math.sqrt(np.nanmean(least**2)), np.nanmax(np.abs(least))
    far_off = size > (_FAR_OFF if fit.dof else 1e-4) or largest > 4 * _FAR_OFF
    has_replicas = all(trial._band is not None for trial in fit.trials)
    if far_off and not has_replicas and (noise.widened or not fit.weighted):
        sentences.append(
            "No values of the free parameters reach these data; check the geometry, the drive and "
            "the fixed values."
        )
    if sentences:
        sentences[-1] += " " + _worst_cells(fit)
    if noise.is_unknown and estimate.determined.size:
        sentences.append(
            "No errors can be given: the table has no _err columns, and no measurements to spare "
            "from which to estimate the noise."
        )
    return sentences


def _parameter_cautions(fit: Fit, setups: list[Any]) -> list[str]:
    sentences = []
    if fit.undetermined:
        parameters = [*map(parse_parameter, fit.undetermined)]
        each = zip(fit._estimate.problem.trials, setups, strict=True)
        remedies = dict.fromkeys(
            r for trial, setup in each for r in trial.remedies(parameters, setup)
        )
        sentences.append(
            f"The data do not determine {', '.join(fit.undetermined)}: other values fit as well. "
            f"Fix a parameter, or measure {', or '.join(remedies)}."
        )
    sentences += [
        f"{name} = {fit.values[name]:.6g} is at its bound, so its interval is one-sided and "
        "its error is only a rough guide."
        for name in fit.at_bound
    ]
    if fit.alternatives:
        sentences.append(
            f"{len(fit.alternatives)} other solution(s) fit about as well (see alternatives). "
            "The intervals span them all, but the errors describe only the one that is reported."
        )
    return sentences


def _assumptions(trial: PosedTrial, gas: Mixture) -> list[str]:
    """Defaults that matter here, and settings that had no effect."""
    kinds, sentences = trial.named_kinds, []
    default_chi = "chi" not in kinds and gas.given_chi is not None and (gas.chi == 1).all()
    filled, unit_density = float(gas.packing_fraction), (np.asarray(gas.density) == 1).all()
    # Densities given as shares of 1 say nothing about how crowded the gas is.
    stated = "packing_fraction" in kinds or (filled < 0.5 and not unit_density)
    if default_chi and stated and gas.geometry.d_tr <= 3:
        chi = np.asarray(enskog_contact_values(gas.geometry, gas.density, gas.diameter))
        # Settled ratios of an endless gas feel only how the pairs' values differ.
        if chi.max() / (1 if trial.is_run or gas.has_walls else chi.min()) - 1 > _CHI_MATTERS:
            sentences.append(
                f"At a packing fraction of {filled:.3g} the contact value chi is up to "
                f"{chi.max():.3f}, but it was left at 1, which biases the theory. Set chi=enskog."
            )
    sentences += [
        f"The value set for {name} was not used: the table has a column for each species."
        for name in trial.fixed
        if all(f"{name}_{i + 1}" in trial.data.parameters for i in range(gas.n_species))
    ]
    return sentences


def _assumed_errors(problem: Problem) -> list[str]:
    lacking = sum(
        np.sum((trial.measured > 0) & np.isnan(trial.relative_errors))
        for trial in problem.trials
        if trial.data.errors or not estimates_noise(trial)
    )
    if not lacking or problem.largest_error is None:
        return []
    return [
        f"{lacking} measurement(s) have no error, and were given the largest relative one that "
        f"there is, {problem.largest_error:.2g}."
    ]
