"""The entry point of sweeps."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np

from ..files import PathLike, check_output
from ..model.arrays import Values
from ..model.checks import as_count
from ..model.drive import WhiteNoise, check_setup
from ..model.mixture import Mixture
from ..model.names import as_names, parse_parameters
from ..model.parameters import apply, implied_drive, nudged
from ..version import __version__
from .blocks import STRIDE, BlockSolver, default_chunk_size
from .export import FILE_SUFFIXES, write_file
from .filling import into_memory, into_store
from .grid import Grid, block_shape, checked_axes
from .processes import obey_sigterm, teamwork
from .variables import dtype_of

if TYPE_CHECKING:
    import xarray


def sweep(
    gas: Mixture,
    over: Mapping[str, Values],
    drive: WhiteNoise | None = None,
    wrt: str | Iterable[str] = (),
    out: PathLike | None = None,
    *,
    fixed: Mapping[str, Values] | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Long-time states, and their derivatives, on a grid of parameters, using every device.

    Args:
        gas: The mixture, which gives every value that is not swept.
        over: Parameter names and their 1-D values. A name of the drive implies white noise.
        drive: `WhiteNoise`, or None for free cooling.
        wrt: Parameter names by which to differentiate, as in `sensitivities`.
        out: A Zarr store, which is filled block by block, resumed if it was interrupted, and
            shared by the processes of `jax.distributed`. A name that ends in `.csv` or `.nc` is
            written as one file at the end instead.
        fixed: Names to set together with those of `over`, so that for example `alpha_12` or
            `packing_fraction` holds at every point while `alpha` or `fraction_1` is swept.
        chunk_size: Points per device in one call. The default suits a CPU; raise it to a few
            million on a GPU or TPU.
        overwrite: Replace an existing CSV or NetCDF file. A store is never replaced.
        progress: Show a progress bar. The default shows one on a terminal or in a notebook.

    Returns:
        `t_tr`, `t_rot` and `theta` with a last dimension `species`, `cooling_rate` and
        `converged`. With `wrt` also `d_t_tr`, `d_t_rot`, `d_theta` and `d_cooling_rate`, with a
        last dimension `wrt`. Unsolved points are NaN, and one warning counts them.

    Examples:
        >>> gas = jg.Mixture(alpha=0.9, beta=0)
        >>> jg.sweep(gas, {"alpha": [0.7, 0.9], "beta": [-0.5, 0, 0.5]}).theta.dims
        ('alpha', 'beta', 'species')
    """
    check_setup(gas, drive)
    axes, wrt, fixed = checked_axes(gas, over), as_names(wrt), dict(fixed or {})
    parse_parameters([*axes, *fixed], gas.n_species)
    drive = implied_drive(drive, [*axes, *fixed])
    # Trace one point, so that a name which does not suit the gas is refused before any writing.
    jax.eval_shape(
        lambda point, steps: nudged(*apply(gas, drive, fixed | point), wrt, steps),
        dict.fromkeys(axes, 0.0),
        np.zeros(len(wrt), dtype_of("t_tr")),
    )
    if chunk_size is None:
        chunk_size = default_chunk_size(gas.n_species)
    shape = tuple(map(len, axes.values()))
    chunk_size = as_count("chunk_size", chunk_size, 1)
    solver = BlockSolver(gas, drive, fixed, list(axes), wrt, chunk_size, math.prod(shape))
    grid = Grid(axes, block_shape(shape, solver.chunk * STRIDE // 2))
    if progress is None and grid.n_blocks == 1:
        progress = False
    labels = _labels(gas, drive, fixed, axes, wrt)
    obey_sigterm()
    if out is None:
        dataset, unsolved = into_memory(labels, grid, solver, progress)
    elif Path(out).suffix.lower() in FILE_SUFFIXES:
        with teamwork() as team:
            target = check_output(out, overwrite)
            team.gather()
            dataset, unsolved = into_memory(labels, grid, solver, progress)
            if team.index == 0:
                write_file(dataset, target)
            team.gather()
    else:
        with teamwork() as team:
            dataset, unsolved = into_store(Path(out), labels, grid, solver, progress, team)
    if unsolved:
        warnings.warn(
            f"{unsolved:,} of {grid.size:,} points have no long-time state that could be found; "
            "they are NaN, with converged false",
            RuntimeWarning,
            stacklevel=2,
        )
    return dataset


def _labels(
    gas: Mixture,
    drive: WhiteNoise | None,
    fixed: dict[str, Values],
    axes: dict[str, np.ndarray],
    wrt: tuple[str, ...],
) -> "xarray.Dataset":
    """The Dataset's coordinates and attributes."""
    import xarray

    from .store import FORMAT, FORMAT_VERSION

    coords = axes | {"species": np.arange(1, gas.n_species + 1)}
    plain = {
        k: v if isinstance(v, str) else np.asarray(v, float).tolist() for k, v in fixed.items()
    }
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "gas": json.dumps(gas.to_dict()),
        "drive": json.dumps(None if drive is None else drive.to_dict()),
        "fixed": json.dumps(plain, sort_keys=True),
        "over": json.dumps(list(axes)),
        "wrt": json.dumps(wrt),
        "dtype": str(dtype_of("t_tr")),
    }
    return xarray.Dataset(coords=coords | ({"wrt": np.array(wrt)} if wrt else {}), attrs=attributes)
