"""How far off are the closure's cumulants, in the judging mixtures and for nearly smooth grains?"""

import itertools
import warnings

import jax
import numpy as np

import jaxgran as jg

from ..harness import Experiment
from .mixtures import Case, build
from .simulations import load

NAMES = ("a20", "a02", "a11")


def misses(state: jg.HomogeneousState, simulated: dict) -> dict:
    """ln of (1 + the closure's)/(1 + the simulation's), as a fit compares them."""
    found = {k: np.log((1 + state.cumulants[k]) / (1 + np.array(simulated[k]))) for k in NAMES}
    flags = {"reliable": bool(state.reliable), "trusted": bool(state.cumulants_reliable)}
    return {name: np.asarray(each).tolist() for name, each in found.items()} | flags


def of_mixture(case: Case) -> dict:
    state = jg.homogeneous_state(*build(case, always_drag=True), closure="gaussian-sum")
    return misses(state, case["cumulants"])


def of_one_species(point: tuple[str, float, float]) -> dict:
    gas = jg.Mixture(geometry=point[0], alpha=point[1], beta=point[2])
    state = jg.homogeneous_state(gas, closure="gaussian-sum")
    start = state if state.converged else None
    run = jg.simulate(gas, key=jax.random.key(0), state=start, collisions=experiment.size(150, 10))
    return misses(state, run.cumulants)


def rows_of(label: str, found: list[dict]) -> list[list]:
    rows = []
    for trusted in (True, False):
        if group := [each for each in found if each["reliable"] and each["trusted"] == trusted]:
            sizes = [np.abs(np.hstack([each[name] for each in group])) for name in NAMES]
            cells = (f"{np.median(s):.2%}, {s.max():.1%}" for s in sizes)
            rows.append([label, "yes" if trusted else "no", len(group), *cells])
    return rows


if __name__ == "__main__":
    experiment = Experiment(__doc__)
    warnings.simplefilter("ignore", RuntimeWarning)
    cases = [case for case in load("judging")["states"] if "beta" in case["gas"]]
    found = experiment.each("cumulants", of_mixture, cases[: experiment.size(None, 1)])
    rows = rows_of("the judging mixtures", found)
    if not experiment.quick:
        betas = -0.95, -0.9, -0.8, -0.7, -0.6
        points = itertools.product(("spheres", "disks"), (0.6, 0.75, 0.9), betas)
        found = experiment.each("cumulants-smooth", of_one_species, points)
        rows += rows_of("one cooling species, β from −0.95 to −0.6", found)
    header = ["gases", "`cumulants_reliable`", "count", *(f"1 + `{name}`" for name in NAMES)]
    experiment.table("closure-cumulants", header, rows)
