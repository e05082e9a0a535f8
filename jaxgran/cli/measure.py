"""`jaxgran measure`."""

import click

from ..snapshots.measure import measure as run_measure
from ..text_output import aligned
from . import options
from .description import parse_settings

_SETTABLE = ("kappa", "mass", "diameter")


@click.command()
@click.argument("snapshots", nargs=-1, required=True, metavar="SNAPSHOT...")
@options.geometry_option
@options.set_option
@click.option(
    "--timestep",
    type=float,
    metavar="DT",
    help="The length of a step, which turns steps into time.",
)
@click.option("--out", metavar="TABLE", help="Write the CSV here instead of printing it.")
@options.overwrite_option
def measure(
    snapshots: tuple[str, ...],
    geometry: str,
    settings: tuple[str, ...],
    timestep: float | None,
    out: str | None,
    overwrite: bool,
) -> None:
    """Temperatures from LAMMPS dumps, DynamO configurations or particle tables.

    It writes one row a frame, in the names that fit reads. --set takes kappa, mass and diameter.

    \b
    Example:
      jaxgran measure run.dump --timestep 0.0002 --out run.csv
    """
    options.check_outputs(overwrite, None, out)
    given = parse_settings(settings, geometry)
    if others := [name for name in given if name not in _SETTABLE]:
        raise ValueError(f"measure can set only {', '.join(_SETTABLE)}; got {others[0]}")
    table = run_measure(snapshots, geometry, timestep=timestep, **given)
    options.write_table(table, out)
    kinds = [kind for kind in (*_SETTABLE, "density") if f"{kind}_1" in table]
    species = range(1, 1 + sum(name.startswith("Ttr") for name in table))
    rows = [[str(i), *(f"{table[f'{kind}_{i}'].iloc[0]:.6g}" for kind in kinds)] for i in species]
    lines = [
        f"Measured {len(table)} frame(s) of {geometry}",
        *aligned([["species", *kinds], *rows]),
    ]
    click.echo("\n".join(lines), err=out is None)
