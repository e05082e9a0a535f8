"""Long-time ratios from other programs, in one form for experiments and tests."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxgran as jg

from .closure.mixtures import build
from .harness import DATA

# The files' errors come from ten block means, which understate them by this factor.
_BLOCK_BIAS = 1.4


class Reference(NamedTuple):
    gas: jg.Mixture
    drive: Any
    ratios: dict[str, tuple[float, float]]  # value and standard error


def own_references(source: str) -> list[Reference]:
    """`dynamo` is molecular dynamics; `boltzmann` and `friction_and_drag` are Monte Carlo."""
    return [
        Reference(
            *build(case),
            {name: (value, _BLOCK_BIAS * error) for name, (value, error) in case["ratios"].items()},
        )
        for case in json.loads((DATA / f"{source}_states.json").read_text())
    ]


def published_dsmc(folder: Path) -> list[Reference]:
    """The Monte Carlo results of Megías and Santos for driven disks."""
    rows = pd.read_csv(folder / "driven_disks_all.csv").query("method == 'DSMC'")
    return [
        Reference(
            jg.Mixture(alpha=row.alpha, beta=row.beta, geometry="disks"),
            jg.WhiteNoise(1, row.rotational_share),
            {"theta": (row.theta, row.theta_err)},
        )
        for row in rows.itertuples()
    ]
