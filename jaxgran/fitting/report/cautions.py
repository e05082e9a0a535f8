"""The sentences with which a fit says what its numbers do not."""

import math
from typing import Any

import numpy as np

from ...closures.choice import MAXWELLIAN
from ...language import spelled
from ...model.contact import enskog_contact_values
from ...model.drive import noise_of
from ...model.names import DENSITY_KINDS, PAIR_KINDS, Parameter, parse_parameter
from ...model.parameters import Setup
from ...states.reliability import (
    MOST_COOLING,
    cools_with_friction,
    why_evolution_is_unreliable,
    why_state_is_unreliable,
)
from ...tables.columns import listed_rows
from ..loss.problem import Problem
from ..uncertainty.intervals import Estimate

_FAR_OFF = 0.05  # in ln(model/measured)
_CHI_MATTERS = 0.01

NOT_CONVERGED = "The optimiser did not converge; do not trust these values."


def closure_option() -> str:
    return spelled(python='closure="gaussian-sum"', command="--closure gaussian-sum")


def bias_caution(problem: Problem, refined: bool) -> str:
    """What the errors hold, and what they leave out."""
    contacts = "alpha, beta and friction" if problem.has_friction else "alpha and beta"
    assumed = f"assume a homogeneous, dilute gas with constant {contacts}."
    if refined:
        return (
            "The theory's bias was removed by simulation, whose noise is in the errors. They "
            f"still {assumed}"
        )
    if problem.closure != MAXWELLIAN:
        return f"The errors include the closure's own, as measured on simulations. They {assumed}"
    remedy = f"Remove nearly all of it with {closure_option()}"
    if not problem.is_series:
        remedy += f", or by simulation with {spelled(python='refine=True', command='--refine')}"
    return (
        "The errors are statistical. The Maxwellian theory's own bias is not in them and is often "
        f"larger: about 0.01 in alpha and up to 0.06 in beta. {remedy}."
    )


def reliability_cautions(problem: Problem, setup: Setup, states: Any) -> list[str]:
    """Why the theory does not trust itself at the fitted values, if it does not."""
    if np.all(states.reliable):
        return []
    if problem.is_series:
        first_species = states.t_tr[:, 0]
        cooling = first_species.max() / first_species[-1]
        reason = why_evolution_is_unreliable(*setup, problem.closure, cooling)
        if cools_with_friction(*setup) and cooling > MOST_COOLING:
            rows = spelled(python="Measurements.take", command="--rows FIRST:LAST")
            reason += f" Choose the rows with {rows}."
        return [reason]
    if cools_with_friction(*setup):
        return [
            "These are ratios of a cooling gas with friction, which may never settle: fast "
            "spinners are left behind, and Trot/Ttr can grow without bound. So do not trust this "
            "fit. Fit a time series of Ttr and Trot (a table with a time column), or driven states."
        ]
    rows = listed_rows(problem.data.rows[~states.reliable])
    return [f"In {rows}: {why_state_is_unreliable(*setup)}"]


def _worst_cells(estimate: Estimate, misfit: np.ndarray) -> str:
    data, weights = estimate.problem.data, estimate.landscape.weights
    pulls = np.nan_to_num(np.abs(misfit / weights.sigma))
    rows, columns = np.unravel_index(np.argsort(-pulls, axis=None)[:3], pulls.shape)
    cells = []
    for r, c in zip(rows, columns, strict=True):
        if pulls[r, c] > 0:
            name = list(data.values)[c]
            cell = f"row {data.rows[r]}, {name}: the model is off by {misfit[r, c]:+.2%}"
            cells.append(f"{cell} ({pulls[r, c]:.1f}σ)" if weights.known else cell)
    return f"Worst: {'; '.join(cells)}."


def misfit_cautions(estimate: Estimate, misfit: np.ndarray) -> list[str]:
    noise, dof, sentences = estimate.noise, estimate.dof, []
    if noise.widened:
        sentences.append(
            f"χ²/dof = {estimate.best.chi2 / max(dof, 1):.3g} is far above 1, so the errors were "
            f"widened by a factor of {math.sqrt(noise.variance):.3g}."
        )
    least = estimate.least_misfit
    size, largest = math.sqrt(np.nanmean(least**2)), np.nanmax(np.abs(least))
    far_off = size > (_FAR_OFF if dof else 1e-4) or largest > 4 * _FAR_OFF
    if far_off and (noise.widened or not estimate.landscape.weights.known):
        sentences.append(
            "No values of the free parameters reach these data; check the geometry, the drive and "
            "the fixed values."
        )
    if sentences:
        sentences[-1] += " " + _worst_cells(estimate, misfit)
    if noise.is_unknown and estimate.determined.size:
        sentences.append(
            "No errors can be given: the table has no _err columns, and no measurements to spare "
            "from which to estimate the noise."
        )
    return sentences


def _remedies(problem: Problem, setup: Setup, parameters: list[Parameter]) -> list[str]:
    kinds, (gas, drive) = {p.kind for p in parameters}, setup
    remedies = []
    if not problem.is_series and kinds & {"power", *DENSITY_KINDS, "chi"}:
        remedies.append(
            "a time series of absolute temperatures, since ratios do not feel a common scale"
        )
    if kinds - {"power", *DENSITY_KINDS, "chi"} and not problem.is_series:
        if gas.n_species > 1:
            each_pair = any(p.kind in PAIR_KINDS and p.index for p in parameters)
            remedies.append(
                "several compositions (fraction_1)" if each_pair else "further temperatures"
            )
        if noise_of(drive) is not None and gas.geometry.d_rot:
            remedies.append("further values of rotational_share, above 0")
        remedies.append("a time series of Ttr and Trot" if gas.geometry.d_rot else "a time series")
    return remedies or ["a longer run with every temperature, started far from its long-time state"]


def parameter_cautions(
    estimate: Estimate, setup: Setup, undetermined: tuple[str, ...], at_bound: tuple[str, ...]
) -> list[str]:
    sentences = []
    if undetermined:
        remedies = _remedies(estimate.problem, setup, [*map(parse_parameter, undetermined)])
        sentences.append(
            f"The data do not determine {', '.join(undetermined)}: other values fit as well. Fix "
            f"a parameter, or measure {', or '.join(remedies)}."
        )
    sentences += [
        f"{name} = {estimate.values[name]:.6g} is at its bound, so its interval is one-sided and "
        "its error is only a rough guide."
        for name in at_bound
    ]
    if estimate.alternatives:
        sentences.append(
            f"{len(estimate.alternatives)} other solution(s) fit about as well (see alternatives). "
            "The errors and intervals describe only the one that is reported."
        )
    return sentences


def assumption_cautions(problem: Problem, setup: Setup) -> list[str]:
    """Defaults that matter here, and settings that had no effect."""
    gas, sentences = setup[0], []
    kinds = problem.named_kinds
    unit_density = bool((np.asarray(gas.density) == 1).all())
    if problem.is_series and unit_density and not kinds & set(DENSITY_KINDS):
        sentences.append(
            "The density is 1, the default. A time series needs the true density or packing "
            "fraction, which sets the collision rate."
        )
    default_chi = "chi" not in kinds and gas.given_chi is not None and (gas.chi == 1).all()
    filled = float(gas.packing_fraction)
    # Densities given as shares of 1 say nothing about how crowded the gas is.
    stated = "packing_fraction" in kinds or (filled < 0.5 and not unit_density)
    if default_chi and stated and gas.geometry.d_tr <= 3:
        chi = np.asarray(enskog_contact_values(gas.geometry, gas.density, gas.diameter))
        if chi.max() / (1 if problem.is_series else chi.min()) - 1 > _CHI_MATTERS:
            sentences.append(
                f"At a packing fraction of {filled:.3g} the contact value chi is up to "
                f"{chi.max():.3f}, but it was left at 1, which biases the fit. Set chi=enskog."
            )
    columns = problem.data.parameters
    sentences += [
        f"The value set for {name} was not used: the table has a column for each species."
        for name in problem.fixed
        if all(f"{name}_{i + 1}" in columns for i in range(gas.n_species))
    ]
    return sentences
