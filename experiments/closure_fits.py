"""Known coefficients from other programs' data, by the Maxwellian theory and by the closure."""

import itertools
from typing import Any, NamedTuple

import jaxgran as jg

from .harness import BINARY, DATA, EXAMPLE, Experiment

experiment = Experiment(__doc__, published=True)
SYMBOLS = {"alpha": "α", "beta": "β", "friction": "μ"}
SPHERES = jg.Mixture(alpha=0.5, beta=0.5)


class Case(NamedTuple):
    label: str
    gas: jg.Mixture
    data: Any
    truth: dict[str, float | None]  # of every free name; None where there is no exact one


def all_cases() -> list[Case]:
    log = jg.read_measurements(DATA / "friction.log", "KinEng=Etr,c_rot=Erot")
    cases = [
        Case(
            "`binary_spheres_cooling.csv`",
            jg.Mixture(alpha=0.5, beta=0.5, **BINARY),
            EXAMPLE,
            {"alpha": 0.85, "beta": 0.1},
        ),
        Case(
            "`series_spheres.csv`",
            SPHERES,
            DATA / "series_spheres.csv",
            {"alpha": 0.75, "beta": -0.1},
        ),
        Case(
            "`series_spheres_friction.csv`",
            SPHERES,
            DATA / "series_spheres_friction.csv",
            {"alpha": 0.9, "beta": 0.4, "friction": 0.2},
        ),
        Case(
            "`series_glass.csv`, β held",
            SPHERES.replace(beta=0.44, packing_fraction=0.01),
            DATA / "series_glass.csv",
            {"alpha": 0.97, "friction": 0.092},
        ),
        Case(
            "`friction.log`",
            SPHERES.replace(chi="enskog"),
            log,
            {"alpha": 0.85, "beta": None, "friction": 0.1},
        ),
    ]
    if experiment.published:
        disks = jg.Mixture(alpha=0.5, beta=0.5, geometry="disks")
        for alpha, beta in itertools.product((0.7, 0.9), (0, -0.7)):
            path = experiment.published / f"driven_disks_alpha{alpha}_beta{beta}.csv"
            cases.append(
                Case("published MD, driven disks", disks, path, {"alpha": alpha, "beta": beta})
            )
    return cases


def estimate(result: jg.Fit, name: str) -> str:
    if name in result.undetermined:
        return "undetermined"
    return f"{result.values[name]:.4f} ± {result.errors[name]:.4f}"


def rows_of(case: Case) -> list[list[str]]:
    result = jg.fit(case.gas, case.data, list(case.truth), closure="gaussian-sum")
    rows = []
    for name, truth in case.truth.items():
        row = ["" if rows else case.label, SYMBOLS[name], "none" if truth is None else f"{truth:g}"]
        row += [estimate(result.plain, name), estimate(result, name)]
        if truth is None:
            rows.append([*row, "", ""])
            continue
        low, high = result.intervals[name]
        held = "yes" if low <= truth <= high else "no"
        rows.append([*row, f"{result.values[name] - truth:+.4f}", held])
    return rows


cases = all_cases()[: experiment.size(None, 1)]
experiment.table(
    "closure-fits",
    ["data", "", "truth", "Maxwellian", "closure", "its miss", "in its interval"],
    [row for case in cases for row in rows_of(case)],
)
