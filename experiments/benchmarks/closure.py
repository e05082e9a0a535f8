"""What the Gaussian-sum closure costs: beside a simulation of equal accuracy, and by species."""

import warnings
from functools import partial

import jax
import numpy as np

import jaxgran as jg

from ..harness import BINARY, Experiment, best_times, seconds

ACCURACY = 1e-3  # the closure's typical error in a ratio
RATIOS = ("Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1")

experiment, key = Experiment(__doc__), jax.random.key(0)
jax.config.update("jax_enable_compilation_cache", False)
warnings.filterwarnings("ignore", "The run of")
gas = jg.Mixture(alpha=0.85, beta=0.1, **BINARY)
with_closure = partial(jg.homogeneous_state, closure="gaussian-sum")


def noise(run: jg.Simulation) -> float:
    return float(np.median([run.error(name) / run.ratio(name) for name in RATIOS]))


rows = []
for n in experiment.size((1, 3, 10), (2,)):
    diameter = np.linspace(1, 1.5, n)
    mixture = jg.Mixture(alpha=0.85, beta=0.1, diameter=diameter, mass=diameter**3)
    compilation = seconds(partial(with_closure, mixture))
    assert with_closure(mixture).reliable
    cost = best_times({"": partial(with_closure, mixture)}, 20)[""]
    rows.append([n, f"{compilation:.1f} s", f"{cost * 1e3:.1f} ms", cost])
rows = [[*row[:3], f"{row[3] / rows[0][3]:.1f}"] for row in rows]
header = ["species", "compilation", "one state", "cost / one species'"]
experiment.table("speed-closure-species", header, rows)

# A pilot run tells how long a run must be. Starting at the theory's state shortens the transient.
simulate = partial(jg.simulate, gas, key=key, state=jg.homogeneous_state(gas))
pilot = experiment.size(400, 50)
longer = experiment.size((noise(simulate(collisions=pilot)) / ACCURACY) ** 2, 1)
simulate = partial(simulate, collisions=pilot * longer)
times = best_times({"closure": partial(with_closure, gas), "simulate": simulate}, 3)
rows = [
    ["the closure", f"{times['closure'] * 1e3:.1f} ms", "1"],
    [
        f"`simulate`, to an error of {noise(simulate()):.2%}",
        f"{times['simulate']:.1f} s",
        f"{times['simulate'] / times['closure']:,.0f}",
    ],
]
experiment.table("speed-closure", ["a cooling binary state by", "time", "ratio"], rows)
