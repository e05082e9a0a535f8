"""Do the intervals of a fit of single collisions hold the truth, on seeded films?"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxgran as jg

from .films import random_scene, shoot
from .harness import Experiment

COEFFICIENTS = ("alpha", "beta", "friction")
NAMES = [prefix + name for prefix in ("", "wall_") for name in COEFFICIENTS]
FIRST_SEED = 5000  # the finder and the fit were developed on seeds below 1000


def outcome(seed: int, scatters: bool) -> dict | None:
    """None for a film that is refused."""
    scene = random_scene(seed, scatters)
    gas = jg.Mixture(alpha=0.5, beta=0, geometry="disks", box=jg.Box(scene.side))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            hits = shoot(scene, seed).find(Path(folder))
        except ValueError:
            return None
    fit = jg.fit(gas, hits, NAMES, progress=False)
    found = {"seed": seed, "rows": len(hits), "reliable": fit.reliable, "converged": fit.converged}
    for name, truth in zip(NAMES, (*scene.pair[:3], *scene.wall[:3]), strict=True):
        low, high = fit.intervals[name]
        if name not in fit.undetermined:
            found[name] = low <= truth <= high, fit.values[name] - truth, fit.errors[name]
    truths = {"alpha": scene.pair.alpha_scatter, "beta": scene.pair.beta_scatter}
    found["scatter"] = {k: (fit.scatter[k], truths[k]) for k in truths if k in fit.scatter}
    return found


def row(label: str, outcomes: list[dict | None]) -> list[str]:
    fits = [each for each in outcomes if each]
    cells = []
    for name in NAMES:
        covered = [each[name][0] for each in fits if name in each]
        cells.append(f"{np.mean(covered):.1%} of {len(covered)}" if covered else "")
    doubted = sum(not (each["reliable"] and each["converged"]) for each in fits)
    ratios = [np.divide(*pair) for each in fits for pair in each["scatter"].values() if pair[1]]
    scatter = "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(ratios or 0, [0.1, 0.5, 0.9]))
    return [label, f"{len(fits)} of {len(outcomes)}", *cells, str(doubted), scatter * bool(ratios)]


def main() -> None:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options.add_argument("--films", type=int, default=100, help="of each kind")
    experiment = Experiment(__doc__, options=options)
    first, count = experiment.options.first_seed, experiment.size(experiment.options.films, 1)
    rows = []
    for k, label in enumerate(("alike", "scattered")):
        seeds = range(first + k * count, first + (k + 1) * count)
        found = experiment.each(f"film_coverage_{label}", lambda s, k=k: outcome(s, k > 0), seeds)
        rows.append(row(label, found))
    names = [f"`{name}`" for name in NAMES]
    header = ["contacts", "films fitted", *names, "not reliable", "scatter over the truth"]
    experiment.table("film_coverage", header, rows)


if __name__ == "__main__":
    main()
