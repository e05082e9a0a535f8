"""Time and peak memory against size, each case in a process of its own (Linux)."""

import tempfile

from ..harness import BINARY, Experiment
from .processes import Cost, run_python

experiment = Experiment(__doc__)
SET_UP = f"""
import shutil, time, jax, numpy as np, jaxgran as jg
jax.config.update("jax_enable_x64", True)
gas, random = jg.Mixture(alpha=0.85, beta=0.1, **{BINARY}), np.random.default_rng(0)
"""
# The first call compiles; the best of the later ones is printed.
TIMED = """
times = []
for _ in range(4):
    shutil.rmtree("map.zarr", ignore_errors=True)
    start = time.perf_counter()
    jax.block_until_ready(work())
    times.append(time.perf_counter() - start)
print(min(times[1:]))
"""
SWEEP = """
over = dict(alpha=np.linspace(0.5, 0.99, size // 1000), beta=np.linspace(-0.9, 0.9, 1000))
work = lambda: jg.sweep(gas, over, out="map.zarr").attrs
"""
CLOSURE_SWEEP = """
over = dict(alpha=np.linspace(0.5, 0.99, size // 100), beta=np.linspace(-0.6, 0.9, 100))
print(float(jg.sweep(gas, over, closure="gaussian-sum").converged.mean()))
"""
FIT = """
x = random.uniform(0.1, 0.9, size)
states = jax.vmap(lambda x: jg.homogeneous_state(gas.replace(fraction_1=x)))(x)
names = "Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1"
table = {name: states.ratio(name) * random.normal(1, 0.01, size) for name in names}
work = lambda: jg.fit(gas, table | {"fraction_1": x}).values
"""
SNAPSHOT = """
(v, omega), species = random.normal(size=(2, size, 3)), np.arange(size) % 2
work = lambda: jg.theory.snapshot_rates(gas, v, omega, species, key=jax.random.key(0))
"""


def run(script: str, size: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return run_python(["-c", f"{SET_UP}size = {size}\n{script}"], folder)


def timed(work: str, size: int) -> tuple[float, float]:
    cost = run(work + TIMED, size)
    return float(cost.output), cost.megabytes


rows = []
for label, work, size in [
    ("`sweep` to Zarr, points", SWEEP, 10**6),
    ("`fit`, rows", FIT, 1000),
    ("`snapshot_rates`, particles", SNAPSHOT, 10**5),
]:
    sizes = experiment.size((size, 10 * size), (size // 100,))
    found = [timed(work, each) for each in sizes]
    for each, (cost, memory) in zip(sizes, found, strict=True):
        rows.append(
            [
                label,
                f"{each:,}",
                f"{cost:.2f} s",
                f"{cost / found[0][0]:.1f}",
                f"{memory:.0f} MB",
                f"{memory / found[0][1]:.2f}",
            ]
        )
experiment.table("scaling", ["work", "size", "time", "ratio", "peak memory", "ratio"], rows)

points = experiment.size(100_000, 100)
cost, memory, solved = run(CLOSURE_SWEEP, points)
rows = [[f"{points:,}", f"{float(solved):.2%}", f"{cost:.0f} s", f"{memory:.0f} MB"]]
experiment.table("closure-sweep", ["points", "solved", "time, a new process", "peak memory"], rows)
