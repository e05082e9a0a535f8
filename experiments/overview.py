"""The README's figure: a map of θ, and the fit of the example table."""

import numpy as np
from matplotlib.figure import Figure

import jaxgran as jg

from .harness import BINARY, EXAMPLE, Experiment

experiment, gas = Experiment(__doc__), jg.Mixture(alpha=0.9, beta=0)
points = experiment.size(300, 10)
figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subfigures(1, 2)
states = jg.sweep(
    gas, {"alpha": np.linspace(0.5, 1, points), "beta": np.linspace(-0.95, 1, points)}
)
jg.plot.sweep(states, "theta", left.subplots()).set_title(
    "Cooling spheres: spin against translation"
)
result = jg.fit(jg.Mixture(alpha=0.9, beta=0, **BINARY), EXAMPLE)
top, _ = jg.plot.fit(result, right.subplots(2, sharex=True, height_ratios=(3, 1)))
top.set(title="A binary mixture, fitted", ylabel="ratio")
experiment.figure("overview", figure)
