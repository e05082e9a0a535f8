"""The figures behind `--plot`. They use no pyplot, so they need no display."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..files import written_whole

_TRIALS_IN_A_ROW = 4


def _save(figure: Figure, path: str) -> None:
    with written_whole(path) as scratch:
        figure.savefig(scratch, dpi=150)


def save_fit(result: Any, path: str) -> None:
    """Each trial's fit, the landscape of the first two or three free names, and α of the speed."""
    names, count = list(result.values)[:3], len(result.trials)
    n_landscapes = (0, 1, 3)[len(names) - 1]
    n_others = n_landscapes + (result.trials[0].impact_speeds is not None)
    columns = min(count, _TRIALS_IN_A_ROW)
    rows = math.ceil(count / columns)
    if count == n_others == 1:
        figure = Figure(figsize=(11, 4.6), layout="constrained")
        curves, others = figure.subfigures(1, 2, squeeze=False).flat
    else:
        size = max(5.5, 3.7 * max(columns, n_others)), 4.6 * rows + 3.4 * bool(n_others)
        figure = Figure(figsize=size, layout="constrained")
        heights = [4.6 * rows, 3.4][: 1 + bool(n_others)]
        curves, *below = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
        others = below[0] if below else curves
    cells = curves.add_gridspec(rows, columns)
    pairs = [cells[k].subgridspec(2, 1, height_ratios=(3, 1)) for k in range(count)]
    plot.fit(result, np.transpose([pair.subplots(sharex=True) for pair in pairs]))
    panels = others.subplots(1, n_others, squeeze=False)[0] if n_others else []
    if n_landscapes:
        plot.landscape(result, panels[:3] if n_landscapes == 3 else panels[0], names)
    if n_others > n_landscapes:
        plot.restitution(result, panels[-1])
    _save(figure, path)


def save_sweep(dataset: Any, names: list[str], path: str) -> None:
    figure = Figure(figsize=(4.8 * len(names), 4), layout="constrained")
    for name, ax in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        plot.sweep(dataset, name, ax)
    _save(figure, path)


def save_evolution(run: Any, clock: str, path: str) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    plot.evolution(run, figure.subplots(), clock)
    _save(figure, path)


def save_simulation(run: Any, path: str) -> None:
    """The ratios in time, and beside them the grains of a box."""
    panels = [plot.simulation, plot.cell] if run.gas.box else [plot.simulation]
    figure = Figure(figsize=(1.2 + 5.2 * len(panels), 4.4), layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(run, ax)
    _save(figure, path)
