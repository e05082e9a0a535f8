"""The user's own names for columns: a name for each in order, or `old=new` for some."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from ..language import spelled
from ..model.names import as_names
from .cells import tidy
from .units import parse_unit, split_unit

SKIP = "_"
Columns = str | Iterable[str] | Mapping[str, str] | None


def columns_option(text: str) -> str:
    """Advice to pass `text` as the columns, in the caller's language."""
    return spelled(python=f'columns="{text}"', command=f"--columns {text}")


def _plain(heading: str) -> str:
    return re.sub(r"\s+", "", tidy(heading)).casefold()


def _spellings(heading: str) -> list[str]:
    """How a user may refer to a heading: as it stands, or without its unit."""
    name, unit = split_unit(heading)
    is_index = unit.isdigit()  # as in LAMMPS's c_energy[2]
    bare = [] if is_index else [name]
    return [_plain(each) for each in (heading, heading.split(" [")[0], *bare)]


class Renaming(NamedTuple):
    """Call it with a heading to get the heading that stands in its place, which may be `SKIP`."""

    names: list[str]  # for every column in order; empty if there are renamings
    new_names: dict[str, str]  # by the old heading, as the user wrote it

    def _old_name(self, heading: str) -> str | None:
        if not self.new_names:
            return None
        by_spelling = {_plain(old): old for old in self.new_names}
        return next((by_spelling[s] for s in _spellings(heading) if s in by_spelling), None)

    def has(self, heading: str) -> bool:
        """Whether the user renamed this heading, if only to itself."""
        return self._old_name(heading) is not None

    def __call__(self, heading: str) -> str:
        if (old := self._old_name(heading)) is None:
            return heading
        new, unit = self.new_names[old], split_unit(heading)[1]
        keeps_unit = new != SKIP and not split_unit(new)[1] and (unit == "%" or parse_unit(unit))
        return f"{new} [{unit}]" if keeps_unit else new

    def absent(self, header: Sequence[str]) -> list[str]:
        """The headings to be renamed that `header` lacks."""
        present = {self._old_name(heading) for heading in header}
        return [old for old in self.new_names if old not in present]

    def check_present(self, source: str, header: Sequence[str]) -> None:
        if absent := self.absent(header):
            raise ValueError(
                f"{source} has no column {absent[0]!r} to rename; it has {list(header)}"
            )


NO_RENAMING = Renaming([], {})


def parse_renaming(columns: Columns, check_name: Callable[[str], object]) -> Renaming:
    """The `columns` argument of a reader. `check_name` raises for a new name that is unknown."""
    if isinstance(columns, Mapping):
        pairs = [(str(old), str(new)) for old, new in columns.items()]
    else:
        parts = (str(text).rpartition("=") for text in as_names(columns or ()))
        pairs = [(old.strip(), new.strip()) for old, _, new in parts]
    for _, new in pairs:
        if new != SKIP:
            check_name(new)
    names = [new for old, new in pairs if not old]
    if names and len(names) < len(pairs):
        raise ValueError("columns must either name every column in order, or rename with old=new")
    seen: dict[str, str] = {}
    for old, new in pairs:
        if old and seen.setdefault(_plain(old), new) != new:
            raise ValueError(f"columns renames {old!r} twice, to {seen[_plain(old)]} and {new}")
    return Renaming(names, {old: new for old, new in pairs if old})
