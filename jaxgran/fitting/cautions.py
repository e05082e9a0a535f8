"""The sentences with which a fit says what its numbers do not."""

import math

import numpy as np

from ..model.contact import enskog_contact_values
from ..model.names import DENSITY_KINDS, PAIR_KINDS, Parameter, parse_parameter
from ..model.parameters import Setup
from .objective import Objective
from .problem import Problem
from .uncertainty import Uncertainty

_FAR_OFF = 0.05  # in ln(model/measured)
_CHI_MATTERS = 0.01

BIAS = (
    "The errors are statistical. The Maxwellian theory's own bias is not in them and is often "
    "larger: about 0.01 in alpha and up to 0.06 in beta. "
)
REFINE = "Remove it with --refine (refine=True)."
NO_REFINE = "--refine removes it for long-time states, but not for a time series."


def misfit_cautions(
    problem: Problem, objective: Objective, misfit: np.ndarray, chi2: float, found: Uncertainty
) -> list[str]:
    weights, noise = objective.weights, found.noise
    pulls = np.nan_to_num(np.abs(misfit / weights.sigma))
    order = np.unravel_index(np.argsort(-pulls, axis=None)[:3], pulls.shape)
    names = list(problem.data.values)
    worst = "; ".join(
        f"row {problem.data.rows[r]}, {names[c]}: the model is off by {misfit[r, c]:+.2%}"
        + (f" ({pulls[r, c]:.1f}σ)" if weights.known else "")
        for r, c in zip(*order, strict=True)
        if pulls[r, c] > 0
    )
    size = math.sqrt(np.nanmean(misfit**2))
    unreachable = (
        size > (_FAR_OFF if found.dof else 1e-4) or np.nanmax(np.abs(misfit)) > 4 * _FAR_OFF
    )
    sentences = []
    if noise.widened:
        sentences.append(
            f"χ²/dof = {chi2 / max(found.dof, 1):.3g} is far above 1, so the errors were widened "
            f"by a factor of {math.sqrt(noise.variance):.3g}."
            + f" Worst: {worst}."
            * (not unreachable)
        )
    if unreachable and (noise.widened or not weights.known):
        sentences.append(
            "No values of the free parameters reach these data; check the geometry, the drive and "
            f"the fixed values. Worst: {worst}."
        )
    if math.isnan(noise.variance) and not found.undetermined.all():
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
        if drive is not None and gas.geometry.d_rot:
            remedies.append("further values of rotational_share, above 0")
        remedies.append("a time series of Ttr and Trot" if gas.geometry.d_rot else "a time series")
    return remedies or ["a longer run with every temperature, started far from its long-time state"]


def parameter_cautions(
    problem: Problem,
    setup: Setup,
    values: dict[str, float],
    undetermined: tuple[str, ...],
    at_bound: tuple[str, ...],
    alternatives: tuple[dict[str, float], ...],
) -> list[str]:
    sentences = []
    if undetermined:
        remedies = _remedies(problem, setup, [parse_parameter(name) for name in undetermined])
        sentences.append(
            f"The data do not determine {', '.join(undetermined)}: other values fit as well. Fix "
            f"a parameter, or measure {', or '.join(remedies)}."
        )
    sentences += [
        f"{name} = {values[name]:.6g} is at its bound, so its interval is one-sided and its error "
        "is only a rough guide."
        for name in at_bound
    ]
    if alternatives:
        sentences.append(
            f"{len(alternatives)} other solution(s) fit about as well (see alternatives). The "
            "errors and intervals describe only the one that is reported."
        )
    return sentences


def assumption_cautions(problem: Problem, setup: Setup) -> list[str]:
    """Defaults that matter here, and settings that had no effect."""
    gas, sentences = setup[0], []
    named = [parse_parameter(n) for n in (*problem.fixed, *problem.free, *problem.data.parameters)]
    kinds = {parameter.kind for parameter in named}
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
