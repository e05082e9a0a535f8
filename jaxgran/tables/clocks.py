"""From steps and frames to time, and what to do where a restarted run repeats its steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..language import spelled
from ..model.checks import as_numbers
from ..model.ranges import POSITIVE

_AGREEMENT = 1e-3  # of the time span: printed times have few digits


def timestep_option() -> str:
    return spelled(python="timestep=…", command="--timestep DT")


def fps_option() -> str:
    return spelled(python="fps=…", command="--fps F")


def checked_rate(name: str, value: float | None) -> float | None:
    """A `timestep` or `fps` as one positive number, or None."""
    if value is None:
        return None
    number = np.asarray(as_numbers(name, value, POSITIVE))
    if number.ndim:
        raise ValueError(f"{name} must be one number; got {value!r}")
    return float(value)


class Clock(NamedTuple):
    time: np.ndarray | None
    notes: list[str]


def read_clock(
    source: str,
    *,
    time: ArrayLike | None = None,
    step: ArrayLike | None = None,
    frame: ArrayLike | None = None,
    timestep: float | None = None,
    fps: float | None = None,
) -> Clock:
    """The time of each row: `step` × `timestep`, or `frame` / `fps`, or else the file's `time`."""
    own = None if time is None else np.asarray(time, float)
    if timestep is not None and fps is not None:
        raise ValueError("timestep and fps both set the time; give one of them")
    if timestep is not None:
        if step is None:
            raise ValueError(f"timestep was given, but {source} has no step number")
        counted, how = np.asarray(step, float) * timestep, "step × timestep"
    elif fps is not None:
        if frame is None:
            raise ValueError(f"fps was given, but {source} has no frame number")
        counted, how = np.asarray(frame, float) / fps, "frame / fps"
    else:
        return Clock(own, [])
    return Clock(counted, [] if own is None else _disagreement(source, own, counted, how))


def _disagreement(source: str, own: np.ndarray, counted: np.ndarray, how: str) -> list[str]:
    """Two clocks may start at different moments, but must run at one rate."""
    both = np.isfinite(own) & np.isfinite(counted)
    own, counted = own[both], counted[both]
    if not own.size:
        return []
    drift = np.abs((own - own[0]) - (counted - counted[0]))
    if drift.max() <= _AGREEMENT * np.ptp(counted):
        return []
    k = int(np.argmax(drift))
    return [
        f"{source} has times of its own, which disagree with {how}: {own[k]:g} where that gives "
        f"{counted[k]:g}. The time used is {how}; leave the option out to use the file's."
    ]


def superseded(steps: ArrayLike) -> np.ndarray:
    """Which rows a later part of the file goes over again, as a restarted run does.

    What remains has one row a step, the later one, and its steps increase.
    """
    numbers = np.asarray(steps, float)
    least_from_here = np.fmin.accumulate(numbers[::-1])[::-1]
    return numbers >= np.append(least_from_here[1:], np.inf)


def superseded_note(steps: ArrayLike, noun: str = "row") -> str:
    """Says what was dropped, given the steps for which `superseded` is true."""
    dropped = np.asarray(steps, float)
    first, last = dropped.min(), dropped.max()
    where = f"step {first:.0f}" if first == last else f"steps {first:.0f} to {last:.0f}"
    return (
        f"Steps repeat or go back, as where runs meet or restart. The later {noun}s were kept, and "
        f"{len(dropped)} earlier one(s) dropped, at {where}."
    )
