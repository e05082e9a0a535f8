"""The ellipsoidal theory of shear: against a separate program, and how often it is solved."""

import json
from typing import Any

import numpy as np

import jaxgran as jg

from .closure.mixtures import draw_gas
from .harness import DATA, Experiment


def sheared_gases() -> list[tuple[jg.Mixture, jg.Shear, dict[str, float]]]:
    """Each with its measured row."""
    flows = [each for each in json.loads((DATA / "flows.json").read_text()) if "shear_rate" in each]
    gases = [jg.Mixture(**f["gas"], box=jg.Box(**f["box"]), chi="enskog") for f in flows]
    return [(gas, jg.Shear(f["shear_rate"]), f["row"]) for gas, f in zip(gases, flows, strict=True)]


def errors_of(gas: jg.Mixture, shear: jg.Shear, row: dict[str, float]) -> np.ndarray:
    state = jg.homogeneous_state(gas, shear)
    return np.abs([state.ratio(k) / value - 1 for k, value in row.items() if "_err" not in k])


def error_row(label: str, errors: list[np.ndarray]) -> list[Any]:
    worst = [each.max() for each in errors]
    sizes = np.median(np.hstack(errors)), np.median(worst), max(worst)
    return [label, len(errors), *(f"{size:.1%}" for size in sizes)]


def solved_row(geometry: str, friction: bool, count: int) -> list[Any]:
    generator = np.random.default_rng(0)
    gases = [
        jg.Mixture(**draw_gas(generator, geometry, 2, friction)).replace(
            packing_fraction=10 ** generator.uniform(-3, -0.5)
        )
        for _ in range(count)
    ]
    solved = [
        jg.homogeneous_state(gas.replace(chi="enskog"), jg.Shear(1)).converged for gas in gases
    ]
    return [geometry + ", with friction" * friction, count, count - sum(map(bool, solved))]


if __name__ == "__main__":
    experiment = Experiment(__doc__)
    cases = sheared_gases()[: experiment.size(None, 1)]
    errors = {k: [] for k in dict.fromkeys(gas.geometry.name for gas, _, _ in cases)}
    for case in cases:
        errors[case[0].geometry.name].append(errors_of(*case))
    rows = [error_row(*each) for each in errors.items()]
    rows.append(error_row("all", [each for group in errors.values() for each in group]))
    header = ["grains", "gases", "median error", "a gas's worst column: median", "largest"]
    experiment.table("shear-theory", header, rows)
    kinds = [(g, f) for g in ("disks", "spheres") for f in (False, True)]
    rows = [solved_row(*kind, experiment.size(300, 2)) for kind in kinds[: experiment.size(4, 1)]]
    experiment.table("shear-solved", ["binary mixtures of", "count", "not solved"], rows)
