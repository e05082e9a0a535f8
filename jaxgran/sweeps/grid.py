"""A grid of parameter values, cut into rectangular blocks. It is never built whole."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Values
from ..model.checks import as_numbers, range_of
from ..model.limits import check_grid
from ..model.mixture import Mixture
from ..model.names import parse_parameters

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    axes: dict[str, np.ndarray]
    block_shape: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def blocks_per_axis(self) -> tuple[int, ...]:
        return tuple(-(-n // step) for n, step in zip(self.shape, self.block_shape, strict=True))

    @property
    def n_blocks(self) -> int:
        return math.prod(self.blocks_per_axis)

    def region(self, block: int) -> Region:
        corner = np.unravel_index(block, self.blocks_per_axis)
        sides = zip(corner, self.block_shape, self.shape, strict=True)
        return tuple(slice(int(k) * step, min((int(k) + 1) * step, n)) for k, step, n in sides)

    def block_axes(self, block: int) -> list[np.ndarray]:
        return [
            axis[part] for axis, part in zip(self.axes.values(), self.region(block), strict=True)
        ]


def checked_axes(gas: Mixture, over: Mapping[str, Values]) -> dict[str, np.ndarray]:
    """The axes of a sweep, with their names and values checked."""
    if not isinstance(over, Mapping) or not over:
        raise ValueError(f"over must map at least one name to its values; got {over!r}")
    check_grid({name: _length(values) for name, values in over.items()})
    axes = {}
    for name, parameter in zip(over, parse_parameters(over, gas.n_species), strict=True):
        checked = as_numbers(name, over[name], range_of(parameter.kind, gas.geometry))
        if checked.ndim != 1 or checked.size == 0:
            raise ValueError(f"over[{name!r}] must be 1-D and not empty; got shape {checked.shape}")
        # Labels keep the user's precision, so that `sel(alpha=0.7)` works in float32 too.
        axes[name] = np.asarray(over[name], dtype=float)
    return axes


def _length(values: Values) -> int:
    """The number of values, without listing those of a `range`."""
    try:
        return len(values)
    except TypeError:
        return 1
    except OverflowError:
        return sys.maxsize


def block_shape(shape: tuple[int, ...], points: int) -> tuple[int, ...]:
    """A block of at most `points` points: whole last axes, and equal parts of the one before."""
    sides = []
    for length in reversed(shape):
        parts = -(-length // max(points, 1))
        sides.append(-(-length // parts))
        points //= length
    return tuple(reversed(sides))
