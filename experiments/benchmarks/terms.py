"""What walls add to the cost of a sweep, and a speed-dependent restitution to that of `evolve`."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jaxgran as jg

from ..harness import BINARY, Experiment, best_times

experiment = Experiment(__doc__)
side, repeats = experiment.size((700, 5), (20, 1))
over = {"alpha": np.linspace(0.5, 0.99, side), "beta": np.linspace(-0.9, 0.9, side)}
gas = jg.Mixture(alpha=0.85, beta=0.1, density=0.007, **BINARY)
walled = gas.replace(box=jg.Box([40, 30, 30], alpha=0.8, beta=0.3))


def report(name: str, work: str, actions: dict[str, Callable[[], Any]]) -> None:
    """Each action beside the first."""
    times = best_times(dict(list(actions.items())[: experiment.size(None, 1)]), repeats)
    first = next(iter(times.values()))
    rows = [[label, f"{t * 1e3:,.1f} ms", f"{t / first:.1f}"] for label, t in times.items()]
    experiment.table(name, [work, "time", "cost"], rows)


def sweep(gas: jg.Mixture) -> None:
    assert jg.sweep(gas, over, jg.WhiteNoise(0.01)).converged.all()


def evolve(gas: jg.Mixture, closure: str) -> None:
    assert jg.evolve(gas, jg.State(1, 0), np.linspace(0, 500, 101), closure=closure).converged


gases = {
    "no box": gas,
    "still walls": walled,
    "still walls with friction": walled.replace(wall_friction=0.15),
    "shaken walls": walled.replace(amplitude=0.5, frequency=0.3),
}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".* have reliable false")  # as every shaken box has
    work = f"a driven binary `sweep` of {side**2:,} points"
    report("speed-walls", work, {label: partial(sweep, each) for label, each in gases.items()})

one = jg.Mixture(alpha=0.85, beta=0.1, density=0.014)
gases = {"constant α": one, "exponent 1/5": one.replace(alpha_exponent=0.2, reference_speed=1)}
for closure in experiment.size(("maxwellian", "gaussian-sum"), ("maxwellian",)):
    actions = {label: partial(evolve, each, closure) for label, each in gases.items()}
    report(f"speed-exponent-{closure}", f"`evolve` of rough spheres, {closure}", actions)
