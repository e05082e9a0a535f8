"""A sweep on disk: a Zarr store that several processes fill, and that survives being killed.

A block is one Zarr chunk of every variable. It counts as done once the subgroup `progress` holds
its checksum, which is written last, and only while its data still match that checksum.
"""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray
import zarr

from ..files import written_whole
from .grid import Grid
from .variables import Block, dtype_of

FORMAT = "jaxgran-sweep"
FORMAT_VERSION = 1
_IDENTITY = ("gas", "drive", "fixed", "over", "wrt", "dtype")
_CHECKSUMS = "progress/checksum"
_NOT_DONE = -1


class Store:
    """An existing store, checked to hold the sweep that `labels` describes."""

    def __init__(self, path: Path, labels: xarray.Dataset, grid: Grid, names: list[str]) -> None:
        _check_identity(path, labels)
        group = zarr.open_group(path, mode="r+")
        self.arrays: dict[str, Any] = {name: group[name] for name in names}
        self.checksums: Any = group[_CHECKSUMS]
        # The store's own blocks, since the number of devices may have changed since it was made.
        self.grid = Grid(grid.axes, self.arrays["converged"].chunks)

    def write(self, block: int, values: Block) -> None:
        for name, array in self.arrays.items():
            array[self.grid.region(block)] = values[name]
        self.checksums[block] = self._checksum(values)

    def read_if_done(self, block: int) -> Block | None:
        try:
            if (checksum := self.checksums[block]) == _NOT_DONE:
                return None
            values = {name: array[self.grid.region(block)] for name, array in self.arrays.items()}
        except (ValueError, RuntimeError):  # a chunk that a crash of the machine cut short
            return None
        return values if self._checksum(values) == checksum else None

    def _checksum(self, values: Block) -> int:
        checksum = 0
        for name in sorted(self.arrays):
            checksum = zlib.crc32(np.ascontiguousarray(values[name]).data, checksum)
        return checksum


def create_if_absent(
    path: Path, labels: xarray.Dataset, grid: Grid, layout: dict[str, dict[str, int]]
) -> None:
    """Lay out an empty store, all at once, unless something is at `path` already."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        return
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    with written_whole(path) as scratch:
        # Version 2 of the Zarr format, which every reader opens, and whose strings are specified.
        labels.to_zarr(scratch, zarr_format=2, consolidated=False)
        group = zarr.open_group(scratch, mode="r+")
        for name, dims in layout.items():
            group.create_array(
                name,
                shape=(*grid.shape, *dims.values()),
                chunks=(*grid.block_shape, *dims.values()),
                dtype=dtype_of(name),
                fill_value=None if name == "converged" else np.nan,
                compressors=None,  # full-precision floats barely compress
                attributes={"_ARRAY_DIMENSIONS": [*grid.axes, *dims]},
            )
        group.create_group("progress").create_array(
            "checksum",
            shape=(grid.n_blocks,),
            chunks=(1,),
            dtype="int64",
            fill_value=_NOT_DONE,
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": ["block"]},
        )
        zarr.consolidate_metadata(scratch)


def open_store(path: Path) -> xarray.Dataset:
    """The store as a Dataset that reads from disk on demand."""
    return xarray.open_zarr(path, chunks=None, consolidated=False)


def _check_identity(path: Path, labels: xarray.Dataset) -> None:
    remedy = "It was left untouched; choose another name"
    try:
        attributes = json.loads((path / ".zattrs").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        attributes = None
    if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
        raise ValueError(f"{path} exists and is not a jaxgran sweep. {remedy}")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {attributes.get('format_version')}, and this jaxgran "
            f"writes version {FORMAT_VERSION}. {remedy}, or upgrade jaxgran"
        )
    different = [key for key in _IDENTITY if attributes.get(key) != labels.attrs[key]]
    if not different:
        with open_store(path) as stored:
            different = [str(k) for k in labels.coords if not np.array_equal(stored[k], labels[k])]
    if different:
        raise ValueError(f"{path} holds another sweep, with a different {different[0]}. {remedy}")
