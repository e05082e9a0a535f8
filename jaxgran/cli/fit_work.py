"""What `jaxgran fit` does with its arguments."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import click
import jax

from ..fitting.fit import fit
from ..fitting.loss.start import StartOption
from ..fitting.report.text import summary_lines
from ..model.arrays import Values
from ..model.geometry import as_geometry
from ..model.names import DENSITY_KINDS, as_names, parse_parameter, parse_parameters
from ..model.parameters import Setup, apply
from ..tables.measurements import Measurements
from ..tables.read import read_measurements
from ..tables.temperatures import with_sizes
from ..text_output import caution_lines
from . import options
from .description import describe, split_sizes


class Request(NamedTuple):
    """The arguments of the command."""

    table: str
    geometry: str
    drive: str | None
    settings: tuple[str, ...]
    free: str | None
    closure: str
    start: str | None
    rows: str | None
    columns: str | None
    sheet: str | None
    run: str | None
    timestep: float | None
    refine: bool
    seed: int
    as_json: bool
    plot: str | None
    overwrite: bool


def fit_and_report(request: Request) -> None:
    options.check_outputs(request.overwrite, request.plot)
    sizes, settings = split_sizes(request.settings)
    data, free = with_sizes(_read(request), sizes), _free_names(request)
    gas, drive, fixed = describe(
        request.geometry, request.drive, settings, [*free, *data.parameters]
    )
    _require_density(data, [*free, *fixed, *data.parameters])
    first_values = {p.name: fixed.pop(p.name) for p in parse_parameters(free) if p.name in fixed}
    gas, drive = _started_at((gas, drive), first_values, fixed)
    result = fit(
        gas,
        data,
        free,
        drive,
        refine=request.refine,
        key=jax.random.key(request.seed) if request.refine else None,
        closure=request.closure,
        fixed=fixed,
        start=_parse_start(request.start),
    )
    click.echo(result.to_json() if request.as_json else "\n".join([*summary_lines(result), ""]))
    notes = [
        f"{name} is free, so --set gave only its start. To hold it, leave it out of --free."
        for name in first_values
    ]
    click.echo("\n".join(caution_lines([*notes, *result.warnings])), err=True)
    if request.plot is not None:
        from .figures import save_fit

        save_fit(result, request.plot)
    if not result.converged:
        raise SystemExit(1)


def _read(request: Request) -> Measurements:
    data = read_measurements(
        request.table,
        request.columns,
        sheet=request.sheet,
        timestep=request.timestep,
        run=request.run,
    )
    return data if request.rows is None else _chosen_rows(data, request.rows)


def _chosen_rows(data: Measurements, text: str) -> Measurements:
    match = re.fullmatch(r"\s*(\d*)\s*:\s*(\d*)\s*", text)
    if match is None:
        raise ValueError(f"--rows takes FIRST:LAST, as in 10:200 or :200; got {text!r}")
    first, last = int(match[1] or 0), int(match[2]) if match[2] else math.inf
    chosen = (data.rows >= first) & (data.rows <= last)
    if not chosen.any():
        raise ValueError(
            f"--rows {text} leaves nothing: the rows of {data.source} are numbered from "
            f"{data.rows.min()} to {data.rows.max()}, as its lines are"
        )
    return data.take(chosen)


def _free_names(request: Request) -> tuple[str, ...]:
    if request.free is not None:
        return as_names(request.free)
    return ("alpha", "beta") if as_geometry(request.geometry).d_rot else ("alpha",)


def _require_density(data: Measurements, names: Iterable[str]) -> None:
    named = any(parse_parameter(name).kind in DENSITY_KINDS for name in names)
    if data.time is not None and not data.gives_density and not named:
        raise ValueError(
            f"{data.source} is a time series, which needs a density to set its collision rate; "
            "give --set packing_fraction=VALUE or --set density=VALUE"
        )


def _started_at(setup: Setup, first_values: dict[str, Values], fixed: dict[str, Values]) -> Setup:
    """The setup with the values from which free names start. They may rest on the fixed ones."""
    if not first_values:
        return setup
    return apply(*setup, {k: value for k, value in fixed.items() if k != "chi"} | first_values)


def _parse_start(text: str | None) -> StartOption:
    if text is None or "=" not in text:
        return text
    held: dict[str, float] = {}
    for part in text.split(","):
        name, number = options.split_assignment("--start", part, "Trot=0")
        if name in held:
            raise ValueError(f"--start gives {name} twice")
        held[name] = options.parse_numbers(name, number)[0]
    return held
