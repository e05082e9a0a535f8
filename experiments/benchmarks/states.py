"""Long-time states a second, against SciPy and Numba, on a million binary mixtures."""

import argparse

import jax
import numpy as np

import jaxgran as jg

from ..harness import BINARY, Experiment, best_times
from . import baselines, numba_states

options = argparse.ArgumentParser(add_help=False)
options.add_argument("--chunk-size", type=int, help="of the sweep; try millions on a GPU or TPU")
experiment = Experiment(__doc__, options=options)
side, repeats = experiment.size((1000, 9), (70, 1))
gas = jg.Mixture(alpha=0.9, beta=0, **BINARY)
over = {"alpha": np.linspace(0.5, 0.99, side), "beta": np.linspace(-0.9, 0.9, side)}
grid = np.array([axis.ravel() for axis in np.meshgrid(*over.values(), indexing="ij")])
order = np.random.default_rng(0).permutation(side**2)
few, some = grid[:, order[:side]], jax.device_put(tuple(grid[:, order[: side**2 // 10]]))
batched = jax.jit(jax.vmap(lambda a, b: jg.homogeneous_state(gas.replace(alpha=a, beta=b))))


def sweep(wrt: tuple[str, ...] = ()) -> np.ndarray:
    return jg.sweep(gas, over, wrt=wrt, chunk_size=experiment.options.chunk_size).t_rot.values


by_numba = numba_states.solver(baselines.MASS, baselines.DIAMETER)
ours = sweep().reshape(-1, 2)
np.testing.assert_allclose(by_numba(*grid)[:, 2:], ours, rtol=1e-10)
for loop in (baselines.scipy_states, baselines.scalar_scipy_states):
    theirs = loop(*few)[:, 1:]
    solved = ~np.isnan(theirs)
    assert solved.mean() > 0.9
    np.testing.assert_allclose(theirs[solved], ours[order[:side]][solved], rtol=1e-5)

contenders = {
    "SciPy `fsolve` loop": (side, lambda: baselines.scipy_states(*few)),
    "SciPy loop, residual unrolled by hand": (side, lambda: baselines.scalar_scipy_states(*few)),
    "Numba, one thread": (side**2, lambda: by_numba(*grid)),
    f"`jit(vmap(homogeneous_state))`, {side**2 // 10:,} points": (
        side**2 // 10,
        lambda: batched(*some),
    ),
    "`sweep`": (side**2, sweep),
    "`sweep` with derivatives by α, β and κ": (side**2, lambda: sweep(("alpha", "beta", "kappa"))),
}
times = best_times({name: action for name, (_, action) in contenders.items()}, repeats)
speeds = {name: count / times[name] for name, (count, _) in contenders.items()}
scipy, unrolled, numba, _, plain, _ = speeds.values()
rows = [
    [
        name,
        f"{float(f'{v:.3g}'):,.0f}",
        f"{v / scipy:,.0f}",
        f"{v / unrolled:,.1f}",
        f"{v / numba:.2f}",
        f"{plain / v:,.1f}",
    ]
    for name, v in speeds.items()
]
header = ["solver", "states/s", "× SciPy", "× unrolled SciPy", "× Numba", "time / `sweep`'s"]
experiment.table("speed-states", header, rows)

with_noise = {
    "without friction": lambda: jg.sweep(gas, over, jg.WhiteNoise()),
    "μ = 0.2": lambda: jg.sweep(gas.replace(friction=0.2), over, jg.WhiteNoise()),
}
assert all(action().converged.all() for action in with_noise.values())
times = best_times(with_noise, repeats)
rows = [
    [name, f"{side**2 / t / 1e6:.2f} million", f"{t / times['without friction']:.1f}"]
    for name, t in times.items()
]
experiment.table("speed-friction", ["driven `sweep`", "states/s", "cost"], rows)

temperatures = np.random.default_rng(1).uniform(0.5, 2, (4, len(some[0])))
coefficients = np.asarray(some)


@jax.jit
@jax.vmap
def total_rates(alpha: jax.Array, beta: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
    rates = jg.rates(gas.replace(alpha=alpha, beta=beta), jg.State(t[:2], t[2:]))
    return rates.total_tr, rates.total_rot


on_device = jax.device_put(temperatures.T)
expected = baselines.numpy_rates(*coefficients, temperatures).T
np.testing.assert_allclose(np.hstack(total_rates(*some, on_device)), expected, atol=1e-10)
actions = {
    "vectorised NumPy": lambda: baselines.numpy_rates(*coefficients, temperatures),
    "`jit(vmap(rates))`": lambda: total_rates(*some, on_device),
}
times = best_times(actions, repeats)
rows = [
    [k, f"{len(expected) / t / 1e6:.1f} million", f"{times['vectorised NumPy'] / t:.2f}"]
    for k, t in times.items()
]
experiment.table("speed-rates", ["the four total rates by", "evaluations/s", "× NumPy"], rows)
