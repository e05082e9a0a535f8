"""A fit as text."""

import itertools
import math
from typing import Any

import numpy as np

from ..text_output import aligned, gas_lines, like_error, with_error

_MOST_ROWS = 12


def _estimate(fit: Any, name: str) -> str:
    return (
        "undetermined"
        if name in fit.undetermined
        else with_error(fit.values[name], fit.errors[name])
    )


def _parameter_lines(fit: Any) -> list[str]:
    before = [] if fit.plain is None else [fit.plain]
    rows = [["", *(["plain", "refined"] if before else ["value"]), "95% interval", ""]]
    for name, ends in fit.intervals.items():
        known = name not in fit.undetermined and not math.isnan(ends[0])
        interval = " to ".join(like_error(end, fit.errors[name]) for end in ends) if known else ""
        remark = "at its bound" * (name in fit.at_bound)
        rows.append([name, *(_estimate(each, name) for each in (*before, fit)), interval, remark])
    return aligned(rows)


def _quality_lines(fit: Any) -> list[str]:
    misfit = math.sqrt(np.nanmean(np.square(list(fit.residuals.values()))))
    if fit.weighted:
        quality = f"χ²/dof = {fit.chi2:.4g}/{fit.dof}" + f" = {fit.chi2_per_dof:.3g}" * (
            fit.dof > 0
        )
    else:
        quality = f"dof = {fit.dof}" + ", errors from the scatter" * (fit.dof > 0)
    lines = [f"  {quality}, rms misfit {misfit:.2%}"]
    names = list(fit.values)
    pairs = [
        (fit.correlation[i, j], names[i], names[j])
        for i, j in itertools.combinations(range(len(names)), 2)
    ]
    strongest = sorted((p for p in pairs if not math.isnan(p[0])), key=lambda p: -abs(p[0]))[:3]
    lines += [f"  correlation of {a} and {b}: {value:+.2f}" for value, a, b in strongest]
    for other in fit.alternatives:
        lines.append("  also fits: " + ", ".join(f"{k} = {v:.6g}" for k, v in other.items()))
    return lines


def _residual_lines(fit: Any) -> list[str]:
    data, misfit = fit.data, np.transpose(list(fit.residuals.values()))
    worst = np.argsort(-np.nan_to_num(np.abs(misfit)).max(axis=1), kind="stable")
    shown = np.sort(worst[: len(data) if len(data) <= _MOST_ROWS else 5])
    conditions = {k: column for k, column in data.parameters.items() if np.ptp(column) > 0}
    conditions = conditions if data.time is None else {"time": data.time}
    rows = [["row", *conditions, *fit.residuals]]
    for r in shown:
        cells = ["" if math.isnan(x) else f"{x:+.2%}" for x in misfit[r]]
        rows.append(
            [str(data.rows[r]), *(f"{column[r]:.6g}" for column in conditions.values()), *cells]
        )
    title = "Residuals, ln(model/measured)" + f", in the {len(shown)} worst rows" * (
        len(shown) < len(data)
    )
    return [title, *aligned(rows)]


def summary_lines(fit: Any) -> list[str]:
    data = fit.data
    varying = [name for name, column in data.parameters.items() if np.ptp(column) > 0]
    kind = "long-time state" if data.time is None else "time"
    title = f"Fit to {len(data)} {kind}{'s' * (len(data) > 1)} from {data.source}"
    title += f", refined in {fit.rounds} round(s) of simulation" * (fit.plain is not None)
    assumed = gas_lines(fit.gas, fit.drive, omit=[*fit.values, *varying])
    assumed += [f"  {', '.join(varying)}: from the table, row by row"] * bool(varying)
    initial = ", ".join(f"{name} = {value:.6g}" for name, value in fit.initial.items())
    assumed += [f"  fitted start: {initial}"] * bool(initial)
    if data.conventions:
        assumed += ["", "How the table was read", *(f"  {line}" for line in data.conventions)]
    sections = [title], _parameter_lines(fit), _quality_lines(fit), assumed, _residual_lines(fit)
    return [line for section in sections for line in ("", *section)][1:]
