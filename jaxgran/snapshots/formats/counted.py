"""Frames that each begin with the number of their particles, and whose columns the user names.

Plain XYZ is such a file, with a line of comment below each count.
"""

from collections.abc import Iterator
from functools import partial

from ...tables.numbers import is_number
from ..lines import Lines, each_frame, named_positions, whole_number
from ..request import ParticleFile
from ..snapshot import Snapshot


def _is_row(line: str, file: ParticleFile) -> bool:
    cells = line.split()
    return len(cells) == len(file.request.renaming.names) > 1 and all(map(is_number, cells[1:]))


def recognises(file: ParticleFile) -> bool:
    count, *lines = [*file.start.splitlines()[:3], ""]
    return count.strip().isdigit() and any(_is_row(line, file) for line in lines)


def read(file: ParticleFile) -> Iterator[Snapshot]:
    has_comments = not _is_row(file.start.splitlines()[1], file)
    return each_frame(file, partial(_frame, file, has_comments))


def _frame(
    file: ParticleFile, has_comments: bool, source: str, line: str, lines: Lines
) -> Snapshot:
    count, names = whole_number(line, "the number of particles"), file.request.renaming.names
    lines.take(int(has_comments))
    return Snapshot(source, lines.particles(count, len(names), named_positions(names, file)))
