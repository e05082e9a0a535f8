"""The simulated particles: how many of each species, and how they start."""

from typing import Any, NamedTuple

import numpy as np

from ...model.mixture import Mixture
from ...model.state import FullState
from ..maxwellian import draw_species

# A step lets two rows collide. With R rows the error of the time step is 2/R of what it would be
# if all particles were paired at once, at no cost in the share of pairs that collide.
ROWS = 16
_FEWEST = 2
_TRACER_SHARE = 0.1


class Population(NamedTuple):
    """Particles in arrays of shape (ROWS, columns). Empty places have the species N."""

    velocity: tuple[Any, ...]  # one array per component
    spin: tuple[Any, ...]
    species: Any


def apportion(fraction: np.ndarray, particles: int) -> tuple[np.ndarray, np.ndarray]:
    """Particles per species, and the share of the real gas that one of them stands for.

    Species get particles in proportion, and then all weigh the same, so collisions conserve
    momentum and energy exactly. A tracer, or a species too rare for two particles, gets more
    than its share and a smaller weight: its partners feel it only that often.
    """
    rare = fraction * particles < _FEWEST
    counts = np.zeros(len(fraction), dtype=int)
    counts[rare] = max(_FEWEST, _TRACER_SHARE * particles // max(rare.sum(), 1))
    common = particles - counts.sum() - _FEWEST * (~rare).sum()
    if common < 0 or rare.all():
        raise ValueError(f"particles must be far more than {particles} for {len(fraction)} species")
    wanted = fraction[~rare] / fraction[~rare].sum() * (particles - counts.sum()) - _FEWEST
    edges = np.round(np.cumsum(wanted.clip(1e-9)) / wanted.clip(1e-9).sum() * common)
    counts[~rare] = _FEWEST + np.diff(edges, prepend=0)
    return counts, np.where(rare, fraction / counts, fraction[~rare].sum() / counts[~rare].sum())


def populate(
    gas: Mixture, state: FullState, counts: np.ndarray, places: int, generator: np.random.Generator
) -> Population:
    """Maxwellian particles with exactly the temperatures of `state`, in at least `places`."""
    d_tr, d_rot = gas.geometry.d_tr, gas.geometry.d_rot
    columns = -(-max(counts.sum(), places) // ROWS)
    species = np.repeat(np.arange(len(counts) + 1), [*counts, ROWS * columns - counts.sum()])
    # Deal the species evenly to the rows, then shuffle each row.
    species = generator.permuted(species.reshape(columns, ROWS).T, axis=1)
    velocity, spin = np.zeros((d_tr, ROWS, columns)), np.zeros((d_rot, ROWS, columns))
    for i, count in enumerate(counts):
        own = species == i
        velocity[:, own], spin[:, own] = draw_species(gas, state, i, count, generator)
    dtype = gas.mass.dtype
    return Population(
        tuple(velocity.astype(dtype)), tuple(spin.astype(dtype)), species.astype("i4")
    )
