"""The tables that trackers export, brought into the form of one header and one particle a row."""

import re
from collections import defaultdict

from ..model.names import unknown_name
from ..tables.cells import Row
from ..tables.layout import Table
from ..tables.numbers import is_number
from ..tables.renaming import NO_RENAMING, SKIP, Renaming
from ..tables.units import split_unit
from .headings import CLOCKS, NAMES, meaning

# x1, x_2 and Tracker's x_{3}, before any unit.
_SUFFIXED = re.compile(r"(\D+?)[ _]?\{?(\d{1,6})\}?((?:\s*[(\[].*)?)")


def in_long_form(table: Table, renaming: Renaming) -> Table:
    table = _without_copied_clocks(_without_subheadings(table))
    return _stacked(table, NO_RENAMING if renaming.names else renaming)


def with_row_numbers(table: Table, shift: int = 0) -> Table:
    """A table without a clock, with the number of each row in the file as its frame."""
    rows = [row._replace(cells=[*row.cells, float(row.number + shift)]) for row in table.rows]
    return table._replace(header=[*table.header, "frame"], rows=rows)


def check_name(name: str) -> None:
    if name_in_wide_table(name) is None:
        raise unknown_name(name, [*NAMES, "particle"])


def name_in_wide_table(heading: str) -> str | None:
    """What a heading means, without the number of its particle."""
    suffixed = _SUFFIXED.fullmatch(heading)
    found = meaning(heading) or (suffixed and meaning(suffixed[1] + suffixed[3]))
    return found.name if found else None


def _without_subheadings(table: Table) -> Table:
    """TrackMate writes each heading three times, and then a row of units."""
    if not any(re.fullmatch("position[ _]x", heading, re.I) for heading in table.header):
        return table
    above = [row for row in table.rows[:3] if not any(map(is_number, row.cells))]
    units = [split_unit(str(cell))[1] for cell in above[-1].cells] if above else []
    header = list(table.header)
    for k, unit in enumerate(units):
        header[k] += f" [{unit}]" if unit else ""
    return table._replace(header=header, rows=table.rows[len(above) :])


def _without_copied_clocks(table: Table) -> Table:
    """trackpy's `filter_stubs` makes `frame` the index too, so pandas writes it twice."""
    header = list(table.header)
    for k, heading in enumerate(table.header):
        first, found = table.header.index(heading), meaning(heading)
        is_repeated_clock = first < k and found is not None and found.name in CLOCKS
        if is_repeated_clock and all(row.cells[k] == row.cells[first] for row in table.rows):
            header[k] = SKIP
    return table._replace(header=header)


def _stacked(table: Table, renaming: Renaming) -> Table:
    """A wide table, such as t x y x y or t x1 y1 x2 y2, has a set of columns for each particle."""
    places: dict[str, list[int]] = defaultdict(list)
    for k, heading in enumerate(table.header):
        if name := name_in_wide_table(renaming(heading)):
            places[name].append(k)
    particles = len(places.get("x", ()))
    if "id" in places or particles < 2 or len(places.get("y", ())) < 2:
        return table
    if odd := [name for name, found in places.items() if len(found) not in (1, particles)]:
        raise ValueError(
            f"{table.source} has columns x for {particles} particles, but "
            f"{len(places[odd[0]])} columns {odd[0]}"
        )
    header = [_shared_heading(table, name, found, renaming) for name, found in places.items()]
    sets = [[found[i % len(found)] for found in places.values()] for i in range(particles)]
    rows = [
        Row(row.number, [*(row.cells[k] for k in columns), float(i)])
        for row in table.rows
        for i, columns in enumerate(sets)
    ]
    return table._replace(header=[*header, "particle"], rows=rows)


def _shared_heading(table: Table, name: str, places: list[int], renaming: Renaming) -> str:
    headings = [table.header[k] for k in places]
    if len({split_unit(heading)[1] for heading in headings}) > 1:
        raise ValueError(f"{table.source}: the columns {name} must all have one unit")
    numbers = [int(m[2]) for heading in headings if (m := _SUFFIXED.fullmatch(heading))]
    if numbers != sorted(numbers):
        raise ValueError(
            f"{table.source}: the columns {name} must be in the order of their numbers"
        )
    if meaning(renaming(headings[0])):
        return headings[0]
    return _SUFFIXED.sub(r"\1\3", headings[0])
