"""What a sheared binary state costs, beside a cooling one with the Gaussian-sum closure."""

from functools import partial

import jax

import jaxgran as jg

from ..harness import BINARY, Experiment, best_times, seconds

experiment = Experiment(__doc__)
jax.config.update("jax_enable_compilation_cache", False)
rows = []
for geometry in experiment.size(("spheres", "disks"), ("disks",)):
    gas = jg.Mixture(alpha=0.85, beta=0.1, **BINARY, density=0.05, geometry=geometry)
    jg.homogeneous_state(gas)  # so that neither pays for the first use of JAX
    states = {
        "sheared": partial(jg.homogeneous_state, gas, jg.Shear(1)),
        "sum": partial(jg.homogeneous_state, gas, closure="gaussian-sum"),
    }
    first, times = {k: seconds(each) for k, each in states.items()}, best_times(states, 30)
    ratios = (f"{each['sheared'] / each['sum']:.2f}" for each in (times, first))
    rows.append(
        [geometry, f"{times['sheared'] * 1e3:.1f} ms", f"{first['sheared']:.1f} s", *ratios]
    )
header = [
    "grains",
    "one state",
    "compilation",
    "time over the Gaussian sum's",
    "compilation over its",
]
experiment.table("speed-shear", header, rows)
