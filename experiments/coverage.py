"""Do 95% intervals cover the truth 95% of the time? Fits of many noisy tables."""

import warnings
from collections.abc import Callable

import jax
import numpy as np

import jaxgran as jg

from .harness import BINARY, Experiment

experiment = Experiment(__doc__)
warnings.filterwarnings("ignore", "The run of")  # these runs are meant to be transients
TRUTH, NOISE = {"alpha": 0.85, "beta": 0.1}, 0.01
generator = np.random.default_rng(0)
mixture, fractions = jg.Mixture(**TRUTH, **BINARY), [0.2, 0.4, 0.6, 0.8]
states = [jg.homogeneous_state(mixture.replace(fraction_1=x)) for x in fractions]
RATIOS, TEMPERATURES = ["Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1"], ["Ttr1", "Ttr2", "Trot1", "Trot2"]
exact = {name: np.array([state.ratio(name) for state in states]) for name in RATIOS + TEMPERATURES}


def noisy(names: list[str], with_errors: bool) -> Callable[[int], jg.Fit]:
    def fit(_: int) -> jg.Fit:
        table = {name: exact[name] * (1 + NOISE * generator.normal(size=4)) for name in names}
        table |= {f"{name}_err": NOISE * exact[name] for name in names if with_errors}
        return jg.fit(mixture.replace(alpha=0.5, beta=0.5), table | {"fraction_1": fractions})

    return fit


def simulated_run(seed: int) -> jg.Fit:
    """Here the noise is a finite gas's own, and the theory's bias counts against the interval."""
    gas, start = jg.Mixture(**TRUTH), jg.State(1, 0)
    run = jg.simulate(
        gas, key=jax.random.key(seed), particles=5000, collisions=12, state=start
    ).history
    table = {"time": run.time[:36], "Ttr1": run.t_tr[:36, 0], "Trot1": run.t_rot[:36, 0]}
    return jg.fit(gas.replace(alpha=0.5, beta=0.5), table)


tables = experiment.size(1000, 5)
cases = {
    "ratios with `_err`": (noisy(RATIOS, True), tables),
    "ratios without `_err`": (noisy(RATIOS, False), tables),
    "absolute temperatures without `_err`": (noisy(TEMPERATURES, False), tables),
    "time series of a Monte Carlo gas": (simulated_run, experiment.size(150, 1)),
}
rows = []
for label, (fit, count) in cases.items():
    intervals = [fit(k).intervals for k in range(count)]
    shares = [
        np.mean([each[k][0] <= truth <= each[k][1] for each in intervals])
        for k, truth in TRUTH.items()
    ]
    rows.append([label, f"{count:,}", *(f"{share:.1%}" for share in shares)])
    print(rows[-1], flush=True)
experiment.table("coverage", ["table", "fits", "α covered", "β covered"], rows)
