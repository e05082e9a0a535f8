"""`jaxgran collisions`."""

from typing import Any

import click

from ..films.find import find_collisions
from ..text_output import aligned, with_error
from . import options
from .measure import particle_arguments, particle_options


@click.command()
@particle_options
@click.option(
    "--corner", metavar="X,Y[,Z]", help="The box's lowest corner. The default is to find it."
)
def collisions(
    snapshots: tuple[str, ...], corner: str | None, out: str | None, overwrite: bool, **given: Any
) -> None:
    """The single collisions of a film, of two grains or with a wall.

    It reads what measure reads, if the particles have identities and positions. It writes one row
    a collision: its time, grains and normal, and the velocities and spins before and after, with
    their errors. Collisions with walls need --box.

    \b
    Example:
      jaxgran collisions shot*.csv --geometry disks --fps 500 --scale 2e-4 \\
          --set mass=1e-3 --set diameter=5e-3 --box closed:0.2,0.2 --out hits.csv
    """
    options.check_outputs(overwrite, None, out)
    place = options.parse_numbers("--corner", corner) if corner else None
    table = find_collisions(snapshots, corner=place, **particle_arguments(**given))
    options.write_table(table, out)
    walls, found = int((table["species_j"] == 0).sum()), table.attrs
    lines = [
        f"Kept {len(table) - walls} collision(s) of two grains and {walls} with a wall",
        f"Of {found['kinks']} kinks in the tracks, these were dropped",
        *aligned([str(count), reason] for reason, count in found["dropped"].items()),
        "The film shows",
        *aligned(_film_rows(found)),
    ]
    click.echo("\n".join(lines), err=out is None)


def _film_rows(found: dict[str, Any]) -> list[list[str]]:
    texts = {
        name: ", ".join(with_error(*pair) for pair in found.get(name, ()))
        for name in ("drag", "spin_drag", "gravity")
    }
    kappas = found.get("kappa", {}).items()
    texts["kappa"] = ", ".join(f"{with_error(*pair)} (species {k})" for k, pair in kappas)
    for name in ("position_noise", "angle_noise", "corner"):
        texts[name] = ", ".join(f"{value:.4g}" for value in found.get(name, ()))
    if "momentum_imbalance" in found:
        texts["contact_distance"] = f"{found['contact_distance']:.3f} diameters"
        texts["momentum_imbalance"] = f"{found['momentum_imbalance']:.1%} of the impulse"
    return [[name, text] for name, text in texts.items() if text]
