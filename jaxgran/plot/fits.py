"""Figures of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..fitting.report.result import Fit
from ..model.checks import range_of
from ..model.names import parse_parameter
from .canvas import log_scale_if_wide, new_axes, symbol

# The rise of χ² that encloses these shares of the probability of two parameters.
_CONTOURS = {2.30: "68%", 5.99: "95%", 11.83: "99.7%"}
_POINTS = 41


def fit(result: Fit, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """The data as points and the fitted model as lines, with the residuals below.

    Args:
        result: The result of `jaxgran.fit`.
        axes: Two axes: for the values and for the residuals.
    """
    top, bottom = new_axes(2, sharex=True, height_ratios=(3, 1)) if axes is None else axes
    data = result.data
    varying = {name: column for name, column in data.parameters.items() if np.ptp(column) > 0}
    if data.time is not None:
        varying = {"time": data.time}
    label, x = next(iter(varying.items())) if len(varying) == 1 else ("row", data.rows)
    order = np.argsort(x)
    for k, (name, measured) in enumerate(data.values.items()):
        misfit, errors = result.residuals[name], data.errors.get(name)
        points: dict[str, Any] = {"fmt": "o", "color": f"C{k}", "markersize": 4}
        top.errorbar(x, measured, errors, label=symbol(name), **points)
        shown = order[~np.isnan(misfit[order])]
        marker = "_" if len(shown) < 10 else ""
        top.plot(x[shown], (measured * np.exp(misfit))[shown], color=f"C{k}", marker=marker)
        relative = (
            None if errors is None else 100 * errors / np.where(measured > 0, measured, np.nan)
        )
        bottom.errorbar(x, 100 * misfit, relative, **points)
    log_scale_if_wide(top)
    top.set_ylabel("data (points), model (lines)")
    top.margins(y=0.2)  # room for the legend
    top.legend(loc="upper center", ncols=4, frameon=False, columnspacing=0.8, handletextpad=0.1)
    bottom.axhline(0, color="0.5", linewidth=0.8)
    bottom.set(xlabel=symbol(label), ylabel="residual (%)")
    return top, bottom


def _window(result: Fit, name: str) -> np.ndarray:
    """Some intervals around the value and its alternatives, within the allowed range."""
    allowed = range_of(parse_parameter(name).kind, result.gas.geometry)
    value, (low, high) = result.values[name], result.intervals[name]
    floor, ceiling = (value / 10, value * 10) if np.isinf(allowed.high) else allowed[:2]
    reach = (
        max(high - low, 1e-6 * (ceiling - floor)) if np.isfinite(high - low) else ceiling - floor
    )
    centres = [value, *(other[name] for other in result.alternatives)]
    margin = 1e-4 * (ceiling - floor)
    ends = max(min(centres) - 1.3 * reach, floor + margin), min(max(centres) + 1.3 * reach, ceiling)
    return np.linspace(min(ends[0], value), ends[1], _POINTS)


def landscape(result: Fit, ax: Axes | None = None, names: Sequence[str] | None = None) -> Axes:
    """The rise of χ² over two free parameters, with the joint confidence contours.

    Args:
        result: The result of `jaxgran.fit`.
        ax: The axes to draw on.
        names: Two free names. The default is the first two, usually α and β.
    """
    names = list(result.values)[:2] if names is None else list(names)
    if len(set(names)) != 2 or not set(names) <= set(result.values):
        raise ValueError(f"names must be two of the free names {list(result.values)}; got {names}")
    ax = ax or new_axes()
    x, y = (_window(result, name) for name in names)
    rise = result.delta_chi2(**{names[0]: x[None, :], names[1]: y[:, None]})
    norm = LogNorm(0.3, max(np.nanmax(rise), 30))
    mesh = ax.pcolormesh(x, y, rise.clip(0.3), norm=norm, cmap="Blues_r", shading="gouraud")
    ax.figure.colorbar(mesh, ax=ax, label=r"$\Delta\chi^2$")
    ax.clabel(ax.contour(x, y, rise, list(_CONTOURS), colors="k", linewidths=0.9), fmt=_CONTOURS)
    for k, values in enumerate((result.values, *result.alternatives)):
        ax.plot(*(values[name] for name in names), "o" if k else "+", color="C1", markersize=9)
    ax.locator_params(nbins=5)
    ax.set(xlabel=symbol(names[0]), ylabel=symbol(names[1]))
    return ax
