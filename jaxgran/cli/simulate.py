"""`jaxgran simulate`."""

from typing import Any

import click
import jax
import numpy as np
import pandas

from ..model.drive import drive_to_dict
from ..model.names import LIST_KINDS, SPECIES_KINDS, suffix
from ..model.observables import standard_ratios
from ..simulation.result import Simulation
from ..simulation.simulate import simulate as run_simulation
from ..text_output import aligned, gas_lines, strict_json, with_error
from . import options
from .description import describe
from .histories import history_table


def _conditions(run: Simulation) -> dict[str, float]:
    """Everything but α, β and μ, as columns, so that `fit` needs no `--set` for the rest."""
    gas, n = run.gas, run.gas.n_species
    values = {k: getattr(gas, k) for k in SPECIES_KINDS if gas.geometry.d_rot or k != "kappa"}
    values |= drive_to_dict(run.drive) or {}
    columns = {kind: float(value) for kind, value in values.items() if kind not in LIST_KINDS}
    for kind in (kind for kind in values if kind in LIST_KINDS):
        per_species = np.broadcast_to(values[kind], n)
        columns |= {kind + suffix((i,)): float(per_species[i]) for i in range(n)}
    if (gas.chi != 1).any():
        columns |= {
            "chi" + suffix((i, j)): float(gas.chi[i, j]) for i in range(n) for j in range(i, n)
        }
    return columns


def _ratio_table(run: Simulation) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in standard_ratios(run.gas.geometry, run.gas.n_species):
        columns |= {name: [run.ratio(name)], f"{name}_err": [run.error(name)]}
    return columns | {name: [value] for name, value in _conditions(run).items()}


def _report(run: Simulation) -> str:
    summary, particles = run.to_dict(), len(run.particles.species)
    first, last = run.history.collisions[run.transient], run.history.collisions[-1]
    ratios = [
        [name, with_error(value, summary["errors"][name])]
        for name, value in summary["ratios"].items()
    ]
    cumulants = [["cumulant", *(f"species {i + 1}" for i in range(run.gas.n_species))]] + [
        [name, *map(with_error, values, run.cumulant_errors[name])]
        for name, values in run.cumulants.items()
    ]
    title = [
        f"Monte Carlo gas of {particles:,} particles, {run.collision_count:,} collisions",
        f"Means from {first:.0f} to {last:.0f} collisions per particle",
    ]
    return "\n".join(
        [*title, "", *aligned(ratios), "", *aligned(cumulants), "", *gas_lines(run.gas, run.drive)]
    )


@click.command()
@options.gas_options
@click.option("--particles", type=int, default=20_000, show_default=True, help="In all.")
@click.option("--collisions", type=float, default=200, show_default=True, help="Per particle.")
@click.option(
    "--time-step",
    type=float,
    default=1.0,
    show_default=True,
    help="As a share of the largest allowed.",
)
@options.seed_option
@options.json_option
@click.option(
    "--out", metavar="TABLE", help="Write the long-time ratios as a table that fit reads."
)
@click.option("--history", metavar="TABLE", help="Write the temperatures in time, likewise.")
@options.plot_option
@options.overwrite_option
def simulate(
    geometry: str,
    drive: str | None,
    settings: tuple[str, ...],
    particles: int,
    collisions: float,
    time_step: float,
    seed: int,
    as_json: bool,
    out: str | None,
    history: str | None,
    plot: str | None,
    overwrite: bool,
) -> None:
    """Solve the Boltzmann equation by Monte Carlo, free of the Maxwellian approximation.

    \b
    Example:
      jaxgran simulate --set alpha=0.9 --set beta=0 --out ratios.csv
    """
    options.check_outputs(overwrite, plot, out, history)
    gas, noise = describe(geometry, drive, settings).setup()
    key = jax.random.key(seed)
    run = run_simulation(
        gas, noise, key=key, particles=particles, collisions=collisions, time_step=time_step
    )
    click.echo(strict_json(run.to_dict()) if as_json else _report(run))
    if out is not None:
        options.write_table(pandas.DataFrame(_ratio_table(run)), out)
    if history is not None:
        options.write_table(history_table(run.history).assign(**_conditions(run)), history)
    if plot is not None:
        from .figures import save_simulation

        save_simulation(run, plot)
