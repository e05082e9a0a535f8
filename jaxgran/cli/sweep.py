"""`jaxgran sweep`."""

import contextlib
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
from .description import describe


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


@click.command()
@options.gas_options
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
    suffix = Path(out).suffix.lower()
    distributed |= any(given is not None for given in (coordinator, process_count, process_index))
    if suffix not in ((".zarr",) if distributed else (".zarr", *FILE_SUFFIXES)):
        wanted = ".zarr with --distributed" if distributed else ".csv, .nc or .zarr"
        raise ValueError(f"--out must end in {wanted}; got {out}")
    axes = _axes(over)
    if plot is not None and sum(len(values) > 1 for values in axes.values()) > 2:
        raise ValueError("--plot draws one or two swept names; select from more with jaxgran.plot")
    options.check_outputs(overwrite, plot)
    cluster.use_every_core()
    place = cluster.Place(coordinator, process_count, process_index)
    with cluster.joined(place) if distributed else contextlib.nullcontext(0) as index:
        gas, noise, fixed = describe(geometry, drive, settings, axes)
        dataset = run_sweep(
            gas, axes, noise, wrt, out, fixed=fixed, chunk_size=chunk_size, overwrite=overwrite
        )
    if index > 0:
        return
    grid = " × ".join(f"{len(values)} {name}" for name, values in axes.items())
    first = apply(gas, noise, fixed | {name: values[0] for name, values in axes.items()})
    click.echo(f"Wrote {dataset['converged'].size:,} states ({grid}) to {out}\n")
    click.echo("\n".join(gas_lines(*first, omit=axes)).replace("Gas:", "Gas at the first point:"))
    if not any(part.any() for part in dataset["converged"]):
        raise NoSolution("no point of the grid has a long-time state")
    if plot is not None:
        from .figures import save_sweep

        save_sweep(
            dataset, standard_ratios(gas.geometry, gas.n_species)[:3] or ["cooling_rate"], plot
        )
