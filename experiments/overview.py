"""A figure of the paper's theory, the closure and a simulation, side by side."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxgran as jg

from .harness import Experiment

LINES = {
    "maxwellian": {"label": "the paper's theory", "color": "0.4", "linestyle": "--"},
    "gaussian-sum": {"label": "Gaussian-sum closure", "color": "C0"},
}
POINTS = {"label": "simulation", "color": "C1", "fmt": "o", "markersize": 4}

experiment, gas = Experiment(__doc__), jg.Mixture(alpha=0.8, beta=0)
betas = np.linspace(-0.2, 1, experiment.size(49, 3))
simulated_at = betas[:: experiment.size(4, 2)]
size = experiment.size({"particles": 100_000, "collisions": 200}, {})

theories = {
    closure: np.array(
        [jg.homogeneous_state(gas.replace(beta=b), closure=closure).theta[0] for b in betas]
    )
    for closure in LINES
}
runs = [
    jg.simulate(gas.replace(beta=beta), key=jax.random.key(seed), **size)
    for seed, beta in enumerate(simulated_at)
]
theta, error = np.transpose([(run.ratio("theta"), run.error("theta")) for run in runs])

figure = Figure(figsize=(10, 3.8), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
papers = theories["maxwellian"]
for closure, style in LINES.items():
    left.plot(betas, theories[closure], **style)
    right.plot(betas, 100 * (theories[closure] / papers - 1), **style)
left.errorbar(simulated_at, theta, error, **POINTS)
at_points = np.interp(simulated_at, betas, papers)
right.errorbar(simulated_at, 100 * (theta / at_points - 1), 100 * error / at_points, **POINTS)
left.set(ylabel=r"$T^\mathrm{rot}/T^\mathrm{tr}$", title=r"Cooling spheres, $\alpha = 0.8$")
right.set(ylabel="%", title="The same, relative to the paper's theory")
for ax in (left, right):
    ax.set_xlabel(r"tangential restitution $\beta$")
left.legend()
experiment.figure("overview", figure)
