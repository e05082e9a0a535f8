"""The box that a file shows, and the warning that its walls draw while the gas has none."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from ..language import spelled
from .measurements import Measurements

# The columns in which a table keeps its box. `walls` counts the axes that walls close.
SIDES = ("box_x", "box_y", "box_z")
ROUND, WALLS = "box_diameter", "walls"


class Enclosure(NamedTuple):
    """What a file shows of the space that the grains move in. None is what it does not show.

    Attributes:
        sides: The lengths of a rectangular box.
        walls: Whether there are any walls.
        warning: Says that there are walls, and how to give them to a fit.
    """

    sides: tuple[float, ...] | None = None
    walls: bool | None = None
    warning: str = ""


def enclosed(data: Measurements, enclosure: Enclosure) -> Measurements:
    """`data` with what its source shows of the box."""
    warnings = (enclosure.warning,) if enclosure.warning else ()
    return dataclasses.replace(
        data,
        box_sides=enclosure.sides,
        walls=enclosure.walls,
        warnings=(*data.warnings, *warnings),
        wall_warnings=warnings,
    )


def box_option(shape: str, sizes: Sequence[float] | None) -> str:
    """Advice to give a box, in the caller's language."""
    numbers = ["…"] if sizes is None else [f"{size:.8g}" for size in sizes]
    size = numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
    return spelled(
        python=f'box=Box({size}, "{shape}")', command=f"--box {shape}:{','.join(numbers)}"
    )


def walls_advice(shape: str, sizes: Sequence[float] | None, shaken: bool = False) -> str:
    """What walls do to a fit that lacks them, and the remedy."""
    names = "wall_alpha, wall_beta and wall_friction"
    return (
        "Without a box, a fit charges the walls' losses to alpha and beta. Give it "
        f"{box_option(shape, sizes)}, and set or free {names}"
        f"{', with amplitude and frequency for the shaking' if shaken else ''}."
    )


def round_wall(diameter: float) -> Enclosure:
    advice = walls_advice("round", [diameter])
    return Enclosure(None, True, f"The grains are inside a round wall. {advice}")


def rectangular(
    sides: Sequence[float] | None, walled_axes: int, dimensions: int, shaken: bool = False
) -> Enclosure:
    """A box of which walls close `walled_axes` axes, while the others are periodic."""
    kept = None if sides is None else tuple(map(float, sides))
    if not walled_axes:
        return Enclosure(kept, False)
    advice = rectangular_advice(kept, walled_axes, dimensions, shaken)
    return Enclosure(kept, True, f"The box has walls. {advice}")


def rectangular_advice(
    sides: Sequence[float] | None, walled_axes: int, dimensions: int, shaken: bool = False
) -> str:
    if walled_axes >= dimensions:
        return walls_advice("closed", sides, shaken)
    return (
        f"They stand on {walled_axes} of its {dimensions} axes, and the model's on all or on none. "
        "Without a box, a fit charges their losses to alpha and beta, and with "
        f"{box_option('closed', sides)} it counts too many."
    )
