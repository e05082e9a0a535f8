"""Do fits give known coefficients back? Plain against refined, on other programs' results."""

import itertools
import time

import jaxgran as jg

from .harness import BINARY, EXAMPLE, Experiment
from .references import own_references

experiment = Experiment(__doc__, published=True)
cases = [
    (
        "Monte Carlo, binary spheres (the example)",
        jg.Mixture(alpha=0.85, beta=0.1, **BINARY),
        EXAMPLE,
    )
]
if not experiment.quick:
    gas, _, ratios = own_references("dynamo")[3]
    table = {
        name + tail: pair[k] for name, pair in ratios.items() for k, tail in enumerate(("", "_err"))
    }
    cases.append(("DynamO, binary spheres", gas, table))
if experiment.published and not experiment.quick:
    for alpha, beta in itertools.product((0.7, 0.9), (0, -0.7)):
        path = experiment.published / f"driven_disks_alpha{alpha}_beta{beta}.csv"
        cases.append(
            (
                "published MD, driven disks",
                jg.Mixture(alpha=alpha, beta=beta, geometry="disks"),
                path,
            )
        )


def estimates(result: jg.Fit) -> str:
    return ", ".join(
        f"{result.values[name]:.4f} ± {result.errors[name]:.4f}" for name in ("alpha", "beta")
    )


rows = []
for label, gas, data in cases:
    start = time.perf_counter()
    result = jg.fit(gas.replace(alpha=0.5, beta=0.5), data, refine=True)
    cost = f"{result.rounds}, {time.perf_counter() - start:.0f} s" + " (not settled)" * (
        not result.converged
    )
    truth = f"{gas.alpha[0, 0]:g}, {gas.beta[0, 0]:g}"
    rows.append([label, truth, estimates(result.plain), estimates(result), cost])
experiment.table("recovery", ["data", "true α, β", "plain", "refined", "rounds, time"], rows)
