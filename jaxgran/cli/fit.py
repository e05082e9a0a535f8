"""`jaxgran fit`. Its work is in `fit_work.py`, so that its help page need not wait for JAX."""

from typing import Any

import click

from . import options


@click.command()
@click.argument("table")
@options.gas_options
@click.option("--free", metavar="NAMES", help="The names to fit.  [default: alpha,beta]")
@options.closure_option
@click.option(
    "--start",
    metavar="Trot=0|settled",
    help="How a time series began: temperatures to hold, or settled for the long-time ratios.",
)
@click.option(
    "--rows",
    metavar="FIRST:LAST",
    help="Fit only these rows, numbered as in the report. Either end may be left out.",
)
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
def fit(**arguments: Any) -> None:
    """Fit parameters to a TABLE of temperature ratios, or to a time series.

    \b
    Examples:
      jaxgran fit ratios.csv --set mass=1,4 --set diameter=1,1.5 --closure gaussian-sum
      jaxgran fit cooling.csv --set packing_fraction=0.01 --free alpha,friction --set beta=0.44
    """
    from .fit_work import Request, fit_and_report

    fit_and_report(Request(**arguments))
