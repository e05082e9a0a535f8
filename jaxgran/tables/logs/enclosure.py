"""The space that a run's grains move in: the simulation's box, or the walls that stand in it."""

import math
from typing import NamedTuple

from ..walls import Enclosure, rectangular, round_wall, walls_advice
from .settings import Definition, ScriptState, number

_AXES = "xyz"
Planes = dict[int, set[float]]  # the positions of flat walls, by their axis


class Interior(NamedTuple):
    """What a log shows of that space.

    Attributes:
        volume: That which the grains can fill, if the log shows it.
        is_walled_in: Whether walls set that volume, and not the box that thermo prints.
        shaking: The amplitude and the frequency of walls that move.
    """

    enclosure: Enclosure
    volume: float | None
    is_walled_in: bool
    shaking: dict[str, float]
    notes: list[str]


def interior_of(settings: ScriptState) -> Interior:
    dimensions, walls = settings.dimensions or 3, settings.with_style("wall/")
    sides = _box_sides(settings)
    volume = math.prod(sides) if sides else None if settings.box_changes else settings.volume
    shaking, notes = _motion(walls)
    if len(walls) == 1 and (diameter := _round_wall(walls[0], settings)):
        inside = math.pi / 4 * diameter * diameter * (1 if dimensions == 2 else 2 / 3 * diameter)
        return Interior(round_wall(diameter), inside, True, shaking, notes)
    each = [_flat_walls(wall, settings) for wall in walls]
    if unknown := [wall for wall, planes in zip(walls, each, strict=True) if not planes]:
        warning = (
            f"The log does not show where the walls of fix {unknown[0].style} stand, so the volume "
            f"is the whole box's. {walls_advice('closed', None)}"
        )
        return Interior(Enclosure(None, True, warning), volume, False, shaking, notes)
    planes = [sorted({at for found in each for at in found.get(k, ())}) for k in range(dimensions)]
    widths = {k: at[1] - at[0] for k, at in enumerate(planes) if len(at) == 2}
    bounded = [k for k, side in enumerate((settings.boundary or ())[:dimensions]) if side != "p"]
    if loose := [
        _AXES[k] for k in range(dimensions) if (planes[k] or k in bounded) and k not in widths
    ]:
        notes.append(
            f"The box is neither periodic nor shut by two walls in {' and '.join(loose)}. The "
            "model's gas cannot leave or expand."
        )
    lengths = [widths.get(k, sides[k] if sides else math.nan) for k in range(dimensions)]
    if widths and settings.dimensions and math.prod(lengths) > 0:
        sides, volume = lengths, math.prod(lengths)
    enclosure = rectangular(sides, sum(map(bool, planes)), dimensions, bool(shaking))
    if not walls and (loose or settings.gap or settings.boundary is None):
        enclosure = enclosure._replace(walls=None)
    return Interior(enclosure, volume, bool(widths) and sides is lengths, shaking, notes)


def _box_sides(settings: ScriptState) -> list[float] | None:
    """Those of a box that cannot have changed since it was printed."""
    if settings.corners is None or settings.dimensions is None or settings.box_changes:
        return None
    sides = [high - low for low, high in zip(*settings.corners, strict=True)][: settings.dimensions]
    return sides if all(side > 0 for side in sides) else None


def _scale(definition: Definition, axis: int) -> float:
    """Regions and the walls with faces count in lattice spacings, unless they say `units box`."""
    return 1.0 if definition.after("units") == ("box",) else definition.lattice[axis]


def _position(word: str, definition: Definition, axis: int, end: int) -> float | None:
    if word == "EDGE":
        return None if definition.corners is None else definition.corners[end][axis]
    value = number(word)
    return None if value is None else value * _scale(definition, axis)


def _region_of(wall: Definition, settings: ScriptState) -> Definition | None:
    """The region of a wall that stands still and has the grains inside it."""
    name = wall.arguments[:1] if wall.style == "wall/region" else wall.after("region")
    region = settings.regions.get("".join(name))
    is_plain = region and not {"move", "rotate", "open", "out"} & set(region.arguments)
    return region if is_plain else None


def _flat_walls(wall: Definition, settings: ScriptState) -> Planes:
    """Nothing if the wall has another shape, or a position that the log does not show."""
    found: list[tuple[int, float | None]] = []
    region = _region_of(wall, settings)
    for axis, letter in enumerate(_AXES[: settings.dimensions or 3]):
        if region and region.style == "block":
            ends = enumerate(region.arguments[2 * axis : 2 * axis + 2])
            found += [(axis, _position(w, region, axis, end)) for end, w in ends if w != "INF"]
        if f"{letter}plane" in wall.arguments:  # LIGGGHTS has one plane a fix, and LAMMPS two
            words = wall.after(f"{letter}plane", 1 if "primitive" in wall.arguments else 2)
            found += [(axis, number(word)) for word in words if word != "NULL"]
        for end, face in enumerate((f"{letter}lo", f"{letter}hi")):
            if face in wall.arguments:
                found.append((axis, _position(wall.after(face)[0], wall, axis, end)))
    planes: Planes = {}
    for axis, position in found:
        if position is None:
            return {}
        planes.setdefault(axis, set()).add(position)
    return planes


def _round_wall(wall: Definition, settings: ScriptState) -> float | None:
    """The diameter of a circle around disks, or of a sphere."""
    radius, region = None, _region_of(wall, settings)
    if settings.dimensions == 2 and "zcylinder" in wall.arguments:
        radius = number(wall.after("zcylinder")[0])
    elif region and region.style == "sphere":
        radius = _position("".join(region.arguments[3:4]), region, 0, 0)
    return 2 * radius if radius and radius > 0 else None


def _motion(walls: list[Definition]) -> tuple[dict[str, float], list[str]]:
    """The shaking that the model has, and notes on any other motion of the walls."""
    shaking: dict[str, float] = {}
    notes = []
    for wall in walls:
        if "shear" in wall.arguments:
            notes.append("A wall slides (shear), which drives the gas. The model's walls do not.")
        if "wiggle" not in wall.arguments:
            continue
        axis, *words = wall.after("wiggle", 3)
        amplitude, period = map(number, words)
        is_pair = f"{axis}plane" in wall.arguments and "NULL" not in wall.after(f"{axis}plane", 2)
        if not (amplitude and period and is_pair) or shaking:
            notes.append("The walls wiggle otherwise than the model's, of which one pair shakes.")
            continue
        shaking = {"amplitude": abs(amplitude), "frequency": abs(1 / period)}
        if axis != "x":
            notes.append(f"The model shakes the first side of a box, so give that in {axis} first.")
    return shaking, notes
