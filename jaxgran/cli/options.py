"""The options that several commands share, and the gas that they describe."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from ..files import check_output, written_whole
from ..model.arrays import Values
from ..model.checks import as_numbers, count_species, range_of
from ..model.drive import WhiteNoise
from ..model.geometry import as_geometry
from ..model.mixture import Mixture
from ..model.names import DRIVE_KINDS, SPECIES_KINDS, Parameter, parse_parameter, parse_parameters
from ..model.parameters import Setup, apply, implied_drive

geometry_option = click.option(
    "--geometry",
    default="spheres",
    show_default=True,
    metavar="spheres|disks|smoothD",
    help="The kind of grain. smooth3 is smooth spheres in 3 dimensions.",
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE[,VALUE…]",
    help="A value, or one for each species, as in mass=1,4 or alpha_12=0.8. Repeatable.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")
wrt_option = click.option(
    "--wrt", default="", metavar="NAMES", help="Differentiate by these, as in alpha,beta,kappa."
)
plot_option = click.option("--plot", metavar="FILE", help="Save a figure, as PNG, PDF or SVG.")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace output files that exist."
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    show_default=True,
    help="Seed of the simulation.",
)


def gas_options(command: Callable) -> Callable:
    drive_option = click.option(
        "--drive",
        type=click.Choice(["none", "white-noise"]),
        help="The default is none, unless power or rotational_share is named.",
    )
    return geometry_option(drive_option(set_option(command)))


def split_assignment(option: str, text: str, example: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ValueError(f"{option} takes NAME=VALUE, as in {example}; got {text!r}")
    return name, value


def parse_numbers(name: str, text: str, separator: str = ",") -> list[float]:
    try:
        return [float(part.replace("−", "-")) for part in text.split(separator)]
    except ValueError:
        raise ValueError(
            f"{name} must be numbers separated by {separator!r}; got {text!r}"
        ) from None


def parse_settings(settings: Iterable[str], geometry: str) -> dict[str, Values]:
    """The values of `--set` under their standard names, each checked against its range."""
    pairs = [split_assignment("--set", text, "mass=1,4") for text in settings]
    values: dict[str, Values] = {}
    for parameter, (name, text) in zip(parse_parameters(n for n, _ in pairs), pairs, strict=True):
        if name == "chi" and text.lower() == "enskog":
            values[name] = "enskog"
            continue
        numbers = parse_numbers(name, text)
        if len(numbers) > 1 and name not in (*SPECIES_KINDS, "power"):
            raise ValueError(
                f"{name} takes one number, with a decimal point; got {text!r}. For one pair or "
                "species use a name such as alpha_12 or fraction_1"
            )
        as_numbers(name, numbers, range_of(parameter.kind, as_geometry(geometry)))
        values[parameter.name] = numbers if len(numbers) > 1 else numbers[0]
    return values


class Described(NamedTuple):
    """A gas of the right kind and size, and the settings that are still to be applied to it."""

    gas: Mixture
    drive: WhiteNoise | None
    settings: dict[str, Values]

    def setup(self) -> Setup:
        return apply(*self)


def describe(
    geometry: str, drive: str | None, settings: Iterable[str], varied: Iterable[str] = ()
) -> Described:
    """The gas of a command line. `varied` are the names that are free, swept or columns."""
    values, kind = parse_settings(settings, geometry), as_geometry(geometry)
    names = [*values, *varied]
    lists = {name: np.asarray(value) for name, value in values.items() if np.ndim(value)}
    needed = max((parse_parameter(name).species_needed for name in names), default=1)
    n = count_species(lists, {}) if lists else needed
    parameters = {parse_parameter(name, n) for name in names}
    for coefficient in ("alpha", "beta") if kind.d_rot else ("alpha",):
        pairs = [Parameter(coefficient, (i, j)) for i in range(n) for j in range(i, n)]
        lacking = [pair for pair in pairs if pair not in parameters]
        if lacking and Parameter(coefficient) not in parameters:
            name = coefficient if lacking == pairs else lacking[0].name
            raise ValueError(f"{name} has no value; give it with --set {name}=VALUE")
    of_drive = sorted(p.name for p in parameters if p.kind in DRIVE_KINDS)
    if drive == "none" and of_drive:
        raise ValueError(f"{of_drive[0]} implies white noise, but --drive is none")
    # The coefficients here are placeholders: each is replaced, or is only where a fit starts.
    gas = Mixture(alpha=0.8, beta=0 if kind.d_rot else None, mass=np.ones(n), geometry=kind)
    return Described(
        gas, implied_drive(WhiteNoise() if drive == "white-noise" else None, names), values
    )


def check_outputs(overwrite: bool, plot: str | None, *others: str | None) -> None:
    """Refuse unusable output paths before any work is done."""
    paths = [
        check_output(path, overwrite).resolve() for path in (plot, *others) if path is not None
    ]
    if len(set(paths)) < len(paths):
        raise ValueError("two outputs have the same name")
    if plot is not None and Path(plot).suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
        ".jpg",
        ".eps",
    ):
        raise ValueError(
            f"--plot takes a file that ends in .png, .pdf, .svg, .jpg or .eps; got {plot}"
        )


def write_table(table: Any, path: str | None) -> None:
    """A DataFrame as CSV, to a file or to standard output."""
    if path is None:
        click.echo(table.to_csv(index=False, lineterminator="\n"), nl=False)
        return
    with written_whole(path) as scratch:
        if scratch.suffix.lower() == ".xlsx":
            table.to_excel(scratch, index=False)
        else:
            table.to_csv(scratch, index=False)
