"""Do 95% intervals of settled states cover the truth? Fits of many noisy and simulated tables.

A full run takes about ten minutes of one core.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

import jaxgran as jg

from .closure.mixtures import build
from .closure.simulations import load
from .harness import BINARY, Experiment

TRUTH, NOISE = {"alpha": 0.85, "beta": 0.1}, 0.01
RATIOS, TEMPERATURES = ["Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1"], ["Ttr1", "Ttr2", "Trot1", "Trot2"]
CLOSURE = {"closure": "gaussian-sum"}
# A fit, and the true value of each of its free names.
Judged = tuple[jg.Fit, dict[str, float]]


def noisy_copies(names: list[str], with_errors: bool, seed: int) -> list[str]:
    """The count and the coverages of tables that the theory made, all fitted at once."""
    gas, fractions = jg.Mixture(**TRUTH, **BINARY), [0.2, 0.4, 0.6, 0.8]
    states = [jg.homogeneous_state(gas.replace(fraction_1=x)) for x in fractions]
    table = {name: np.array([state.ratio(name) for state in states]) for name in names}
    if with_errors:
        table |= {f"{name}_err": NOISE * table[name] for name in names}
    loss = jg.loss(gas.replace(alpha=0.5, beta=0.5), table | {"fraction_1": fractions})
    count = experiment.size(1000, 8)
    noise = np.random.default_rng(seed).normal(size=(count, len(fractions), len(TEMPERATURES)))
    if names == RATIOS:  # as in a measurement, they share the noise of Ttr1
        noise = (noise[..., 1:] - noise[..., :1]) / np.sqrt(2)
    intervals = jg.fit_many(loss, loss.measured * np.exp(NOISE * noise)).intervals
    held = [(intervals[k][0] <= truth) & (truth <= intervals[k][1]) for k, truth in TRUTH.items()]
    return [f"{count:,}", *(f"{share:.1%}" for share in np.mean(held, axis=1))]


def own_tables() -> None:
    cases = [
        ("ratios with `_err`", RATIOS, True),
        ("ratios without `_err`", RATIOS, False),
        ("absolute temperatures without `_err`", TEMPERATURES, False),
    ][: experiment.size(None, 1)]
    rows = [[label, *noisy_copies(*case, seed)] for seed, (label, *case) in enumerate(cases)]
    experiment.table("coverage", ["table", "fits", "α covered", "β covered"], rows)


def drawn_truth(seed: int) -> dict[str, float]:
    generator = np.random.default_rng(seed)
    return {"alpha": generator.uniform(0.6, 0.95), "beta": generator.uniform(-0.3, 0.7)}


def simulated_table(seed: int) -> Judged:
    truth, fractions = drawn_truth(seed), [0.3, 0.7]
    gas, keys = jg.Mixture(**truth, **BINARY), jax.random.split(jax.random.key(seed))
    runs = [
        jg.simulate(gas.replace(fraction_1=x), key=key, particles=10_000)
        for x, key in zip(fractions, keys, strict=True)
    ]
    table = {name: [run.ratio(name) for run in runs] for name in RATIOS}
    table |= {f"{name}_err": [run.error(name) for run in runs] for name in RATIOS}
    start = gas.replace(alpha=0.5, beta=0.5)
    return jg.fit(start, table | {"fraction_1": fractions}, **CLOSURE), truth


def precise_state(case: dict[str, Any]) -> Judged:
    """Here the noise is as small as the closure's error, which so decides the coverage."""
    gas, drive = build(case, always_drag=True)
    truth = {f"{kind}_12": case["gas"][kind][0][1] for kind in ("alpha", "beta")}
    table = {name: value for name, (value, _) in case["ratios"].items()}
    table |= {f"{name}_err": error for name, (_, error) in case["ratios"].items()}
    return jg.fit(gas, table, list(truth), drive, **CLOSURE), truth


def precise_cases() -> list[dict[str, Any]]:
    return [case for case in load("judging")["states"] if "beta" in case["gas"]]


def simulated(name: str, trial: Callable[[Any], Judged], cases: Iterable[Any]) -> None:
    def held(case: Any) -> list[list[bool]]:
        result, truth = trial(case)
        return [_held(each, truth) for each in (result.plain, result)]

    trials = experiment.each(f"coverage-{name}", held, cases)
    rows = [
        [theory, len(trials), *(f"{share:.1%}" for share in shares)]
        for theory, shares in zip(("Maxwellian", "closure"), np.mean(trials, axis=0), strict=True)
    ]
    experiment.table(f"coverage-{name}", ["theory", "fits", "α covered", "β covered"], rows)


def _held(result: jg.Fit, truth: dict[str, float]) -> list[bool]:
    return [result.intervals[k][0] <= value <= result.intervals[k][1] for k, value in truth.items()]


# The first 150 tables guided the allowance for shared noise, so they do not judge it.
PARTS = {
    "own": own_tables,
    "tables": lambda: simulated("tables", simulated_table, range(150, experiment.size(450, 151))),
    "precise": lambda: simulated(
        "precise", precise_state, precise_cases()[: experiment.size(None, 1)]
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", choices=PARTS, help="one part; a quick run takes the first")
    experiment = Experiment(__doc__, options=parser)
    warnings.simplefilter("ignore", RuntimeWarning)  # of simulations that are short on purpose
    only = experiment.options.only
    for part in [only] if only else list(PARTS)[: experiment.size(None, 1)]:
        PARTS[part]()
