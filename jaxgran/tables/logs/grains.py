"""The masses and diameters that a script gives its types, for checking those of a fit's gas."""

import math
from collections.abc import Iterable

from .settings import ALL, Definition, Grain, Group, ScriptState, number

Grains = dict[str, Grain]


def in_common(grains: Iterable[Grain]) -> Grain:
    columns = [set(column) for column in zip(*grains, strict=True)]
    return Grain(*(column.pop() if len(column) == 1 else None for column in columns))


def of_group(settings: ScriptState, group: str) -> list[Grain]:
    """The kinds of grain that a group may hold."""
    kind, grains = settings.groups.get(group, Group()).type, settings.grains
    if kind is None or not kind.isdigit():
        return list(grains.values())
    return [grains.get(kind, grains.get("*", Grain()))]


def created(settings: ScriptState, kind: str) -> Grains:
    """A new atom of LAMMPS's style sphere has diameter 1 and density 1."""
    is_sphere = not (settings.is_liggghts or "atom_style" in settings.doubts)
    return _with_more(settings.grains, kind, Grain(1.0, math.pi / 6) if is_sphere else Grain())


def from_template(settings: ScriptState, fix: Definition) -> Grains:
    """LIGGGHTS's `particletemplate/sphere`, which its insertions draw from."""
    (size_law, radius), (density_law, density) = fix.after("radius", 2), fix.after("density", 2)
    grain = Grain(2 * (number(radius) or 0) or None if size_law == "constant" else None)
    if density_law == "constant" and settings.dimensions == 3:
        grain = _with_value(settings, grain, "density", number(density))
    return _with_more(settings.grains, fix.after("atom_type")[0], grain)


def _with_more(grains: Grains, kind: str, grain: Grain) -> Grains:
    return grains | {kind: in_common([grains.get(kind, grains.get("*", grain)), grain])}


def after_set(
    settings: ScriptState, style: str, which: str, keyword: str, value: float | None
) -> Grains:
    """The grains after one keyword of the command `set STYLE WHICH`."""
    grains = settings.grains
    if keyword.startswith("type"):
        return {"*": in_common(grains.values())}
    is_whole = which == "*" or (style == "group" and settings.plain_group(which) == ALL)
    kind = {"group": settings.groups.get(which, Group()).type, "type": which}.get(style)
    if kind and kind.isdigit() and not is_whole:
        old = grains.get(kind, grains.get("*"))
        return grains | ({kind: _with_value(settings, old, keyword, value)} if old else {})
    value = value if is_whole else None  # some grains of a type change, and others do not
    return {name: _with_value(settings, old, keyword, value) for name, old in grains.items()}


def _with_value(settings: ScriptState, grain: Grain, keyword: str, value: float | None) -> Grain:
    """A density sets the mass once, from the size of that moment (`set.cpp`)."""
    if keyword == "diameter":  # LIGGGHTS keeps the density, and LAMMPS the mass
        return Grain(value, None if settings.is_liggghts else grain.mass)
    if keyword == "mass":
        return grain._replace(mass=value)
    if keyword not in ("density", "density/disc"):
        return grain
    if value is None or (size := grain.diameter) is None:
        return grain._replace(mass=None)
    is_disk = keyword == "density/disc" or (settings.is_liggghts and settings.dimensions == 2)
    return grain._replace(mass=value * math.pi * size * size * (1 / 4 if is_disk else size / 6))
