"""The cost of a sweep, and of compiling it, against the number of species and beside Numba."""

from functools import partial

import jax
import numpy as np

import jaxgran as jg

from ..harness import Experiment, best_times, seconds
from . import numba_states

experiment = Experiment(__doc__)
jax.config.update("jax_enable_compilation_cache", False)


def rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def measure(n: int) -> tuple[float, float, float]:
    """The seconds of compilation, and the states a second of `sweep` and of Numba."""
    size = np.linspace(1, 1.5, n)
    gas = jg.Mixture(alpha=0.9, beta=0, mass=size**3, diameter=size)
    rows = max(experiment.size(4000, 50) // n**2, 2)
    over = {"alpha": np.linspace(0.5, 0.99, rows), "beta": np.linspace(-0.9, 0.9, 500)}
    grid = [axis.ravel() for axis in np.meshgrid(*over.values(), indexing="ij")]
    ours = partial(jg.sweep, gas, over)
    theirs = partial(numba_states.solver(size**3, size), *grid)
    jax.clear_caches()
    cold = seconds(ours)
    np.testing.assert_allclose(ours().t_rot.values.reshape(-1, n), theirs()[:, n:], rtol=1e-10)
    times = best_times({"sweep": ours, "Numba": theirs}, experiment.size(5 if n <= 10 else 1, 1))
    return cold - times["sweep"], 500 * rows / times["sweep"], 500 * rows / times["Numba"]


jg.sweep(jg.Mixture(alpha=0.9, beta=0), {"beta": [0]})  # so that no row pays for the imports
found = {n: measure(n) for n in experiment.size((1, 2, 3, 5, 10, 30, 100), (2, 5))}
experiment.table(
    "speed-species",
    ["species", "compilation", "× two species'", "states/s", "Numba, one thread", "× Numba"],
    [
        [
            n,
            f"{compiling:.1f} s",
            f"{compiling / found[2][0]:.2f}",
            rounded(ours),
            rounded(theirs),
            f"{ours / theirs:.2f}",
        ]
        for n, (compiling, ours, theirs) in found.items()
        if n != 2  # the benchmark `states` has that sweep
    ],
)
