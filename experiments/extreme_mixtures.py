"""Does the solver ever fail? Seeded mixtures from far beyond the ordinary."""

import jax
import numpy as np

import jaxgran as jg

from .harness import Experiment

STATES = {"cooling": (False, False), "driven": (True, False), "driven, with friction": (True, True)}


def draw(
    count: int, n: int, seed: int, friction: bool = False
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The arguments of `count` mixtures of `n` species, and a rotational share for each."""
    generator = np.random.default_rng(seed)

    def per_pair(values: np.ndarray) -> np.ndarray:
        return np.triu(values) + np.triu(values, 1).swapaxes(1, 2)

    # A third are nearly smooth, where the ratios are largest.
    nearly_smooth = 10 ** generator.uniform(-3, 0, (count, n, n)) - 1
    beta = np.where(
        generator.random((count, 1, 1)) < 1 / 3,
        nearly_smooth,
        generator.uniform(-0.999, 1, (count, n, n)),
    )
    arguments = {
        "mass": 10 ** generator.uniform(-2, 2, (count, n)),
        "diameter": 10 ** generator.uniform(-0.7, 0.7, (count, n)),
        "density": 10 ** generator.uniform(-5, 0, (count, n)),
        "kappa": generator.uniform(0.02, 2 / 3, (count, n)),
        "alpha": per_pair(generator.uniform(0, 1, (count, n, n))),
        "beta": per_pair(beta),
    }
    shares = generator.uniform(0, 1, count)
    if friction:
        arguments["friction"] = per_pair(10 ** generator.uniform(-2, 1, (count, n, n)))
    return arguments, shares


def check(count: int, n: int, driven: bool, friction: bool = False) -> tuple[int, float, float]:
    """Failures, the largest imbalance of `rates` over ν at a solution, and the largest ratio."""

    def one(arguments: dict, share: jax.Array) -> tuple:
        gas, drive = jg.Mixture(**arguments), jg.WhiteNoise(1, share) if driven else None
        state = jg.homogeneous_state(gas, drive)
        rates = jg.rates(gas, state)
        tr = 2 * (1 - share) * gas.mass / (3 * state.t_tr) if driven else state.cooling_rate
        rot = 2 * share * gas.mass / (3 * state.t_rot) if driven else state.cooling_rate
        imbalance = abs(rates.total_tr - tr) + abs(rates.total_rot - rot)
        return (
            state.converged,
            imbalance / rates.total_collision_frequency.max(),
            state.t_rot / state.t_tr[0],
        )

    converged, imbalance, ratios = jax.jit(jax.vmap(one))(*draw(count, n, n, friction))
    return int((~converged).sum()), float(np.nanmax(imbalance)), float(np.nanmax(ratios))


if __name__ == "__main__":
    experiment, rows = Experiment(__doc__), []
    count = experiment.size(20_000, 200)
    for n in experiment.size((2, 3, 6), (2,)):
        for state, (driven, friction) in STATES.items():
            failures, imbalance, ratio = check(count, n, driven, friction)
            rows.append([n, state, f"{failures} of {count:,}", f"{imbalance:.0e}", f"{ratio:.0e}"])
    header = ["species", "state", "failures", "largest imbalance", "largest ratio"]
    experiment.table("extreme-mixtures", header, rows)
