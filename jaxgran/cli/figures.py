"""The figures behind `--plot`. They use no pyplot, so they need no display."""

from typing import Any

from matplotlib.figure import Figure

from .. import plot
from ..files import written_whole


def _save(figure: Figure, path: str) -> None:
    with written_whole(path) as scratch:
        figure.savefig(scratch, dpi=150)


def save_fit(result: Any, path: str) -> None:
    """The fit, and the landscape of its first two or three free names."""
    names = list(result.values)[:3]
    curves: Any
    if len(names) == 1:
        curves = figure = Figure(figsize=(5.5, 4.6), layout="constrained")
    elif len(names) == 2:
        figure = Figure(figsize=(11, 4.6), layout="constrained")
        curves, beside = figure.subfigures(1, 2, squeeze=False).flat
        plot.landscape(result, beside.subplots())
    else:
        figure = Figure(figsize=(11, 8), layout="constrained")
        curves, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(4, 3)).flat
        plot.landscape(result, below.subplots(1, 3), names)
    plot.fit(result, curves.subplots(2, sharex=True, height_ratios=(3, 1)))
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
