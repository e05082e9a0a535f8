"""A table of single collisions, in the form that a fit gives every table."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...tables.collisions import Collisions, holds_collisions, read_collisions
from ...tables.measurements import Measurements
from ...tables.read import as_measurements


@dataclass(frozen=True, eq=False)
class CollisionTable(Measurements):
    """Its rows count the collisions from 1. Each cell holds the speed that scales its misfit."""

    hits: Collisions = field(kw_only=True)

    def take(self, index: Any) -> "CollisionTable":
        some: Any = super().take(index)
        return dataclasses.replace(some, hits=self.hits.take(index))


def collision_table(data: Any, sheet: str | None = None) -> CollisionTable:
    """Its `constants` are the mean mass, diameter and κ of each species."""
    hits = read_collisions(data, sheet)
    present = np.unique(hits.species[hits.species > 0]).tolist()
    constants = {
        kind if present == [1] else f"{kind}_{k}": float(
            getattr(hits, kind)[hits.species == k].mean()
        )
        for kind in ("mass", "diameter", *["kappa"][: hits.geometry.d_rot])
        for k in present
    }
    rows = np.arange(1, len(hits.time) + 1)
    return CollisionTable({}, {}, {}, None, rows, hits.source, constants=constants, hits=hits)


def as_any_table(data: Any, timestep: float | None) -> Measurements:
    return collision_table(data) if holds_collisions(data) else as_measurements(data, timestep)
