"""Simulate the gases on which the closure is tuned, and others on which it is judged.

The results are stored in experiments/data/, so the tuning and the judging need not wait for them.
A full run takes about an hour of one core.
"""

import argparse
import itertools
import json
import warnings
from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import CubicSpline

import jaxgran as jg
from jaxgran.model.observables import standard_ratios

from ..harness import DATA, Experiment
from .mixtures import KINDS, Case, build, draw_case

ROUGH = ("spheres", "disks")
SERIES_KINDS = ("cooling", "cooling, with friction", "driven, with friction")
_TIME_STEP = 0.5
_SERIES_ROWS = 12


class Plan(NamedTuple):
    seed: int
    species: dict[str, list[int]]  # for each kind of state, the number of species of each case
    particles: int
    collisions: int
    # Part of a history's noise falls only with the number of runs. The tuning pools its series and
    # can bear that, but the judging looks at each.
    series_runs: int
    series_particles: int


PLANS = {
    "tuning": Plan(
        seed=1,
        species=dict(zip(KINDS, ([2] * 16, [2] * 4, [1] * 8 + [2] * 10), strict=True)),
        particles=100_000,
        collisions=250,
        series_runs=1,
        series_particles=600_000,
    ),
    "judging": Plan(
        seed=2,
        species=dict.fromkeys(KINDS, [2] * 12),
        particles=150_000,
        collisions=300,
        series_runs=40,
        series_particles=20_000,
    ),
}


def load(purpose: str) -> dict[str, list[Case]]:
    """The stored `states` and `series` for "tuning" or for "judging"."""
    return json.loads((DATA / f"closure_{purpose}.json").read_text())


def _rounded(values: np.ndarray) -> list:
    return np.vectorize(lambda x: float(f"{x:.6g}"))(values).tolist()


def simulate_state(case: Case, key: jax.Array, particles: int, collisions: int) -> Case:
    gas, drive = build(case)
    start = jg.homogeneous_state(gas, drive)  # only shortens the transient
    size = {"particles": particles, "collisions": collisions, "time_step": _TIME_STEP}
    run = jg.simulate(gas, drive, key=key, state=start, **size)
    names = standard_ratios(gas.geometry, gas.n_species)
    return case | {
        "ratios": {name: _rounded([run.ratio(name), run.error(name)]) for name in names},
        "cumulants": {name: _rounded(values) for name, values in run.cumulants.items()},
        "steady": run.steady,
    }


def simulate_series(case: Case, key: jax.Array, plan: Plan, first_spin: float) -> Case:
    gas, drive = build(case, always_drag=True)
    size = {"particles": plan.series_particles, "collisions": 15, "time_step": _TIME_STEP}
    keys = [key, *(jax.random.fold_in(key, k) for k in range(1, plan.series_runs))]
    start = jg.State(1, first_spin)
    each = [jg.simulate(gas, drive, key=k, state=start, **size).history for k in keys]
    rows = np.searchsorted(each[0].collisions, np.geomspace(0.5, 14.5, _SERIES_ROWS - 1))
    times = each[0].time[[0, *rows]]

    def mean(name: str) -> list:
        return _rounded(np.mean([CubicSpline(r.time, getattr(r, name))(times) for r in each], 0))

    return case | {"time": _rounded(times), "t_tr": mean("t_tr"), "t_rot": mean("t_rot")}


def simulate_all(plan: Plan, quick: bool) -> dict[str, list[Case]]:
    generator = np.random.default_rng(plan.seed)
    keys = (jax.random.fold_in(jax.random.key(plan.seed), k) for k in itertools.count())
    states = [
        draw_case(generator, geometry, n, kind)
        for geometry, kind in itertools.product(ROUGH, KINDS)
        for n in plan.species[kind]
    ]
    states += [
        draw_case(generator, f"smooth({d})", 2, kind) for d in (2, 3) for kind in KINDS[:2] * 2
    ]
    # Two series in three start without spin.
    series = [
        (draw_case(generator, geometry, 1, kind), first_spin)
        for geometry, kind in itertools.product(ROUGH, SERIES_KINDS)
        for first_spin in ((0, 0, 1) if kind.startswith("driven") else (0, 0, 1) * 2)
    ]
    if quick:
        states, series = states[:1], series[:1]
        plan = plan._replace(particles=500, collisions=15, series_runs=2, series_particles=500)
    found = [simulate_series(case, next(keys), plan, spin) for case, spin in series]
    return {
        "states": [simulate_state(c, next(keys), plan.particles, plan.collisions) for c in states],
        "series": found,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", choices=PLANS, help="one of the two sets")
    experiment = Experiment(__doc__, options=parser)
    warnings.simplefilter("ignore", RuntimeWarning)  # a series is meant to be a transient
    for purpose in [experiment.options.only] if experiment.options.only else PLANS:
        results = simulate_all(PLANS[purpose], experiment.quick)
        print(purpose, {part: len(cases) for part, cases in results.items()})
        if experiment.update_docs:
            text = json.dumps(results).replace('{"gas"', '\n{"gas"')
            (DATA / f"closure_{purpose}.json").write_text(text + "\n")
