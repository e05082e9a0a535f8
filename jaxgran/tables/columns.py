"""From a table's cells to `Measurements`: what each column is, and whether its numbers can be."""

import dataclasses
import re
from collections.abc import Callable, Iterable

import numpy as np

from ..model.checks import range_of
from ..model.geometry import as_geometry
from ..model.names import match_parameter
from ..model.observables import match_observable
from .headers import BARE_ERROR, Heading, nearest_name, understand
from .layout import Table
from .measurements import Measurements
from .numbers import NumberReader
from .renaming import SKIP


def cell_error(table: Table, row: int, column: int, problem: str) -> ValueError:
    place = f"{table.source}, row {table.rows[row].number}, column {table.header[column]!r}"
    return ValueError(f"{place}: {str(table.rows[row].cells[column])[:60]!r} {problem}")


def read_columns(table: Table, columns: Iterable[int]) -> dict[int, np.ndarray]:
    """Columns as arrays of shape (2, rows): the values, and the errors written beside them."""
    if not table.rows:
        raise ValueError(f"{table.source} has a header but no rows of data")
    columns = list(columns)
    reader = NumberReader((row.cells[k] for row in table.rows for k in columns), table.separator)
    found = {k: np.empty((2, len(table.rows))) for k in columns}
    for r, row in enumerate(table.rows):
        for k in columns:
            try:
                found[k][0, r], found[k][1, r] = reader.read(row.cells[k])
            except ValueError as problem:
                raise cell_error(table, r, k, str(problem)) from None
    return found


def ignored_note(names: list[str]) -> str:
    hints = [(name, nearest_name(name)) for name in names]
    listed = [repr(name) + (f" (did you mean {near}?)" if near else "") for name, near in hints]
    return f"Ignored columns: {', '.join(listed)}."


def _headings(table: Table, rename: Callable[[str], str]) -> tuple[dict[int, Heading], list[str]]:
    """The columns to use by position, and the names of those that are not understood."""
    headings: dict[int, Heading] = {}
    seen: dict[tuple, int] = {}
    ignored = []
    for k, text in enumerate(table.header):
        heading = None if rename(text) == SKIP else understand(rename(text))
        if heading and heading.name == BARE_ERROR:  # belongs to the column on its left
            heading = heading._replace(name=headings[k - 1].name) if k - 1 in headings else None
        observable = match_observable(heading.name) if heading else None
        if heading is None or (heading.is_error and observable is None):
            if rename(text) != SKIP and (text or any(row.cells[k] != "" for row in table.rows)):
                ignored.append(text or f"column {k + 1}")
            continue
        identity = (observable.identity if observable else heading.name, heading.is_error)
        if (first := seen.setdefault(identity, k)) != k:
            raise ValueError(
                f"{table.source}: duplicate column. {table.header[first]!r} (column {first + 1}) "
                f"and {text!r} (column {k + 1}) both mean {heading.name}{'_err' * heading.is_error}"
            )
        if re.search(r"10\^|1e|000|[x×*] ?10|\b(log|ln)", heading.unit, re.I):
            raise ValueError(f"{table.source}, column {text!r}: apply the scale to the numbers")
        headings[k] = heading
    for (identity, is_error), k in seen.items():
        if is_error:
            if (identity, False) not in seen:
                raise ValueError(f"{table.source}: {table.header[k]!r} has no column of values")
            headings[k] = headings[k]._replace(name=headings[seen[identity, False]].name)
    return headings, ignored


def _unit_notes(table: Table, headings: dict[int, Heading]) -> list[str]:
    units = {k: h.unit for k, h in headings.items() if h.unit not in ("", "%")}
    absolute = {
        table.header[k]: unit
        for k, unit in units.items()
        if headings[k].name[0] == "T" and "/" not in headings[k].name
    }
    if len(set(absolute.values())) > 1:
        raise ValueError(f"{table.source}: temperatures must share one unit; got {list(absolute)}")
    prefixed = [table.header[k] for k, u in units.items() if re.fullmatch("[mμunc][sJmg]|g|min", u)]
    if not prefixed:
        return []
    return [f"Units are not converted: the gas must be given in units that suit {prefixed}."]


def interpret(table: Table, rename: Callable[[str], str] = str) -> Measurements:
    headings, ignored = _headings(table, rename)
    notes = [
        *table.notes,
        *_unit_notes(table, headings),
        *([ignored_note(ignored)] * bool(ignored)),
    ]
    has_step = any(heading.name == "step" for heading in headings.values())
    headings = {k: heading for k, heading in headings.items() if heading.name != "step"}
    numbers = read_columns(table, headings)

    def refuse(k: int, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise cell_error(table, int(np.argmax(wrong)), k, problem)

    values: dict[str, np.ndarray] = {}
    errors: dict[str, np.ndarray] = {}
    parameters, time = {}, None
    is_series = any(heading.name == "time" for heading in headings.values())
    for k, (name, is_error, unit) in sorted(headings.items(), key=lambda item: item[1].is_error):
        column, beside = numbers[k] / (100 if unit == "%" else 1)
        if is_error:
            refuse(k, ~np.isnan(column + errors[name]), "repeats the error beside the value")
            refuse(k, (column <= 0) & (values[name] > 0), "is an error, and must be > 0")
            column = column * values[name] if unit == "%" else column
            errors[name] = np.where(np.isnan(column), errors[name], column)
        elif observable := match_observable(name):
            wrong = column <= 0
            if is_series and observable.numerator.kind == "Trot":
                wrong[0] = column[0] < 0  # a run may start without spin
            refuse(k, wrong, "must be > 0")
            refuse(k, (beside <= 0) & (column > 0), "has an error that is not > 0")
            values[name], errors[name] = column, beside
        elif parameter := match_parameter(name):
            allowed = range_of(parameter.kind, as_geometry("disks"))
            refuse(k, ~allowed.holds(column) & ~np.isnan(column), f"must be {allowed}")
            parameters[name] = column
        else:
            latest = np.fmax.accumulate(np.append(-np.inf, column))[:-1]
            refuse(k, column <= latest, "is out of order: times must increase")
            time = column
    if not values:
        raise ValueError(f"{table.source} {no_measurements(table.header)}")
    if has_step and time is None and len(table.rows) > 1:
        notes.append(
            "The table has steps but no time, so each row counts as a long-time state. For a "
            "time series add a time column (jaxgran measure --timestep)."
        )
    errors = {name: column for name, column in errors.items() if not np.isnan(column).all()}
    rows = np.array([row.number for row in table.rows])
    return _without_gaps(Measurements(values, errors, parameters, time, rows, table.source), notes)


def no_measurements(header: list[str]) -> str:
    names = [name for name in header if name]
    if not names:
        return "has no header. Name its columns, as in --columns rotational_share,theta,theta_err"
    unknown = [name for name in names if understand(name) is None]
    return (
        "has no column of temperatures or ratios, such as theta, Ttr2/Ttr1 or Trot1. "
        f"{ignored_note(unknown) + ' ' if unknown else ''}Name the columns with --columns a,b,c, "
        "or rename one with --columns old=new"
    )


def listed_rows(rows: np.ndarray) -> str:
    shown = ", ".join(map(str, rows[:8])) + ", …" * (len(rows) > 8)
    return f"row{'s' * (len(rows) > 1)} {shown}"


def _without_gaps(data: Measurements, notes: list[str]) -> Measurements:
    gaps = np.isnan(list(data.values.values()))
    conditions = [*data.parameters.values(), *([] if data.time is None else [data.time])]
    unknown = np.isnan(conditions).reshape(-1, len(data)).any(axis=0) & ~gaps.all(axis=0)
    if gaps.any():
        where = listed_rows(data.rows[gaps.any(axis=0)])
        notes.append(f"Skipped {gaps.sum()} empty or NaN measurement(s), in {where}.")
    if unknown.any():
        notes.append(
            f"Skipped {listed_rows(data.rows[unknown])}: a parameter or the time is missing."
        )
    keep = ~gaps.all(axis=0) & ~unknown
    if not keep.any():
        raise ValueError(f"{data.source} has no usable row. {' '.join(notes)}")
    return dataclasses.replace(data.take(keep), warnings=tuple(notes))
