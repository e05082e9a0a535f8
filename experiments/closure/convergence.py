"""How often does the closure find a stable state, and how often does it trust it?"""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxgran as jg

from ..extreme_mixtures import STATES, draw
from ..harness import Experiment
from .mixtures import KINDS, draw_case
from .simulations import ROUGH

_SEED = 3  # the tuning and the judging have 1 and 2


def ordinary(count: int, geometry: str, kind: str) -> tuple[dict, dict]:
    """The arguments of the gases and of their drives, stacked along a first axis."""
    generator = np.random.default_rng([_SEED, ROUGH.index(geometry), KINDS.index(kind)])
    cases = [draw_case(generator, geometry, 2, kind) for _ in range(count)]
    gases = [{k: v for k, v in case["gas"].items() if k != "geometry"} for case in cases]
    drives = [
        case["white_noise"] | case.get("drag", {"drag": 0, "spin_drag": 0})
        for case in cases
        if "white_noise" in case
    ]
    return stacked(gases), stacked(drives)


def extreme(count: int, kind: str) -> tuple[dict, dict]:
    driven, friction = STATES[kind]
    gases, shares = draw(count, 2, _SEED, friction)
    drives = {"power": 1 + 0 * shares, "rotational_share": shares}
    return gases, drives | {"drag": 0 * shares, "spin_drag": 0 * shares} if driven else {}


def stacked(rows: list[dict]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]} if rows else {}


@jax.jit(static_argnums=0)
def outcome(geometry: str, gas: dict, drive: dict) -> Any:
    forces = None
    if drive:
        noise = jg.WhiteNoise(drive["power"], drive["rotational_share"])
        forces = noise, jg.Drag(drive["drag"], drive["spin_drag"])
    mixture = jg.Mixture(**gas, geometry=geometry)
    state = jg.homogeneous_state(mixture, forces, closure="gaussian-sum")
    return state.converged, state.reliable


def outcomes(geometry: str, arguments: tuple[dict, dict]) -> Iterator[tuple[bool, bool]]:
    # One by one, since in a batch every gas would wait for the hardest.
    for k in range(len(arguments[0]["mass"])):
        yield outcome(geometry, *jax.tree.map(lambda values, k=k: values[k], arguments))


def row(label: str, found: np.ndarray) -> list[str]:
    return [label, f"{len(found):,}", *(f"{share:.2%}" for share in found.mean(axis=0))]


if __name__ == "__main__":
    experiment = Experiment(__doc__)
    count, groups = experiment.size(3334, 5), experiment.size(None, 1)
    usual = {
        f"{geometry}, {kind}": np.array(list(outcomes(geometry, ordinary(count, geometry, kind))))
        for geometry, kind in list(itertools.product(ROUGH, KINDS))[:groups]
    }
    rows = [row(f"ordinary {label}", found) for label, found in usual.items()]
    rows.append(row("all ordinary ones", np.concatenate(list(usual.values()))))
    for kind in KINDS[:groups]:
        found = np.array(list(outcomes("spheres", extreme(experiment.size(1000, 5), kind))))
        rows.append(row(f"extreme spheres, {kind}", found))
    experiment.table("closure-convergence", ["mixtures", "count", "converged", "`reliable`"], rows)
