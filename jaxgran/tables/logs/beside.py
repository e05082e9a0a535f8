"""What a run's log adds to a table that a fix of that run wrote, and which sees no other fix."""

import dataclasses
from pathlib import PurePath

import numpy as np

from ..agreement import noting
from ..measurements import Measurements
from ..quantities import SHEAR_RATE
from ..walls import enclosed
from .enclosure import interior_of
from .fixes import cautions
from .include import FIX
from .runs import ThermoRun, read_runs
from .settings import COARSE


def with_log(data: Measurements, source: str, text: str) -> Measurements:
    """`data` with the log's warnings, and with its walls where it shows them."""
    runs = _writing_runs(data, source, read_runs(source, text))
    interiors = [interior_of(run.settings) for run in runs]
    for run, interior in zip(runs, interiors, strict=True):
        data = noting(data, *cautions(run.settings), *interior.notes)
    data = _with_shear(data, source, runs[-1])
    said, interior = f"checked against {source}", interiors[-1]
    shown = interior.enclosure
    if shown.walls is not None:
        if not interior.is_walled_in:
            shown = shown._replace(sides=data.box_sides, diameter=data.box_diameter)
        elif "volume" in data.sizes:
            volume = np.full(len(data), interior.volume)
            data = dataclasses.replace(data, sizes=data.sizes | {"volume": volume})
        data = enclosed(data, shown)
        said += ", whose walls give the box" if interior.is_walled_in else ""
    constants, conventions = data.constants | interior.shaking, (*data.conventions, said)
    return dataclasses.replace(data, constants=constants, conventions=conventions)


def _with_shear(data: Measurements, source: str, run: ThermoRun) -> Measurements:
    rate, own = abs(run.settings.shear_rate or 0), data.parameters.get(SHEAR_RATE)
    if own is not None:
        # A fix deform of another kind has its warning, and so has a gap in the commands.
        is_shown = rate or not (run.settings.gap or run.settings.with_style("deform"))
        if is_shown and not np.isclose(own[-1], rate, rtol=COARSE, atol=0):
            raise ValueError(f"{data.source} has {SHEAR_RATE} = {own[-1]:g}, but {source} {rate:g}")
        return data
    if not rate:
        return data
    if FIX in run.settings.fixes:
        raise ValueError(
            f"{source} shows shear, so the temperatures of {data.source} include the flow. Write "
            f"the include file with --shear {run.settings.shear_rate:g}"
        )
    data = dataclasses.replace(
        data, parameters=data.parameters | {SHEAR_RATE: np.full(len(data), rate)}
    )
    return noting(
        data,
        f"The run is sheared at the rate {rate:g}. Check that the table's columns leave the flow "
        "out, as compute temp/deform does.",
    )


def _writing_runs(data: Measurements, source: str, runs: list[ThermoRun]) -> list[ThermoRun]:
    """Those in which a fix wrote a file of the table's name, or else the include file's fix ran."""

    def writes_table(run: ThermoRun) -> bool:
        fixes = run.settings.with_style("print", "ave/time")
        files = [fix.after(keyword)[0] for fix in fixes for keyword in ("file", "append")]
        return PurePath(data.source).name in [PurePath(file).name for file in files]

    found = [*filter(writes_table, runs)] or [run for run in runs if FIX in run.settings.fixes]
    if not found:
        raise ValueError(
            f"{source} is not the log of {data.source}: it shows no run in which the include "
            "file, a fix print or a fix ave/time writes that table"
        )
    return found
