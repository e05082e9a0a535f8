"""Whether a table of a cooling, periodic gas reaches into its vortices and clusters."""

import numpy as np

from ...language import spelled
from ...model import devices
from ...model.parameters import Setup
from ...states.vortices import MOST_IN_VORTICES, critical_size_at, vortex_share
from .model import Prediction, quickly_compiled

_FOR_EVER = 50.0  # the ln(T₀/T) that a long-time state stands for


def cluster_caution(setup: Setup, prediction: Prediction, rows: np.ndarray) -> str:
    """Empty for a gas that stays uniform."""
    gas, drive = setup
    if gas.box is None or gas.has_walls or drive is not None or gas.geometry.d_tr not in (2, 3):
        return ""
    last = prediction.t_tr[-1], np.nan_to_num(prediction.t_rot[-1])
    with devices.float64("the fit"):
        size = float(quickly_compiled(critical_size_at, small=True)(gas, *last))
    cooling = np.log(prediction.t_tr[0, 0] / prediction.t_tr[:, 0])
    cooling = np.where(np.isinf(prediction.collisions), _FOR_EVER, cooling)
    grown = vortex_share(gas, size, cooling) > MOST_IN_VORTICES
    if not grown.any():
        return ""
    remedy = f"Simulate this very box with {spelled(python='refine=True', command='--refine')}"
    if kept := int(np.argmax(grown)):
        choice = spelled(python="Measurements.take", command=f"--rows {rows[0]}:{rows[kept - 1]}")
        remedy += f", or keep only rows {rows[0]} to {rows[kept - 1]}, with {choice}, and fit again"
    return (
        f"The box's side of {float(gas.box.size.max()):.3g} is beyond the critical size of "
        f"{size:.3g}, so the gas grows vortices and then clusters. They slow its cooling, which "
        f"looks like a higher alpha. {remedy}."
    )
