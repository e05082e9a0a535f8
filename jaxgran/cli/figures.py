"""The figures behind `--plot`. They use no pyplot, so they need no display."""

from typing import Any

from matplotlib.figure import Figure

from .. import plot
from ..files import written_whole


def _save(figure: Figure, path: str) -> None:
    with written_whole(path) as scratch:
        figure.savefig(scratch, dpi=150)


def save_fit(result: Any, path: str) -> None:
    panels = 1 + (len(result.values) > 1)
    figure = Figure(figsize=(5.5 * panels, 4.6), layout="constrained")
    parts = figure.subfigures(1, panels, squeeze=False)[0]
    plot.fit(result, parts[0].subplots(2, sharex=True, height_ratios=(3, 1)))
    if panels > 1:
        plot.landscape(result, parts[1].subplots())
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
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    plot.simulation(run, figure.subplots())
    _save(figure, path)
