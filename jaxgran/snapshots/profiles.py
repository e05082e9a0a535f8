"""What a frame's positions show that one temperature hides: a layer of grains, or a flow."""

import numpy as np
from scipy.special import fdtrc

from ..language import spelled
from .request import Findings, shear_option
from .snapshot import AXES, WALLED, Snapshot

_FEWEST = 50  # grains
_SLABS = 8
_CHANCE = 1e-6  # that a uniform gas shows such a flow
_NOTABLE = 0.05  # of the temperature


def note_profiles(grains: Snapshot, mass: np.ndarray, dimensions: int, findings: Findings) -> None:
    """Judge this frame, if it has positions. Its verdict replaces that on an earlier one."""
    axes = AXES[:dimensions]
    places = np.array([grains.columns[axis] for axis in axes if axis in grains.columns])
    if len(places) < dimensions or len(mass) < _FEWEST or not np.isfinite(places).all():
        return
    velocities = np.array([grains.columns["v" + axis] for axis in axes])
    velocities -= np.average(velocities, axis=1, weights=mass)[:, None]
    findings.layer_note = _layer(grains, places, np.mean(mass * velocities**2, axis=1))
    findings.flow_note = _flow(places, velocities, mass)


def _layer(grains: Snapshot, places: np.ndarray, temperatures: np.ndarray) -> str:
    if grains.box is None:
        return ""
    diameter = grains.columns["diameter"].max()
    for k, along in enumerate(places):
        side, depth = grains.box.lengths[k], np.ptp(np.quantile(along, [0.05, 0.95]))
        # In a uniform gas that depth is 0.9 of the room that the centres have.
        if (
            grains.box.boundaries[k] == WALLED
            and side > 3 * diameter
            and depth < (side - diameter) / 2
        ):
            listed = ", ".join(f"T{a} = {t:.3g}" for a, t in zip(AXES, temperatures, strict=False))
            option = spelled(python="refine=…", command="--refine-with")
            return (
                f"The grains lie in a layer, as under gravity: nine in ten are within {depth:.3g} "
                f"of the box's {side:.3g} in {AXES[k]}, and {listed}. The table has the mean of "
                "these and the whole box's density, which no uniform gas shares. Fit it with your "
                f"simulator, by {option}, or fit its single collisions."
            )
    return ""


def _flow(places: np.ndarray, velocities: np.ndarray, mass: np.ndarray) -> str:
    """An analysis of variance of each component, between slabs of equal numbers of grains."""
    count, energies = len(mass), np.sum(mass * velocities**2, axis=1)
    for k, along in enumerate(places):
        slab = np.argsort(np.argsort(along)) * _SLABS // count
        for axis, velocity, energy in zip(AXES, velocities, energies, strict=False):
            between = np.sum(np.bincount(slab, mass * velocity) ** 2 / np.bincount(slab, mass))
            ratio = between / (_SLABS - 1) / ((energy - between) / (count - _SLABS))
            share = between / energies.sum()
            if share > _NOTABLE and not fdtrc(_SLABS - 1, count - _SLABS, abs(ratio)) > _CHANCE:
                remedy = f" If it is uniform, give {shear_option()}." * ((axis, k) == ("x", 1))
                return (
                    f"The gas flows, as under shear: its mean v{axis} varies along {AXES[k]}. That "
                    f"flow counts as temperature, and makes about {share:.0%} of Ttr.{remedy}"
                )
    return ""
