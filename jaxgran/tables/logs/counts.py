"""How many atoms a run has in each row, and how many a group has."""

import numpy as np

from .contents import COUNT, content_of
from .runs import Run
from .settings import ALL, INSERTING, Group

_NEGLIGIBLE = 0.002  # a share of the atoms, as when one of thousands slips through a wall


def change_in_count(run: Run) -> str:
    """A sentence if the number of atoms changes during a run, or may."""
    start, end = run.settings.atoms, run.atoms
    fixes = [f"fix {fix.style}" for fix in run.settings.with_style(*INSERTING, "evaporate")]
    if (column := _printed(run, ALL)) is not None:
        start, end = column[0], column[np.argmax(np.abs(column - column[0]))]
    if start is None or end is None:
        return f"Its {fixes[0]} may change the number of atoms" if fixes else ""
    if abs(end - start) <= _NEGLIGIBLE * end:
        return ""
    cause = " and ".join(fixes) or "lost atoms"
    return f"The number of atoms goes from {start:.0f} to {end:.0f}, through {cause}"


def _printed(run: Run, group: str) -> np.ndarray | None:
    for k, keyword in enumerate(run.keywords):
        if keyword == "atoms" or keyword.startswith("v_"):
            content = content_of(keyword, run.settings)
            if (content.kind, content.group) == (COUNT, group):
                return run.column(k)
    return None


def count_of(run: Run, group: str) -> np.ndarray | None:
    """The number of a group's atoms in each row, if the log tells."""
    if (column := _printed(run, group)) is not None:
        return column
    known = run.settings.groups.get(group, Group())
    count = run.atoms if group == ALL else known.size
    if not count or known.is_dynamic or change_in_count(run):
        return None
    return np.full(len(run.rows), float(count))


def why_uncounted(run: Run, group: str) -> str:
    """Why `count_of` gives nothing, and what would mend it."""
    printing = "atoms" if group == ALL else f"a variable that is count({group})"
    if change := change_in_count(run):
        return f"{change}. Add {printing} to thermo_style."
    if group == ALL:
        return f"Run {run.number} ends before it tells the number of its atoms."
    return f"The log does not show how many atoms the group {group} has. Print {printing}."
