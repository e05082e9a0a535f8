"""`jaxgran fit`. Its work is in `fit_work.py`, so that its help page need not wait for JAX."""

from typing import Any

import click

from . import options


@click.command()
@click.argument("table", nargs=-1, required=True, metavar="TABLE...")
@options.gas_options
@options.box_option
@click.option("--free", metavar="NAMES", help="The names to fit.  [default: alpha,beta]")
@options.closure_option
@click.option(
    "--start",
    metavar="Trot=0|settled",
    help="How a time series began: temperatures or ratios to hold, or the word settled.",
)
@click.option(
    "--rows",
    metavar="FIRST:LAST",
    help="Fit only these rows, numbered as in the report. Either end may be left out.",
)
@click.option("--since", type=float, metavar="TIME", help="Leave out the rows before this time.")
@click.option("--until", type=float, metavar="TIME", help="Leave out the rows after this time.")
@click.option(
    "--columns", metavar="A,B,C", help="Name every column, or rename with old=new. _ skips one."
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--run", metavar="N|FIRST:LAST", help="The run(s) of a LAMMPS log.")
@click.option(
    "--log",
    "logs",
    multiple=True,
    metavar="FILE",
    help="The log of the LAMMPS run that wrote the table, to check its fixes and walls. Give one "
    "for each table.",
)
@click.option("--timestep", type=float, metavar="DT", help="Turns a step column into the time.")
@click.option(
    "--steady", is_flag=True, help="Take each run as one state: its means after the transient."
)
@click.option(
    "--refine", is_flag=True, help="Remove the theory's bias by simulating the gas, or its box."
)
@click.option(
    "--refine-with",
    multiple=True,
    metavar="COMMAND",
    help="Refine with your own simulator. {seed}, {out} and each free name in braces are replaced. "
    "Give one for all tables, or one for each.",
)
@click.option("--runs", metavar="FOLDER", help="Keep that simulator's runs here, and resume.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Make N of its runs at once.")
@click.option(
    "--max-runs", type=click.IntRange(0), metavar="N", help="Stop after N new runs of it."
)
@click.option("--run-timeout", type=float, metavar="SECONDS", help="A longer run of it has failed.")
@options.seed_option
@options.json_option
@options.plot_option
@options.overwrite_option
def fit(**arguments: Any) -> None:
    """Fit parameters to tables of temperature ratios, to time series, or to single collisions.

    Several tables are fitted together. --set FILE:NAME=VALUE holds for that file alone.
    --set NAME=VALUE+-ERROR gives a value that is known only so well.

    \b
    Examples:
      jaxgran fit ratios.csv --set mass=1,4 --set diameter=1,1.5 --closure gaussian-sum
      jaxgran fit cooling.csv --set packing_fraction=0.01 --free alpha,friction --set beta=0.44
      jaxgran fit dilute.csv dense.csv --set dilute.csv:density=0.01 --set dense.csv:density=0.05
      jaxgran fit hits.csv --geometry disks --free alpha,beta,friction --plot hits.png
    """
    from .fit_input import FitArguments
    from .fit_work import fit_and_report

    fit_and_report(FitArguments(**arguments))
