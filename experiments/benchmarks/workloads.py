"""Work without a box, for `checkouts.py`: times the one named on each line of the input.

It is run as a script under each checkout's jaxgran, so it uses only public names.
"""

import json
import sys
import time
from functools import partial

import jax
import numpy as np

import jaxgran as jg

jax.config.update("jax_enable_x64", True)
binary = jg.Mixture(alpha=0.85, beta=0.1, mass=[1, 4], diameter=[1, 1.5], density=0.01)
rough = jg.Mixture(alpha=0.85, beta=0.1, density=0.02)
over = {"alpha": np.linspace(0.5, 0.99, 700), "beta": np.linspace(-0.9, 0.9, 700)}
start, times = jg.State(1, 0), np.linspace(0, 500, 101)


@partial(jax.jit, static_argnames="closure")
def states(gas: jg.Mixture, alphas: np.ndarray, closure: str = "maxwellian") -> jax.Array:
    def solve(alpha: jax.Array) -> jax.Array:
        return jg.homogeneous_state(gas.replace(alpha=alpha), closure=closure).t_rot

    return jax.vmap(solve)(alphas)


def simulated_ratio() -> float:
    return jg.simulate(binary, key=jax.random.key(0), particles=50_000).ratio("theta_1")


WORK = {
    "one binary state": lambda: jg.homogeneous_state(binary).t_rot,
    "100,000 binary states": lambda: states(binary, np.linspace(0.5, 0.99, 100_000)),
    "1,000 states of ten species": lambda: states(
        jg.Mixture(alpha=0.85, beta=0.1, mass=np.arange(1, 11)), np.linspace(0.5, 0.99, 1000)
    ),
    "50 states of the closure": lambda: states(rough, np.linspace(0.7, 0.95, 50), "gaussian-sum"),
    "a cooling `sweep`": lambda: jg.sweep(binary, over).t_rot,
    "a driven `sweep`": lambda: jg.sweep(binary, over, jg.WhiteNoise()).t_rot,
    "`evolve`": lambda: jg.evolve(binary, start, times).t_rot,
    "`evolve` with the closure": lambda: (
        jg.evolve(rough, start, times, closure="gaussian-sum").t_rot
    ),
    "`simulate`": simulated_ratio,
}

if __name__ == "__main__":
    print(json.dumps([jg.__file__, list(WORK)]), flush=True)
    for line in sys.stdin:
        began, calls = time.process_time(), 0
        while not calls or time.process_time() - began < 0.1:
            values, calls = np.asarray(WORK[line.strip()]()).ravel(), calls + 1
        seconds = (time.process_time() - began) / calls
        print(json.dumps([seconds, values[:: 1 + len(values) // 1000].tolist()]), flush=True)
