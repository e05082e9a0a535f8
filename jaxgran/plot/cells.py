"""A figure of the grains in their box."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, Patch, Rectangle

from ..simulation.result import Simulation
from .canvas import new_axes

_PALEST = 0.75  # the share of white in the colour of the farthest grain


def cell(run: Simulation, ax: Axes | None = None) -> Axes:
    """The last grains of a simulated box, to scale. Spheres are seen along z, the far ones paler.

    Args:
        run: The result of `simulate` for a gas in a `Box`. Its first replica is drawn.
        ax: The axes to draw on.
    """
    gas, box = run.gas, run.gas.box
    if box is None or run.positions is None:
        raise ValueError("an endless gas has no positions to draw; simulate a gas in a Box")
    ax, count = ax or new_axes(), len(run.positions) // len(run.replicas)
    size, diameter = np.broadcast_to(box.size, gas.geometry.d_tr), np.asarray(gas.diameter)
    centres, species = run.positions[:count], run.particles.species[:count]
    if len(size) == 1:  # rods lie along the middle of a strip
        size = np.append(size, diameter.max())
        centres = np.column_stack([centres, np.full(count, size[1] / 2)])
    depth = 1 - centres[:, 2] / size[2] if len(size) > 2 else np.zeros(count)
    colours = np.array([to_rgb(f"C{i}") for i in species])
    colours += _PALEST * depth[:, None] * (1 - colours)
    order = np.argsort(-depth)
    widths = diameter[species[order]]
    placing: dict[str, Any] = {"offsets": centres[order, :2], "offset_transform": ax.transData}
    ax.add_collection(
        EllipseCollection(widths, widths, 0, units="xy", facecolors=colours[order], **placing)
    )

    is_shut = box.has_walls and not {"x", "y"} & set(box.periodic)
    outline: dict[str, Any] = {"fill": False, "linestyle": "-" if is_shut else ":"}
    amplitude, duration = float(box.amplitude), run.history.time[-1] - run.history.time[0]
    shift = float(amplitude * np.sin(2 * np.pi * float(box.frequency) * duration))
    if box.shape == "round":
        ax.add_patch(Circle((size[0] / 2, size[1] / 2), size[0] / 2, **outline))
    else:
        ax.add_patch(Rectangle((shift, 0), size[0], size[1], **outline))
    if box.has_walls and not is_shut and "x" not in box.periodic:
        ax.vlines([shift, shift + size[0]], 0, size[1], color="black")
    if box.has_walls and not is_shut and "y" not in box.periodic:
        ax.hlines([0, size[1]], 0, size[0], color="black")
    for wall in (0, size[0]) if amplitude else ():
        ax.axvspan(wall - amplitude, wall + amplitude, color="0.9", zorder=0)
    margin = 0.02 * size[:2].max()
    ax.set_xlim(-amplitude - margin, size[0] + amplitude + margin)
    ax.set(ylim=(-margin, size[1] + margin), aspect="equal", xlabel="$x$", ylabel="$y$")
    if 1 < gas.n_species <= 10:
        labels = [Patch(color=f"C{i}", label=f"species {i + 1}") for i in range(gas.n_species)]
        ax.legend(
            handles=labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False
        )
    return ax
