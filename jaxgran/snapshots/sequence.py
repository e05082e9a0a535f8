"""Putting the frames of all files into one sequence: their order, processors, and restarts."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ..tables.clocks import superseded, superseded_note
from .boxes import SHEARED, is_sheared
from .request import Findings
from .snapshot import Clocks, Snapshot
from .sums import FrameSums

Trajectory = list[FrameSums]
Frame = TypeVar("Frame", FrameSums, Snapshot)
_SPARSEST = 10  # frames for each file that is there


def in_sequence(
    files: Sequence[tuple[str, Trajectory]], findings: Findings, counts_frames: bool = False
) -> list[FrameSums]:
    """One frame for each moment, from the name and the frames of each file.

    With `counts_frames`, frames that have no clock at all are given numbers.
    """
    files = [(name, frames) for name, frames in files if frames]
    if counts_frames and all(frame.clocks == Clocks() for _, run in files for frame in run):
        files = numbered(files, findings)
    runs = [frames for _, frames in files]
    clock = next((name for name in ("step", "time", "frame") if _all_have(runs, name)), None)
    if clock is None:
        _note_shell_order([name for name, _ in files], findings)
    else:
        runs.sort(key=lambda run: _readings(run, clock)[0])  # a shell lists dump.100 before dump.20
    if clock == "step":
        runs = _join_continuations(_merge_processors(runs, findings))
    runs = [_without_repeats(run, clock, findings) for run in runs]
    if any(is_sheared([frame.box for frame in run]) for run in runs):
        findings.note(SHEARED)
    frames = list(itertools.chain(*runs))
    if clock and not (_increases(frames, clock) or _increases(frames, "time")):
        findings.note(
            f"{clock.capitalize()}s repeat or go back: the files were taken for separate runs, and "
            "every row was kept. The files of several processors merge only with a column id."
        )
    if empty := sum(not frame.labels for frame in frames):
        findings.note(f"Skipped {empty} frame(s) without particles.")
    return [frame for frame in frames if frame.labels]


def _readings(run: Trajectory, clock: str) -> list[Any]:
    return [getattr(frame.clocks, clock) for frame in run]


def _all_have(runs: Sequence[Trajectory], clock: str) -> bool:
    return all(None not in _readings(run, clock) for run in runs)


def _increases(run: Trajectory, clock: str) -> bool:
    return _all_have([run], clock) and bool((np.diff(_readings(run, clock)) > 0).all())


def numbered(
    files: Sequence[tuple[str, list[Frame]]], findings: Findings
) -> list[tuple[str, list[Frame]]]:
    """The frames counted from 0, in the order of the numbers in their files' names."""
    places = _places([name for name, _ in files]) if len(files) > 1 else np.zeros(len(files), int)
    if places is None:
        places = np.arange(len(files))
        findings.note("The files have no clock, so they were counted in the order given.")
    if missing := places.max(initial=-1) + 1 - len(files):
        if any(len(run) > 1 for _, run in files):
            raise ValueError("the files have no clock, and the numbers in their names have gaps")
        findings.note(
            f"The numbers in the files' names skip {missing} frame(s); the time does too."
        )
    counted, further = [], 0
    for k in np.argsort(places):
        name, run = files[k]
        clocks = [Clocks(frame=float(places[k] + further + i)) for i in range(len(run))]
        counted.append((name, [f._replace(clocks=c) for f, c in zip(run, clocks, strict=True)]))
        further += len(run) - 1
    return counted


def _places(names: list[str]) -> np.ndarray | None:
    """Each file's place in a series with even steps, or None if the names have no numbers."""
    if not any(re.search("[0-9]", os.path.basename(name)) for name in names):
        return None
    found = []
    for pattern in (r"[0-9]+", r"[0-9]+(?:\.[0-9]+)?"):  # run0.10 may be frame 10, or the time 0.1
        fields = [[float(text) for text in re.findall(pattern, name)] for name in names]
        varying = [column for column in zip(*fields, strict=False) if len(set(column)) > 1]
        if len(varying) == 1 and len(set(varying[0])) == len(names):
            numbers = np.array(varying[0])
            places = (numbers - numbers.min()) / np.diff(np.sort(numbers)).min()
            if places.max() < _SPARSEST * len(names) and np.allclose(
                places, places.round(), 0, 0.1
            ):
                found.append(places.round().astype(int))
    if not found:
        raise ValueError(
            f"the files have no clock, and the numbers in their names, such as {names[0]} and "
            f"{names[1]}, are no series with even steps. Rename them, or add a column frame"
        )
    return min(found, key=np.max)


def _note_shell_order(names: list[str], findings: Findings) -> None:
    numbers = [[int(digits) for digits in re.findall(r"[0-9]+", name)] for name in names]
    is_series = len({re.sub(r"[0-9]+", "", name) for name in names}) == 1
    if is_series and numbers != sorted(numbers):
        findings.note(
            "The files have no step or time. The rows are in the order in which the files were "
            "given, which is not that of the numbers in their names."
        )


def _pieces(frames: list[FrameSums]) -> list[FrameSums]:
    """These frames of one step, if they hold different particles of one box, and otherwise none.

    Frames of the same particles would share their lowest or their highest id.
    """
    filled = [frame for frame in frames if frame.labels]
    if any(frame.id_range is None or frame.box != filled[0].box for frame in filled):
        return []
    latest = {frame.id_range: frame for frame in filled if frame.id_range}
    are_disjoint = all(len(set(ends)) == len(latest) for ends in zip(*latest, strict=True))
    return list(latest.values()) if are_disjoint and filled and filled[0].box else []


def _merge_processors(runs: list[Trajectory], findings: Findings) -> list[Trajectory]:
    """A parallel run may write a file for each processor, with that processor's particles."""
    by_step = defaultdict(list)
    for frame in itertools.chain(*runs):
        by_step[frame.clocks.step].append(frame)
    pieces = {step: _pieces(frames) for step, frames in sorted(by_step.items())}
    shared = [parts for parts in pieces.values() if len(parts) > 1]
    alone = [step for step, frames in by_step.items() if len(frames) == 1]
    # A restart that went another way may differ in both ids too, but only at the steps it repeats.
    if not shared or (len(runs) == 1 and alone):
        return runs
    expected = max(map(len, shared))
    merged = []
    for step, parts in pieces.items():
        idle = sum(not frame.labels for frame in by_step[step])
        if parts and len(parts) + idle >= expected:
            labels = [label for part in parts for label in part.labels]
            sums = np.concatenate([part.sums for part in parts])
            merged.append(parts[0]._replace(labels=labels, sums=sums))
    findings.note(f"Merged the particles of {expected} processors or groups, step by step.")
    if lacking := len(pieces) - len(merged):
        findings.note(f"Skipped {lacking} step(s) that only some of them wrote.")
    return [merged]


def _join_continuations(runs: list[Trajectory]) -> list[Trajectory]:
    """Files that begin at different steps continue one run. Those that begin together do not."""
    starts = [run[0].clocks.step for run in runs if run]
    counts = {frame.sums["count"].sum() for run in runs for frame in run[:1]}
    frames = list(itertools.chain(*runs))
    is_one_run = len(set(starts)) == len(starts) and (
        len(counts) == 1 or _increases(frames, "step")
    )
    return [frames] if is_one_run else runs


def _without_repeats(run: Trajectory, clock: str | None, findings: Findings) -> Trajectory:
    """Where a restarted run goes over its steps again, the later frames count."""
    if not run or clock is None or _increases(run, "time"):
        return run
    readings = np.array(_readings(run, clock), float)
    dropped = superseded(readings)
    if dropped.any() and clock == "step":
        findings.note(superseded_note(readings[dropped], "frame"))
    elif dropped.any():
        findings.note(
            f"{clock.capitalize()}s repeat or go back, as where a run restarts. The later frames "
            f"were kept, and {dropped.sum()} earlier one(s) dropped."
        )
    return [frame for frame, is_dropped in zip(run, dropped, strict=True) if not is_dropped]
