"""The velocities and spins with which both gases start."""

import numpy as np

from ..model.mixture import Mixture
from ..model.state import FullState


def draw_species(
    gas: Mixture, state: FullState, i: int, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Maxwellian velocities and spins of species i, with the components on the first axis.

    They have exactly the temperatures and the mean spin of `state`, and no mean velocity.
    """
    d_tr, d_rot = gas.geometry.d_tr, gas.geometry.d_rot

    def gaussian(components: int, variance: float) -> np.ndarray:
        sample = generator.standard_normal((components, count))
        if count > 1:
            sample -= sample.mean(axis=1, keepdims=True)
        return sample * np.sqrt(max(variance, 0) / np.mean(sample**2))

    mass, diameter, kappa, t_tr, t_rot, spin = (
        np.asarray(array, float)[i]
        for array in (gas.mass, gas.diameter, gas.kappa, state.t_tr, state.t_rot, state.spin)
    )
    velocity = gaussian(d_tr, t_tr / mass)
    if not d_rot:
        return velocity, np.zeros((0, count))
    inertia = kappa * mass * diameter**2 / 4
    return velocity, spin[:, None] + gaussian(d_rot, t_rot / inertia - np.mean(spin**2))
