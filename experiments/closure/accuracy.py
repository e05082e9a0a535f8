"""How close is the closure to the Boltzmann equation? On simulations that its tuning never saw."""

import itertools
from typing import NamedTuple

import numpy as np

import jaxgran as jg

from ..harness import Experiment
from .mixtures import KINDS, Case, build, kind_of
from .simulations import ROUGH, SERIES_KINDS, load

CLOSURES = ("maxwellian", "gaussian-sum")
HEADER = [
    "gases",
    "Maxwellian: median",
    "largest",
    "closure: median",
    "90th percentile",
    "largest if `reliable`",
    "not `reliable`",
]


class Comparison(NamedTuple):
    """Theory / simulation − 1 of one gas, for each of its ratios or temperatures."""

    geometry: str
    kind: str
    maxwellian: np.ndarray
    closure: np.ndarray
    reliable: bool
    noise: np.ndarray


def compare_state(case: Case) -> Comparison:
    gas, drive = build(case, always_drag=True)
    values, errors = np.transpose(list(case["ratios"].values()))
    states = [jg.homogeneous_state(gas, drive, closure=name) for name in CLOSURES]
    off = [
        np.array([state.ratio(name) for name in case["ratios"]]) / values - 1 for state in states
    ]
    reliable = bool(states[1].reliable)
    return Comparison(gas.geometry.name, kind_of(case), *off, reliable, errors / values)


def compare_series(case: Case) -> Comparison:
    gas, drive = build(case, always_drag=True)
    start = jg.State(case["t_tr"][0], case["t_rot"][0])
    runs = [jg.evolve(gas, start, case["time"], drive, closure=name) for name in CLOSURES]
    simulated = np.concatenate([case["t_tr"][1:], case["t_rot"][1:]])
    off = [np.concatenate([run.t_tr[1:], run.t_rot[1:]]) / simulated - 1 for run in runs]
    return Comparison(gas.geometry.name, kind_of(case), *off, bool(runs[1].reliable), np.zeros(1))


def summary(group: list[Comparison]) -> list[str]:
    """The cells under `HEADER`. A gas with no solution counts as infinitely far off."""

    def sizes(errors: list[np.ndarray]) -> np.ndarray:
        return np.nan_to_num(abs(np.concatenate([np.ravel(e) for e in errors])), nan=np.inf)

    maxwellian, closure = sizes([c.maxwellian for c in group]), sizes([c.closure for c in group])
    trusted = [c.closure for c in group if c.reliable]
    return [
        str(len(group)),
        f"{np.median(maxwellian):.1%}",
        f"{maxwellian.max():.1%}",
        f"{np.median(closure):.2%}",
        f"{np.percentile(closure, 90, method='higher'):.2%}",
        f"{sizes(trusted).max():.2%}" if trusted else "",
        str(len(group) - len(trusted)),
    ]


def by_group(comparisons: list[Comparison], kinds: tuple[str, ...]) -> dict[str, list[Comparison]]:
    groups = {
        f"{geometry}, {kind}": [c for c in comparisons if (c.geometry, c.kind) == (geometry, kind)]
        for geometry, kind in itertools.product(ROUGH, kinds)
    }
    groups["all of these"] = [c for c in comparisons if c.geometry in ROUGH]
    groups["smooth grains"] = [c for c in comparisons if c.geometry not in ROUGH]
    return {label: group for label, group in groups.items() if group}


if __name__ == "__main__":
    experiment, stored = Experiment(__doc__), load("judging")
    states = [compare_state(case) for case in stored["states"][: experiment.size(None, 2)]]
    rows = [
        [label, *summary(group), f"{np.median([c.noise for c in group]):.2%}"]
        for label, group in by_group(states, KINDS).items()
    ]
    experiment.table("closure-states", ["state", *HEADER, "median noise"], rows)
    series = [compare_series(case) for case in stored["series"][: experiment.size(None, 1)]]
    rows = [[label, *summary(group)] for label, group in by_group(series, SERIES_KINDS).items()]
    experiment.table("closure-series", ["run", *HEADER], rows)
