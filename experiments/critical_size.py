"""The side of a periodic box from which the event-driven gas grows vortices, beside the theory's.

A vortex's energy over the temperature obeys dE/dτ = (1 − q)E + q, with τ = ln(T₀/T), so its mean
over many runs gives q = (critical size/side)². It grows without bound where q < 1.
"""

import jax
import numpy as np
from scipy.optimize import brentq

import jaxgran as jg

from .harness import Experiment

GASES = [
    ("disks", 0.16, 0.8, 0.2),
    ("disks", 0.2, 0.7, 0.0),
    ("disks", 0.1, 0.9, 0.6),
    ("spheres", 0.16, 0.8, 0.2),
    ("spheres", 0.25, 0.9, -0.3),
    ("spheres", 0.2, 0.7, 0.7),
]
LOG_COOLING = 3.0  # long enough to tell q, and too short for clusters


def vortex_energies(run: jg.Simulation, side: float) -> np.ndarray:
    """For each replica, the mean energy of its longest transverse waves, in units of T/2."""
    count, d = len(run.replicas), run.gas.geometry.d_tr
    places, velocities = (
        x.reshape(count, -1, d) for x in (run.positions, run.particles.velocities)
    )
    waves = np.einsum("rnk,rna->rka", np.exp(2j * np.pi * places / side), velocities)
    transverse = np.abs(waves[:, ~np.eye(d, dtype=bool)]) ** 2
    return transverse.mean(axis=1) / (velocities**2).sum(axis=1).mean(axis=1)


def measured(case: tuple[str, float, float, float]) -> list[str]:
    geometry, filled, alpha, beta = case
    gas = jg.Mixture(alpha=alpha, beta=beta, geometry=geometry, chi="enskog", density=0.1)
    gas = gas.replace(packing_fraction=filled)
    theory, state = jg.transport(gas), jg.homogeneous_state(gas)
    side = float(theory.critical_size)
    boxed = gas.replace(box=jg.Box(side, "periodic"))
    boxed = boxed.replace(count=round(float(boxed.count.sum())))
    end = 2 * np.expm1(LOG_COOLING / 2) / float(theory.cooling_rate)  # by Haff's law
    particles = experiment.size(300, 10) * int(boxed.count.sum().round())
    run = jg.simulate(
        boxed, key=jax.random.key(0), state=state, times=[0, end], particles=particles
    )
    energies, cooled = vortex_energies(run, side), -np.log(run.history.t_tr[-1, 0])

    def size(energy: float) -> float:
        q = brentq(lambda q: np.expm1((1 - q) * cooled) / (1 - q) + 1 - energy, 1e-3, 1e3)
        return side * q**0.5

    mean, error = energies.mean(), energies.std() / len(energies) ** 0.5
    found = f"{size(mean):.1f} ± {size(mean) - size(mean + error):.1f}"
    return [*map(str, case), f"{side:.1f}", found, f"{side / size(mean):.2f}"]


if __name__ == "__main__":
    experiment = Experiment(__doc__)
    rows = experiment.each("critical-size", measured, GASES[: experiment.size(None, 1)])
    header = ["grains", "φ", "α", "β", "theory", "simulated", "ratio"]
    experiment.table("critical-size", header, rows)
