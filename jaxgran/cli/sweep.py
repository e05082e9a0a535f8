"""`jaxgran sweep`."""

import contextlib
import math
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from ..model.checks import as_count
from ..model.errors import NoSolution
from ..model.limits import check_grid
from ..model.names import parse_parameters
from ..model.observables import standard_ratios
from ..model.parameters import apply
from ..sweeps.export import FILE_SUFFIXES
from ..sweeps.sweep import sweep as run_sweep
from ..text_output import gas_lines
from . import cluster, options
from .description import Described, describe
from .packing import check_room


class _Span(NamedTuple):
    """An axis given as FIRST:LAST:COUNT, whose values are not built yet."""

    first: float
    last: float
    length: int
    logarithmic: bool

    def values(self) -> np.ndarray:
        if self.logarithmic:
            return np.geomspace(self.first, self.last, self.length)
        # Rounded, so that a label reads 0.7 and not 0.7000000000000001, nor -0.0.
        digits = 14 - int(np.ceil(np.log10(max(abs(self.first), abs(self.last)) or 1)))
        return np.linspace(self.first, self.last, self.length).round(digits) + 0.0


def _span(name: str, text: str) -> _Span:
    numbers = options.parse_numbers(name, text.removesuffix(":log"), ":")
    if len(numbers) != 3 or not np.isfinite(numbers).all():
        raise ValueError(f"--over {name} takes FIRST:LAST:COUNT, as in 0.5:1:101; got {text!r}")
    first, last, count = numbers
    logarithmic = text.endswith(":log")
    if logarithmic and min(first, last) <= 0:
        raise ValueError(f"--over {name} with :log needs ends above 0; got {text!r}")
    return _Span(first, last, as_count(f"the count of {name}", count, 1), logarithmic)


def _axes(over: tuple[str, ...]) -> dict[str, np.ndarray]:
    pairs = [options.split_assignment("--over", text, "alpha=0.5:1:101") for text in over]
    parse_parameters(name for name, _ in pairs)
    spans = {name: _span(name, text) for name, text in pairs if ":" in text}
    check_grid({name: span.length for name, span in spans.items()})
    return {
        name: spans[name].values() if name in spans else np.array(options.parse_numbers(name, text))
        for name, text in pairs
    }


def _check_suffix(out: str, distributed: bool) -> None:
    if Path(out).suffix.lower() not in ((".zarr",) if distributed else (".zarr", *FILE_SUFFIXES)):
        wanted = ".zarr with --distributed" if distributed else ".csv, .nc or .zarr"
        raise ValueError(f"--out must end in {wanted}; got {out}")


def _summary(described: Described, axes: dict[str, np.ndarray], out: str) -> str:
    points = math.prod(map(len, axes.values()))
    grid = " × ".join(f"{len(values)} {name}" for name, values in axes.items())
    first = described.settings | {name: values[0] for name, values in axes.items()}
    gas = "\n".join(gas_lines(*apply(described.gas, described.drive, first), omit=axes))
    gas = gas.replace("Gas:", "Gas at the first point:")
    return f"Wrote {points:,} states ({grid}) to {out}\n\n{gas}"


@click.command()
@options.gas_options
@options.box_option
@options.closure_option
@options.transport_option
@click.option(
    "--over",
    multiple=True,
    required=True,
    metavar="NAME=FIRST:LAST:COUNT[:log]",
    help="An axis of the grid, or NAME=A,B,C for a list. Repeatable.",
)
@options.wrt_option
@click.option(
    "--out",
    required=True,
    metavar="FILE.{csv,nc,zarr}",
    help="A Zarr store resumes if interrupted.",
)
@click.option(
    "--chunk-size",
    type=click.IntRange(1),
    help="Points per device and call. Raise it on a GPU or TPU.",
)
@click.option(
    "--distributed", is_flag=True, help="Share the work among the processes of a cluster."
)
@click.option(
    "--coordinator", metavar="HOST:PORT", help="The address of process 0, if it is not detected."
)
@click.option(
    "--process-count", type=click.IntRange(1), help="With --coordinator: how many processes."
)
@click.option(
    "--process-index", type=click.IntRange(0), help="With --coordinator: which one this is, from 0."
)
@options.plot_option
@options.overwrite_option
def sweep(
    geometry: str,
    drive: str | None,
    settings: tuple[str, ...],
    box: str | None,
    closure: str | None,
    transport: bool,
    over: tuple[str, ...],
    wrt: str,
    out: str,
    chunk_size: int | None,
    distributed: bool,
    coordinator: str | None,
    process_count: int | None,
    process_index: int | None,
    plot: str | None,
    overwrite: bool,
) -> None:
    """Long-time states, and their sensitivities, on a grid of parameters.

    \b
    Example:
      jaxgran sweep --over alpha=0.5:1:101 --over beta=-0.9:1:191 --out map.nc
    """
    place = cluster.Place(coordinator, process_count, process_index)
    distributed |= any(given is not None for given in place)
    _check_suffix(out, distributed)
    axes = _axes(over)
    if plot is not None and sum(len(values) > 1 for values in axes.values()) > 2:
        raise ValueError("--plot draws one or two swept names; select from more with jaxgran.plot")
    options.check_outputs(overwrite, plot)
    cluster.use_every_core()
    with cluster.joined(place) if distributed else contextlib.nullcontext(0) as index:
        described = describe(geometry, drive, settings, axes, box=box)
        described.require_grains(axes)
        check_room(described, axes)
        dataset = run_sweep(
            described.gas,
            axes,
            described.drive,
            wrt,
            out,
            closure=closure,
            transport=transport,
            fixed=described.settings,
            chunk_size=chunk_size,
            overwrite=overwrite,
        )
    if index > 0:
        return
    click.echo(_summary(described, axes, out))
    if not any(part.any() for part in dataset["converged"]):
        raise NoSolution("no point of the grid has a long-time state")
    if plot is not None:
        from .figures import save_sweep

        ratios = standard_ratios(described.gas.geometry, described.gas.n_species)
        save_sweep(dataset, ratios[:3] or ["cooling_rate"], plot)
