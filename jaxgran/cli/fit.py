"""`jaxgran fit`."""

import click

from . import options


@click.command()
@click.argument("table")
@options.gas_options
@click.option("--free", metavar="NAMES", help="The names to fit.  [default: alpha,beta]")
@click.option(
    "--columns", metavar="A,B,C", help="Name every column, or rename with old=new. _ skips one."
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--run", metavar="N|FIRST:LAST", help="The run(s) of a LAMMPS log.")
@click.option("--timestep", type=float, metavar="DT", help="Turns a step column into the time.")
@click.option(
    "--refine", is_flag=True, help="Remove the theory's bias by simulation (about a minute)."
)
@options.seed_option
@options.json_option
@options.plot_option
@options.overwrite_option
def fit(
    table: str,
    geometry: str,
    drive: str | None,
    settings: tuple[str, ...],
    free: str | None,
    columns: str | None,
    sheet: str | None,
    run: str | None,
    timestep: float | None,
    refine: bool,
    seed: int,
    as_json: bool,
    plot: str | None,
    overwrite: bool,
) -> None:
    """Fit parameters to a TABLE of temperature ratios, or to a time series.

    \b
    Example:
      jaxgran fit ratios.csv --set mass=1,4 --set diameter=1,1.5
    """
    # Imported here, so that --help need not wait for JAX.
    import jax

    from ..fitting.fit import fit as run_fit
    from ..fitting.report import summary_lines
    from ..model.geometry import as_geometry
    from ..model.names import DENSITY_KINDS, as_names, parse_parameter, parse_parameters
    from ..model.parameters import apply
    from ..tables.read import read_measurements
    from ..tables.temperatures import with_sizes
    from ..text_output import caution_lines
    from .description import describe, split_sizes

    options.check_outputs(overwrite, plot)
    sizes, settings = split_sizes(settings)
    data = read_measurements(table, columns, sheet=sheet, timestep=timestep, run=run)
    data = with_sizes(data, sizes)
    default = "alpha,beta" if as_geometry(geometry).d_rot else "alpha"
    names = as_names(default if free is None else free)
    gas, noise, fixed = describe(geometry, drive, settings, [*names, *data.parameters])
    kinds = {parse_parameter(name).kind for name in (*names, *fixed, *data.parameters)}
    if data.time is not None and not data.gives_density and not kinds & set(DENSITY_KINDS):
        raise ValueError(
            f"{table} is a time series, which needs a density to set its collision rate; give "
            "--set packing_fraction=VALUE or --set density=VALUE"
        )
    starts = {p.name: fixed.pop(p.name) for p in parse_parameters(names) if p.name in fixed}
    if starts:
        gas, noise = apply(gas, noise, {k: v for k, v in fixed.items() if k != "chi"} | starts)
    result = run_fit(gas, data, names, noise, refine, jax.random.key(seed), fixed=fixed)
    click.echo(result.to_json() if as_json else "\n".join([*summary_lines(result), ""]))
    notes = [
        f"{name} is free, so --set gave only its start. To hold it, leave it out of --free."
        for name in starts
    ]
    click.echo("\n".join(caution_lines([*notes, *result.warnings])), err=True)
    if plot is not None:
        from .figures import save_fit

        save_fit(result, plot)
    if not result.converged:
        raise SystemExit(1)
