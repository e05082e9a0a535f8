"""The rate of a uniform shear, vx = rate × y: from the user, or from the tilt of the box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tables.clocks import timestep_option
from .boxes import SHEARED
from .request import Findings, Request, shear_option
from .snapshot import PERIODIC
from .sums import FrameSums

_CHANCE = 5  # errors of a gradient, which chance does not reach
_UNSETTLED = 0.1  # of the rate: a run may start without its flow, and take a while to gain it
_CONSTANT = 0.01  # of the rate: tilts are rounded, and may be moved only every few steps
_STILL = 1e-5  # of the box's length: bounds are printed with six digits or more


class _Gradient(NamedTuple):
    """∂vx/∂y as the velocities show it, and its error in one frame."""

    value: float
    error: float

    def differs_from(self, rate: float) -> bool:
        return abs(self.value - rate) > _CHANCE * self.error + _UNSETTLED * abs(rate)


class _Unknown(Exception):
    """Why the flow cannot be taken out, as the end of a sentence."""


def rate_of_shear(
    frames: Sequence[FrameSums], time: np.ndarray | None, request: Request, findings: Findings
) -> float:
    """The rate of the flow to take out, which is 0 if there is none or it cannot be known."""
    given = request.shear_rate
    if given == 0 or (given is None and SHEARED not in findings.notes):
        return 0.0
    try:
        gradient = _gradient(frames, findings)
        rate = given or _of_tilts(frames, time, gradient, request.geometry.d_tr)
    except _Unknown as cause:
        if given:
            raise ValueError(f"the shear flow cannot be taken out: {cause}") from None
        findings.note(f"That flow could not be taken out: {cause}.")
        return 0.0
    if gradient.differs_from(rate):
        findings.note(
            f"The velocities show a shear rate of {gradient.value:.3g}, but the flow that was "
            f"taken out has {rate:.6g}. The difference counts as temperature."
        )
    if rate < 0:
        findings.note(f"The shear rate is {rate:g}. The table has that of the mirror image.")
    findings.notes.pop(SHEARED, None)
    findings.flow_note = ""
    return rate


def _gradient(frames: Sequence[FrameSums], findings: Findings) -> _Gradient:
    """The median over the frames, of a regression over all grains."""
    if findings.is_unwrapped:
        raise _Unknown("a velocity belongs to the place within the box, so it takes y and not yu")
    found = []
    for sums in (frame.sums for frame in frames):
        mass = sums["mass"]
        y, u = (v - np.average(v, weights=mass) for v in (sums["height"], sums["flow"][:, 0]))
        spread, cross = np.sum(sums["spread"] + mass * y**2), np.sum(sums["cross"] + mass * y * u)
        left = np.sum(sums["thermal"][:, 0] + mass * u**2) - cross**2 / spread
        found.append((cross / spread, np.sqrt(max(left, 0) / sums["count"].sum() / spread)))
    if not np.isfinite(found).all():
        raise _Unknown("it takes the position y beside each velocity, in a dump, XYZ file or table")
    return _Gradient(*np.median(found, axis=0).tolist())


def _of_tilts(
    frames: Sequence[FrameSums], time: np.ndarray | None, gradient: _Gradient, d: int
) -> float:
    boxes = [frame.box for frame in frames if frame.box]
    if len(boxes) < len(frames) or not np.ptp([box.tilt for box in boxes], axis=0).any():
        raise _Unknown(f"the file does not show the rate; give it with {shear_option()}")
    (lx, ly, *_), tilts = boxes[0].lengths, np.array([box.tilt for box in boxes])
    others = np.hstack([tilts[:, 1:], [box.lengths[:d] for box in boxes]])
    if np.ptp(others, axis=0).max() > _STILL * lx or set(boxes[0].boundaries[:d]) != {PERIODIC}:
        raise _Unknown("the model has only a periodic box of which nothing changes but the tilt xy")
    if time is None or not (later := np.diff(time) > 0).any():
        raise _Unknown(f"the frames have no time; give {timestep_option()} or {shear_option()}")
    spans, strains, flip = np.diff(time)[later], np.diff(tilts[:, 0])[later] / ly, lx / ly
    # A box flips back by its length, perhaps many times between frames. The velocities tell.
    if _CHANCE * gradient.error * spans.max() / np.sqrt(len(frames)) > flip / 2:
        raise _Unknown(
            f"the frames are too far apart to count the box's flips; give {shear_option()}"
        )
    strains += flip * np.round((gradient.value * spans - strains) / flip)
    rate = float(f"{strains.sum() / spans.sum():.6g}")
    if not rate or np.ptp(strains / spans) > _CONSTANT * abs(rate):
        raise _Unknown("the tilt does not change at one rate")
    if gradient.differs_from(rate):
        raise _Unknown(
            f"the box shows a rate of {rate:.3g} and the velocities {gradient.value:.3g}. Check "
            "the time step, and that fix deform has remap v"
        )
    return rate
