"""A fit as text."""

import itertools
import math
from typing import Any

import numpy as np

from ...closures.choice import MAXWELLIAN
from ...text_output import aligned, gas_lines, like_error, with_error

_MOST_ROWS, _WORST_ROWS = 12, 5
_MOST_CORRELATIONS = 3


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _title(fit: Any) -> str:
    kind = "long-time state" if fit.data.time is None else "time"
    title = f"Fit to {_counted(len(fit.data), kind)} from {fit.data.source}"
    if fit.closure != MAXWELLIAN:
        title += f", with the {fit.closure} closure"
    if fit.rounds:
        title += f", refined in {fit.rounds} round(s) of simulation"
    return title


def _value(fit: Any, name: str) -> str:
    if name in fit.undetermined:
        return "undetermined"
    return with_error(fit.values[name], fit.errors[name])


def _interval(fit: Any, name: str) -> str:
    (low, high), error = fit.intervals[name], fit.errors[name]
    if name in fit.undetermined or math.isnan(low):
        return ""
    if math.isinf(high):
        return f"above {low:.3g}"
    return f"{like_error(low, error)} to {like_error(high, error)}"


def _parameter_lines(fit: Any) -> list[str]:
    if fit.plain is None:
        shown = {"value": fit}
    elif fit.rounds:
        shown = {"plain": fit.plain, "refined": fit}
    else:
        shown = {"Maxwellian": fit.plain, "with the closure": fit}
    rows = [["", *shown, "95% interval", ""]]
    for name in fit.values:
        remark = "at its bound" if name in fit.at_bound else ""
        rows.append(
            [name, *(_value(each, name) for each in shown.values()), _interval(fit, name), remark]
        )
    return aligned(rows)


def _quality(fit: Any) -> str:
    if fit.weighted:
        quality = f"χ²/dof = {fit.chi2:.4g}/{fit.dof}"
        return f"{quality} = {fit.chi2_per_dof:.3g}" if fit.dof else quality
    return f"dof = {fit.dof}, errors from the scatter" if fit.dof else "dof = 0"


def _quality_lines(fit: Any) -> list[str]:
    misfit = math.sqrt(np.nanmean(np.square(list(fit.residuals.values()))))
    lines = [f"  {_quality(fit)}, rms misfit {misfit:.2%}"]
    correlations = {
        f"{first} and {second}": fit.correlation[i, j]
        for (i, first), (j, second) in itertools.combinations(enumerate(fit.values), 2)
        if not math.isnan(fit.correlation[i, j])
    }
    strongest = sorted(correlations, key=lambda pair: -abs(correlations[pair]))
    for pair in strongest[:_MOST_CORRELATIONS]:
        lines.append(f"  correlation of {pair}: {correlations[pair]:+.2f}")
    for other in fit.alternatives:
        lines.append(f"  also fits: {_assignments(other)}")
    return lines


def _assignments(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _gas_lines(fit: Any) -> list[str]:
    varying = fit._estimate.problem.varying_columns()
    lines = gas_lines(fit.gas, fit.drive, omit=[*fit.values, *varying])
    if varying:
        lines.append(f"  {', '.join(varying)}: from the table, row by row")
    if fit.sticking is not None:
        lines.append(f"  {fit.sticking:.0%} of the collisions stick, and the others slide")
    return lines


def _run_lines(fit: Any) -> list[str]:
    """What a time series implies, so that a slip of units shows."""
    if fit.data.time is None:
        return []
    fitted = {k: v for k, v in fit.initial.items() if k in fit._estimate.landscape.unknowns.names}
    given = {k: v for k, v in fit.initial.items() if k not in fitted}
    starts = {"fitted start": fitted, "given start": given}
    speeds = [
        math.sqrt(fit.gas.geometry.d_tr * fit.initial[f"Ttr{i + 1}"] / mass)
        for i, mass in enumerate(np.asarray(fit.gas.mass))
    ]
    return [
        f"Run: {fit.collisions:.3g} collisions per grain in a time of {np.ptp(fit.data.time):.6g}",
        *(f"  {label}: {_assignments(values)}" for label, values in starts.items() if values),
        f"  rms speed at the start: {', '.join(f'{speed:.4g}' for speed in speeds)}",
    ]


def _reading_lines(fit: Any) -> list[str]:
    if not fit.data.conventions:
        return []
    return ["How the table was read", *(f"  {line}" for line in fit.data.conventions)]


def _residual_lines(fit: Any) -> list[str]:
    data, misfit = fit.data, np.transpose(list(fit.residuals.values()))
    title, shown = "Residuals, ln(model/measured)", np.arange(len(data))
    if len(data) > _MOST_ROWS:
        worst = np.argsort(-np.nan_to_num(np.abs(misfit)).max(axis=1), kind="stable")
        title, shown = f"{title}, in the {_WORST_ROWS} worst rows", np.sort(worst[:_WORST_ROWS])
    conditions = fit._estimate.problem.varying_columns()
    if data.time is not None:
        conditions = {"time": data.time}
    rows = [["row", *conditions, *fit.residuals]]
    for r in shown:
        where = [f"{column[r]:.6g}" for column in conditions.values()]
        cells = ["" if math.isnan(x) else f"{x:+.2%}" for x in misfit[r]]
        rows.append([str(data.rows[r]), *where, *cells])
    return [title, *aligned(rows)]


def summary_lines(fit: Any) -> list[str]:
    lines = [_title(fit)]
    sections = (
        _parameter_lines,
        _quality_lines,
        _gas_lines,
        _run_lines,
        _reading_lines,
        _residual_lines,
    )
    for section in sections:
        if found := section(fit):
            lines += ["", *found]
    return lines
