"""Figures of a fit."""

import itertools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.interpolate import RectBivariateSpline

from ..closures.choice import MAXWELLIAN
from ..fitting.report.curve import model_curves
from ..fitting.report.result import Fit
from ..fitting.report.speeds import restitution_curves, speed_range
from ..model.checks import range_of
from ..model.names import parse_parameter
from ..model.observables import parse_observable
from .canvas import log_scale_if_wide, new_axes, symbol

_CONTOURS = {0.68: "68%", 0.95: "95%", 0.997: "99.7%"}
_POINTS = 41
# A run or a closure takes milliseconds a point. A spline draws the valley between fewer points.
_FEW_POINTS, _SPLINE_POINTS = 17, 161
_STEEP = 100.0  # a rise far beyond the contours
_MANY_ROWS = 200


def _abscissa(result: Fit, k: int) -> tuple[str, np.ndarray]:
    """The time, or the one parameter that varies, or else the number of the row."""
    trial = result._estimate.problem.trials[k]
    conditions = trial.conditions
    return next(iter(conditions.items())) if len(conditions) == 1 else ("row", trial.data.rows)


def fit(result: Fit, axes: Any = None) -> tuple[Any, Any]:
    """The data as points and the fitted model as curves, with the residuals below.

    Where the rows lie on no curve, as when two parameters vary, a dash marks the model at each.
    After a refinement by replicas, a band shows where 95% of them lie. Several trials stand side
    by side, and the result is then the row of upper axes and the row of lower ones. Tables of
    single collisions are left to `collisions`.

    Args:
        result: The result of `jaxgran.fit`.
        axes: Two axes: for the values and for the residuals. For several trials, two such rows.
    """
    shown = [k for k, trial in enumerate(result._estimate.problem.trials) if trial.is_kinetic]
    if not (count := len(shown)):
        raise ValueError("this fit has no temperatures; draw it with plot.collisions")
    if axes is None:
        size = {} if count == 1 else {"figsize": (3.6 * count, 4.6)}
        axes = new_axes(2, ncols=count, sharex="col", height_ratios=(3, 1), **size)
    if np.size(axes) != 2 * count:
        raise ValueError(f"axes must be two rows of {count}: for the values and the residuals")
    tops, bottoms = np.reshape(axes, (2, count))
    for k, top, bottom in zip(shown, tops, bottoms, strict=True):
        trial = result.trials[k]
        _draw_trial(result, k, top, bottom)
        if count > 1:
            path, *label = trial.data.source.partition(", run ")
            name = "".join([os.path.basename(path), *label])
            top.set_title(f"{name}: {trial.misfit:.2%} rms", fontsize="medium", parse_math=False)
    tops[0].set_ylabel("data (points), model (lines)")
    bottoms[0].set_ylabel("residual (%)")
    return (tops[0], bottoms[0]) if count == 1 else (tuple(tops), tuple(bottoms))


def _draw_trial(result: Fit, k: int, top: Axes, bottom: Axes) -> None:
    trial, (label, x) = result.trials[k], _abscissa(result, k)
    fine, curves = (x, {}) if label == "row" else model_curves(result._estimate, k)
    is_one_row = len(x) == 1  # whose columns then stand side by side
    for place, (name, measured) in enumerate(trial.data.values.items()):
        x = np.array([place]) if is_one_row else x
        column = list(result.residuals).index(name)
        misfit, errors, color = trial.residuals[name], trial.data.errors.get(name), f"C{column}"
        result_of = parse_observable(name, trial.gas.geometry, trial.gas.n_species)
        magnitude = result_of.magnitude(measured)
        model = result_of.from_magnitude(magnitude * np.exp(misfit))
        points: dict[str, Any] = {"fmt": "o", "color": color, "markersize": 4}
        if trial._band is not None:
            half = 1.96 * trial._band[:, column]
            band: dict[str, Any] = {"color": color, "alpha": 0.2, "linewidth": 0}
            edges = (magnitude * np.exp(misfit + side * half) for side in (-1, 1))
            top.fill_between(x, *map(result_of.from_magnitude, edges), **band)
            bottom.fill_between(x, -100 * half, 100 * half, where=magnitude > 0, **band)
        if len(x) > _MANY_ROWS:  # pale, or they would hide the curve
            points |= {"markersize": 1.5, "alpha": 0.25, "rasterized": True}
            color = "k"
        top.errorbar(x, measured, errors, label=symbol(name), **points)
        if name in curves:
            top.plot(fine, curves[name], color=color, linewidth=1.2)
        else:
            top.plot(x, model, "_", color=color, markersize=14)
        if errors is not None:
            errors = 100 * errors / np.where(magnitude > 0, magnitude, np.nan)
        bottom.errorbar(x, 100 * misfit, errors, **points)
    log_scale_if_wide(top)
    top.margins(y=0.2)  # room for the legend
    bottom.axhline(0, color="0.5", linewidth=0.8)
    if is_one_row:
        bottom.set_xticks(range(len(trial.data.values)), map(symbol, trial.data.values))
        top.margins(x=0.15)
        return
    top.legend(loc="upper center", ncols=4, frameon=False, columnspacing=0.8, handletextpad=0.1)
    bottom.set_xlabel(symbol(label))


def restitution(result: Fit, ax: Axes | None = None) -> Axes:
    """α against the normal speed of impact, over the speeds that the data saw, with its 95% band.

    Args:
        result: A fit of a gas with an `alpha_exponent`.
        ax: The axes to draw on.
    """
    if (seen := speed_range(result)) is None:
        raise ValueError(
            "this fit's alpha does not depend on the speed; free or set alpha_exponent"
        )
    ax, speeds = ax or new_axes(), np.geomspace(*seen, 100)
    for name, (alpha, error) in restitution_curves(result, speeds).items():
        (line,) = ax.plot(speeds, alpha, label=symbol(name))
        band = alpha - 1.96 * error, np.minimum(alpha + 1.96 * error, 1)
        ax.fill_between(speeds, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="normal speed of impact", ylabel=symbol("alpha"))
    if len(ax.lines) > 1:
        ax.legend(frameon=False)
    return ax


def _window(result: Fit, name: str) -> tuple[float, float]:
    """Some intervals around the value and its alternatives, within the allowed range."""
    allowed = range_of(parse_parameter(name).kind, result.gas.geometry)
    value, (low, high) = result.values[name], result.intervals[name]
    floor, ceiling = (value / 10, value * 10) if np.isinf(allowed.high) else allowed[:2]
    below = above = ceiling - floor
    if np.isfinite(high - low):
        least = max((high - low) / 4, 1e-6 * (ceiling - floor))
        below, above = 2.6 * max(value - low, least), 2.6 * max(high - value, least)
    centres = [value, *(other[name] for other in result.alternatives)]
    first = max(min(centres) - below, floor + 1e-4 * (ceiling - floor))
    return min(first, value), min(max(centres) + above, ceiling)


def _rise(result: Fit, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two axes of a grid, and Δχ² on it."""

    def axes(points: int) -> list[np.ndarray]:
        return [np.linspace(*_window(result, name), points) for name in names]

    def on_grid(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return result.delta_chi2(**{names[0]: x[None, :], names[1]: y[:, None]})

    problem = result._estimate.problem
    is_costly = result.data.time is not None or result.closure != MAXWELLIAN
    is_costly |= problem.kinetic_trials != problem.trials
    x, y = axes(_FEW_POINTS if is_costly else _POINTS)
    if not np.isfinite(rise := on_grid(x, y)).all():
        return x, y, rise
    # On a logarithmic scale, or the steep walls of the valley would make the spline ring.
    spline, fine = RectBivariateSpline(y, x, np.arcsinh(rise / _STEEP)), axes(_SPLINE_POINTS)
    # The rise is 0 at the best fit, which tells whether the grid resolves the valley.
    if abs(_STEEP * spline(*(result.values[name] for name in names[::-1])).item()) < 0.5:
        return fine[0], fine[1], _STEEP * np.sinh(spline(*fine[::-1]))
    x, y = (np.union1d(a, result.values[k]) for a, k in zip(axes(_POINTS), names, strict=True))
    return x, y, on_grid(x, y)


def _levels(result: Fit, names: Sequence[str]) -> dict[float, str]:
    """The rise at each joint contour: χ² of two degrees, scaled as the intervals are by t."""
    positions = [list(result.values).index(name) for name in names]
    scale = np.mean(result._estimate.uncertainty.quantiles[positions] / 1.96) ** 2
    return {-2 * scale * np.log1p(-share): label for share, label in _CONTOURS.items()}


def _draw_pair(result: Fit, ax: Axes, names: Sequence[str], top: float | None) -> Any:
    """One panel, whose colours end at `top` or at its own highest rise. Returns its mesh."""
    x, y, rise = _rise(result, names)
    norm = LogNorm(0.3, top or max(np.nanmax(rise), 30))
    mesh = ax.pcolormesh(
        x, y, rise.clip(0.3), norm=norm, cmap="Blues_r", shading="gouraud", rasterized=True
    )
    levels = _levels(result, names)
    ax.clabel(ax.contour(x, y, rise, list(levels), colors="k", linewidths=0.9), fmt=levels)
    for k, values in enumerate((result.values, *result.alternatives)):
        ax.plot(*(values[name] for name in names), "o" if k else "+", color="C1", markersize=9)
    ax.locator_params(nbins=4)
    ax.set(xlabel=symbol(names[0]), ylabel=symbol(names[1]))
    return mesh


def landscape(result: Fit, ax: Any = None, names: Sequence[str] | None = None) -> Any:
    """The rise of χ² over two free parameters, with the joint confidence contours.

    At each point the other parameters are fitted again. It is the likelihood of the intervals, so
    the 95% contour, which is for two names at once, reaches a quarter further than they do.

    Args:
        result: The result of `jaxgran.fit`.
        ax: The axes to draw on; for three names, a sequence of three.
        names: Two free names, or three for a panel of each pair. The default is the first two,
            usually α and β.
    """
    names = list(result.values)[:2] if names is None else list(names)
    if len(names) not in (2, 3) or len(set(names) & set(result.values)) != len(names):
        raise ValueError(
            f"names must be two or three of the free names {list(result.values)}; got {names}"
        )
    if len(names) == 2:
        ax = ax or new_axes()
        ax.figure.colorbar(_draw_pair(result, ax, names, None), ax=ax, label=r"$\Delta\chi^2$")
        return ax
    panels = new_axes(ncols=3, figsize=(12, 3.8)) if ax is None else ax
    if np.shape(panels) != (3,):
        raise ValueError("three names need three axes, one for each pair")
    for panel, pair in zip(panels, itertools.combinations(names, 2), strict=True):
        mesh = _draw_pair(result, panel, pair, top=100)
    panels[0].figure.colorbar(mesh, ax=list(panels), label=r"$\Delta\chi^2$")
    return tuple(panels)
