"""The cost of a sweep, and of compiling it, against the number of species."""

from functools import partial

import numpy as np

import jaxgran as jg

from ..harness import Experiment, seconds

experiment, rows, first_cost = Experiment(__doc__), [], None
for n in experiment.size((1, 2, 3, 5, 10, 30, 100), (1, 5)):
    size = np.linspace(1, 1.5, n)
    gas = jg.Mixture(alpha=0.9, beta=0, mass=size**3, diameter=size)
    alphas = np.linspace(0.5, 0.99, max(experiment.size(1000, 20) // n**2, 2))
    run = partial(jg.sweep, gas, {"alpha": alphas, "beta": np.linspace(-0.9, 0.9, 500)})
    cold, warm = seconds(run), min(seconds(run), seconds(run))
    cost = warm / (500 * len(alphas))
    first_cost = first_cost or cost
    assert run().converged.all()
    rows.append(
        [n, f"{cold - warm:.1f} s", f"{float(f'{1 / cost:.2g}'):,.0f}", f"{cost / first_cost:,.1f}"]
    )
experiment.table(
    "speed-species", ["species", "compilation", "states/s", "cost / one species'"], rows
)
