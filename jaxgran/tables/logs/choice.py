"""Which runs of a LAMMPS log are read."""

import re

from ...language import spelled
from ..columns import listed
from ..quantities import match_measured
from ..renaming import Renaming, columns_option
from .naming import column_name, with_own_names
from .runs import ThermoRun, change_in_count


def numbered(runs: list[ThermoRun]) -> str:
    first, last = runs[0].number, runs[-1].number
    return f"run {first}" if first == last else f"runs {first} to {last}"


def _run_option(text: object) -> str:
    python = f'run="{text}"' if ":" in str(text) else f"run={text}"
    return spelled(python=python, command=f"--run {text}")


def _has_columns(run: ThermoRun, rename: Renaming) -> bool:
    if rename.names:
        return len(rename.names) == len(run.header)
    completed = with_own_names(run, rename)[0]
    measures = any(match_measured(column_name(completed(heading))) for heading in run.header)
    return measures and not rename.absent(run.header)


def chosen_runs(
    source: str, runs: list[ThermoRun], rename: Renaming, asked: int | str | None
) -> tuple[list[ThermoRun], list[str]]:
    """The runs that were asked for, or else the last unbroken stretch that has the columns.

    The notes tell of other stretches.
    """
    if not runs:
        raise ValueError(
            f"{source} is a LAMMPS log without a table of thermo output; use thermo_style custom "
            "with one line a step, not multi or yaml"
        )
    if asked is not None:
        runs = _asked_for(source, runs, asked)
    suitable = [run for run in runs if _has_columns(run, rename) and run.command != "minimize"]
    if not suitable or (asked is not None and len(suitable) < len(runs)):
        raise _lacks_columns(source, runs, rename)
    if asked is None:
        *earlier, last = _stretches(suitable)
        earlier = [stretch for stretch in earlier if stretch[0].header == last[0].header]
        return last, [_note_on_earlier(earlier, last)] if earlier else []
    if any(run.header != runs[0].header for run in runs):
        raise ValueError(f"{source}: {numbered(runs)} do not all have the same columns")
    return runs, []


def _stretches(runs: list[ThermoRun]) -> list[list[ThermoRun]]:
    """The runs, in groups that continue each other."""
    stretches = [[runs[0]]]
    for run in runs[1:]:
        if _continues(stretches[-1][-1], run):
            stretches[-1].append(run)
        else:
            stretches.append([run])
    # `run 0` prints one row, which is no series.
    return [s for s in stretches if any(len(run.rows) > 1 for run in s)] or stretches


def _note_on_earlier(earlier: list[list[ThermoRun]], last: list[ThermoRun]) -> str:
    others, previous = listed([numbered(each) for each in earlier], 8), earlier[-1][0].number
    other = "a change in the number of atoms" if change_in_count(earlier[-1][-1]) else "a break"
    return (
        f"Read {numbered(last)} only. The same columns are in {others}, but then came "
        f"{last[0].change or other}. Choose with {_run_option(previous)}, "
        f"or join with {_run_option(f'{previous}:{last[-1].number}')}."
    )


def _asked_for(source: str, runs: list[ThermoRun], asked: int | str) -> list[ThermoRun]:
    match = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", str(asked).strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= len(runs):
        raise ValueError(
            f"run must be a number or FIRST:LAST, and {source} has {numbered(runs)}; got {asked!r}"
        )
    return runs[first - 1 : last]


def _lacks_columns(source: str, runs: list[ThermoRun], rename: Renaming) -> ValueError:
    headers = {" ".join(run.header): run.number for run in reversed(runs)}
    held = listed([f"run {number} has {header}" for header, number in reversed(headers.items())], 5)
    if rename.new_names:
        wanted = f"the columns {', '.join(rename.new_names)}, with a temperature among them"
    else:
        wanted = f"{len(rename.names)} columns" if rename.names else "a column that is known"
    unused = "".join(f" {note}" for note in with_own_names(runs[-1], rename)[1][:3])
    return ValueError(
        f"{source} is a LAMMPS log, and no run has {wanted}: {held}.{unused} Name the kinetic "
        f"energies, as in {columns_option('KinEng=Etr,c_rot=Erot')}"
    )


def _continues(before: ThermoRun, after: ThermoRun) -> bool:
    is_next = after.number == before.number + 1 and after.header == before.header
    is_same_gas = not (after.change or change_in_count(before))
    return is_next and is_same_gas and runs_meet(before, after)


def runs_meet(before: ThermoRun, after: ThermoRun) -> bool:
    """Whether one run starts at the moment at which the other ends."""
    end, start = before.rows[-1].cells, after.rows[0].cells
    clock = next((name for name in ("time", "step") if name in after.keywords), None)
    if clock is None:
        return end == start
    return end[after.keywords.index(clock)] == start[after.keywords.index(clock)]
