"""The box that a file shows, and the warning that its walls draw while the gas has none."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..language import spelled
from .measurements import Measurements

# The columns in which a table keeps its box. `walls` counts the axes that walls close.
SIDES = ("box_x", "box_y", "box_z")
ROUND, WALLS = "box_diameter", "walls"
UNNAMED_AXIS = "?"


class Enclosure(NamedTuple):
    """What a file shows of the space that the grains move in. None is what it does not show.

    Attributes:
        sides: The lengths of a rectangular box.
        walls: Whether there are any walls.
        warning: Says that there are walls, and how to give them to a fit.
        diameter, periodic, margins, moves: The fields of `Measurements` that `enclosed` fills.
    """

    sides: tuple[float, ...] | None = None
    walls: bool | None = None
    warning: str = ""
    diameter: float | None = None
    periodic: str | None = None
    margins: tuple[float, ...] = ()
    moves: bool = False


def enclosed(data: Measurements, enclosure: Enclosure) -> Measurements:
    """`data` with what its source shows of the box, in place of what it showed before."""
    warnings = (enclosure.warning,) if enclosure.warning else ()
    return dataclasses.replace(
        data,
        box_sides=enclosure.sides,
        walls=enclosure.walls,
        warnings=(*without_wall_warnings(data).warnings, *warnings),
        wall_warnings=warnings,
        box_diameter=enclosure.diameter,
        periodic_axes=enclosure.periodic,
        box_margins=enclosure.margins,
        walls_move=enclosure.moves,
    )


def without_wall_warnings(data: Measurements) -> Measurements:
    kept = tuple(warning for warning in data.warnings if warning not in data.wall_warnings)
    return dataclasses.replace(data, warnings=kept, wall_warnings=())


def widened(data: Measurements, diameter: float) -> Measurements:
    """`data` with the box that grains of this diameter have between walls that turn centres."""
    if not (data.box_margins and data.box_sides):
        return data
    margins = zip(data.box_sides, data.box_margins, strict=True)
    sides = tuple(side + margin * diameter for side, margin in margins)
    growth = math.prod(sides) / math.prod(data.box_sides)
    sizes = {name: size * (growth if name == "volume" else 1) for name, size in data.sizes.items()}
    said = f"the walls turn the grains' centres back, so each stands {diameter / 2:.6g} farther out"
    return dataclasses.replace(
        data, box_sides=sides, box_margins=(), sizes=sizes, conventions=(*data.conventions, said)
    )


def box_option(shape: str, sizes: Sequence[float] | None, periodic: str = "") -> str:
    """Advice to give a box, in the caller's language."""
    numbers = ["…"] if sizes is None else [f"{size:.8g}" for size in sizes]
    size = numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
    python, command = f'{size}, "{shape}"', f"--box {shape}:{','.join(numbers)}"
    if axes := "…" if UNNAMED_AXIS in periodic else periodic:
        python, command = f'{python}, periodic="{axes}"', f"{command} --set periodic={axes}"
    return spelled(python=f"box=Box({python})", command=command)


def walls_advice(
    shape: str, sizes: Sequence[float] | None, shaken: bool = False, periodic: str = ""
) -> str:
    """What walls do to a fit that lacks them, and the remedy."""
    names = "wall_alpha, wall_beta and wall_friction"
    return (
        "Without a box, a fit charges the walls' losses to alpha and beta. Give it "
        f"{box_option(shape, sizes, periodic)}, and set or free {names}"
        f"{', with amplitude and frequency for the shaking' if shaken else ''}."
    )


def round_wall(diameter: float) -> Enclosure:
    advice = walls_advice("round", [diameter])
    return Enclosure(None, True, f"The grains are inside a round wall. {advice}", diameter)


def rectangular(
    sides: Sequence[float] | None,
    periodic: str,
    dimensions: int,
    shaken: bool = False,
    margins: Sequence[float] = (),
) -> Enclosure:
    """A box whose axes are closed by walls, except those that are `periodic`."""
    kept = None if sides is None else tuple(map(float, sides))
    if len(periodic) == dimensions:
        return Enclosure(kept, False)
    lacking = tuple(margins) if any(margins) else ()
    advice = walls_advice("closed", None if lacking else kept, shaken, periodic)
    reach = " that turn the grains' centres back, and so count as a radius farther out"
    warning = f"The box has walls{reach if lacking else ''}. {advice}"
    return Enclosure(kept, True, warning, None, periodic, lacking, shaken)


def rectangular_advice(
    sides: Sequence[float] | None, walled_axes: int, dimensions: int, shaken: bool = False
) -> str:
    return walls_advice("closed", sides, shaken, UNNAMED_AXIS * (dimensions - walled_axes))
