"""The variables of a sweep's Dataset, and their layout in memory."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import precision
from ..states.homogeneous import MOST_UNROLLED_SPECIES

Block = dict[str, np.ndarray]


class Piece(NamedTuple):
    """One output of the kernel: a quantity of one species or of all, or one of its derivatives."""

    quantity: str
    species: tuple[Any, ...]
    direction: tuple[int, ...] = ()

    @property
    def variable(self) -> str:
        return "d_" * len(self.direction) + self.quantity

    @property
    def position(self) -> tuple[Any, ...]:
        return self.species + self.direction


@dataclass(frozen=True)
class Variables:
    n_species: int
    n_wrt: int

    @property
    def dims(self) -> dict[str, dict[str, int]]:
        """The dimensions that each variable has after those of the grid."""
        values = {name: {"species": self.n_species} for name in ("t_tr", "t_rot", "theta")}
        values["cooling_rate"] = {}
        slopes = {f"d_{k}": dims | {"wrt": self.n_wrt} for k, dims in values.items() if self.n_wrt}
        return values | {"converged": {}} | slopes

    @property
    def pieces(self) -> list[Piece]:
        """The values. Few species come one by one, because XLA interleaves them slowly."""
        few = self.n_species <= MOST_UNROLLED_SPECIES
        species = range(self.n_species) if few else [slice(None)]
        per_species = itertools.product(("t_tr", "t_rot", "theta"), species)
        return [Piece(name, (i,)) for name, i in per_species] + [Piece("cooling_rate", ())]

    @property
    def outputs(self) -> list[Piece]:
        """Everything that the kernel returns, in its order."""
        slopes = [p._replace(direction=(k,)) for k in range(self.n_wrt) for p in self.pieces]
        return [Piece("converged", ()), *self.pieces, *slopes]

    def empty(self, shape: tuple[int, ...]) -> Block:
        """Arrays for a grid. In memory the grid's axes come last, so each piece is contiguous."""
        block = {}
        for name, dims in self.dims.items():
            array = np.empty((*dims.values(), *shape), dtype_of(name))
            block[name] = np.moveaxis(array, range(len(dims)), range(-len(dims), 0))
        return block


def dtype_of(variable: str) -> np.dtype:
    return np.dtype(bool) if variable == "converged" else precision().dtype
