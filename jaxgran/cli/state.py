"""`jaxgran state`."""

import math
from typing import Any

import click

from ..model.errors import NoSolution
from ..model.names import as_names
from ..model.observables import standard_ratios
from ..states.homogeneous import NO_STATE, homogeneous_state
from ..states.sensitivity import sensitivities
from ..text_output import aligned, gas_lines, strict_json
from . import options
from .description import describe


def _number(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.7g}"


@click.command()
@options.gas_options
@options.wrt_option
@click.option("--relative", is_flag=True, help="Give logarithmic derivatives.")
@options.json_option
def state(
    geometry: str,
    drive: str | None,
    settings: tuple[str, ...],
    wrt: str,
    relative: bool,
    as_json: bool,
) -> None:
    """The long-time state of a gas, and its sensitivities.

    \b
    Example:
      jaxgran state --set alpha=0.9 --set beta=0 --wrt alpha,beta,kappa
    """
    gas, noise = describe(geometry, drive, settings).setup()
    found, n, by = homogeneous_state(gas, noise), gas.n_species, as_names(wrt)
    names = standard_ratios(gas.geometry, n)
    names += [f"theta_{i + 1}" for i in range(1, n) if gas.geometry.d_rot]
    document: dict[str, Any] = {
        **{
            key: getattr(found, key).tolist()
            for key in ("t_tr", "t_rot", "theta", "cooling_rate", "converged")
        },
        "ratios": {name: float(found.ratio(name)) for name in names},
        "gas": gas.to_dict(),
        "drive": noise and noise.to_dict(),
    }
    quantities = document["ratios"] | ({"Ttr1": document["t_tr"][0]} if noise else {})
    quantities["cooling_rate"] = document["cooling_rate"]
    slopes: dict[str, dict[str, float]] = {name: {} for name in quantities}
    if by and found.converged:
        table = sensitivities(gas, quantities, by, noise, relative=relative).to_numpy().tolist()
        slopes = {
            name: dict(zip(by, row, strict=True))
            for name, row in zip(quantities, table, strict=True)
        }
        document |= {"sensitivities": slopes, "relative": relative}
    if as_json:
        click.echo(strict_json(document))
    if not found.converged:
        raise NoSolution(NO_STATE)
    if as_json:
        return
    temperatures = [["species", "Ttr", "Trot", "theta"]] + [
        [str(i + 1), *(_number(document[key][i]) for key in ("t_tr", "t_rot", "theta"))]
        for i in range(n)
    ]
    derivatives = [
        ["", "value", *(f"dln/dln {name}" if relative else f"d/d {name}" for name in by)]
    ] + [
        [name, _number(value), *map(_number, slopes[name].values())]
        for name, value in quantities.items()
    ]
    title = "Steady state" if noise else "Cooling state, at the moment when Ttr1 = 1"
    click.echo(
        "\n".join(
            [
                title,
                "",
                *aligned(temperatures),
                "",
                *aligned(derivatives),
                "",
                *gas_lines(gas, noise),
            ]
        )
    )
