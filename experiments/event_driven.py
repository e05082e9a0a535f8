"""The event-driven gas against Enskog, Monte Carlo and another program."""

import collections
import itertools
import warnings

import jax
import numpy as np

import jaxgran as jg

from .box_checks import deepest_overlap, reference_miss, reference_runs
from .harness import Experiment

experiment, key = Experiment(__doc__), jax.random.key(0)
warnings.filterwarnings("ignore", category=RuntimeWarning, module=__name__)
geometries = experiment.size(("spheres", "disks"), ("spheres",))


def in_periodic_box(gas: jg.Mixture, packing: float, count: int) -> jg.Mixture:
    gas = gas.replace(packing_fraction=packing)
    side = float(count / gas.density.sum()) ** (1 / gas.geometry.d_tr)
    return gas.replace(box=jg.Box(side, "periodic"))


rows = []
for geometry, packing in itertools.product(geometries, experiment.size((0.01, 0.1, 0.3), (0.3,))):
    elastic = jg.Mixture(alpha=1, beta=-1, geometry=geometry, chi="enskog")
    gas = in_periodic_box(elastic, packing, 1000)
    run = jg.simulate(gas, key=key, particles=experiment.size(8000, 1000), collisions=100)
    enskog = jg.rates(gas, jg.State(1, 1)).mean_collision_frequency
    rate = run.history.collisions[-1] / run.history.time[-1] / enskog
    drift, overlap = np.abs(run.history.t_tr - 1).max(), deepest_overlap(run)
    assert abs(rate - 1) < 0.015, rate
    assert max(drift, overlap) < 1e-10, (drift, overlap)
    rows.append(
        [geometry, packing, f"{rate:.4f}", f"{drift:.0e}", "none" if overlap < 0 else overlap]
    )
header = [
    "elastic",
    "packing fraction",
    "collision rate over Enskog's",
    "change of energy",
    "overlap",
]
experiment.table("event-driven-elastic", header, rows)

rows, binary = [], jg.Mixture(alpha=0.85, beta=0.1, mass=[1, 4], diameter=[1, 1.5])
cases = {
    "binary, cooling": (binary, None),
    "binary, white noise": (binary, jg.WhiteNoise(1e-3, 0.3)),
    "friction, noise and drag": (
        jg.Mixture(alpha=0.7, beta=0.4, friction=0.2),
        (jg.WhiteNoise(1e-2), jg.Drag(3e-3, 1e-3)),
    ),
}
for label, (gas, drive) in list(cases.items())[: experiment.size(3, 1)]:
    gas = in_periodic_box(gas, 0.002, 1000)
    ours = jg.simulate(gas, drive, key=key, particles=experiment.size(12_000, 1000))
    endless = jg.simulate(
        gas.replace(box=None), drive, key=key, particles=experiment.size(10**5, 20_000)
    )
    for name in ours.to_dict()["ratios"]:
        ratio = ours.ratio(name) / endless.ratio(name)
        error = np.hypot(ours.error(name), endless.error(name)) / endless.ratio(name)
        assert abs(ratio - 1) < 4 * error + 0.01, (label, name, ratio)
        rows.append([label, f"`{name}`", f"{ratio:.4f} ± {error:.4f}"])
experiment.table(
    "event-driven-dilute", ["spheres", "quantity", "event-driven over Monte Carlo"], rows
)

misses = collections.defaultdict(list)
for seed, reference in enumerate(reference_runs()[:: experiment.size(1, 12)]):
    shape = "shaken" if "amplitude" in reference["box"] else reference["box"]["shape"]
    misses[shape].append(reference_miss(reference, experiment.size(30_000, 10_000), seed))
rows = [
    [shape, len(each), f"{np.max(each, axis=0)[0]:.2f}", f"{np.median(each, axis=0)[1]:.1%}"]
    for shape, each in misses.items()
]
header = ["box", "runs", "worst miss over four errors plus 1%", "a run's worst miss, median"]
experiment.table("event-driven-references", header, rows)
assert all(miss < 1 for each in misses.values() for miss, _ in each)
