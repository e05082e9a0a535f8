"""Filling a grid block by block: into memory, or into a store that processes share."""

from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np

from ..language import spelled
from ..model.limits import check_memory
from ..progress import progress_bar
from .blocks import BlockSolver
from .grid import Grid
from .processes import Team
from .variables import Block, dtype_of

if TYPE_CHECKING:
    import xarray

# While one block is on the devices, another is being prepared or written.
_BLOCKS_IN_FLIGHT = 2


def into_memory(
    labels: "xarray.Dataset", grid: Grid, solver: BlockSolver, progress: bool | None
) -> tuple["xarray.Dataset", int]:
    """The whole grid, and how many of its points are unsolved."""
    point = sum(array.nbytes for array in solver.variables.empty((1,)).values())
    option = spelled(python="out='sweep.zarr'", command="--out sweep.zarr")
    remedy = f"write it to a Zarr store with {option}"
    check_memory(f"a grid of {grid.size:,} points", grid.size * point, remedy)
    arrays = solver.variables.empty(grid.shape)

    def fill(block: int) -> Block:
        views = {name: array[grid.region(block)] for name, array in arrays.items()}
        return solver.solve(grid.block_axes(block), views)

    unsolved = _run_blocks(fill, range(grid.n_blocks), grid, progress)
    variables = {k: ((*grid.axes, *solver.variables.dims[k]), array) for k, array in arrays.items()}
    return labels.assign(variables), unsolved


def into_store(
    path: Path,
    labels: "xarray.Dataset",
    grid: Grid,
    solver: BlockSolver,
    progress: bool | None,
    team: Team,
) -> tuple["xarray.Dataset", int]:
    """The finished store, and how many of its points are unsolved."""
    from .store import open_store, shared_store

    store = shared_store(path, labels, grid, solver.variables.dims, team)

    def fill(block: int) -> Block:
        values = store.read_if_done(block)
        if values is None:
            values = solver.solve(store.grid.block_axes(block))
            store.write(block, values)
        return values

    progress = progress if team.index == 0 else False
    unsolved = _run_blocks(fill, team.share(store.grid.n_blocks), store.grid, progress)
    unsolved = sum(map(int, team.gather(str(unsolved))))
    return open_store(path), unsolved


def _run_blocks(
    fill: Callable[[int], Block], blocks: Iterable[int], grid: Grid, progress: bool | None
) -> int:
    """Fill the blocks, a few at a time, and count the points that did not converge."""
    x64 = dtype_of("t_tr") == np.float64

    def task(block: int) -> int:
        with jax.enable_x64(x64):  # a thread does not inherit the caller's setting
            return int(np.count_nonzero(~fill(block)["converged"]))

    unsolved, shown = 0, 0
    running: set[Future[int]] = set()
    with (
        ThreadPoolExecutor(_BLOCKS_IN_FLIGHT) as pool,
        progress_bar(grid.size, "states", progress) as bar,
    ):
        for block in blocks:
            running.add(pool.submit(task, block))
            if len(running) == _BLOCKS_IN_FLIGHT:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                unsolved += sum(future.result() for future in done)
            # Blocks are handed out in order, so the number tells the progress of all processes.
            reached = grid.size * block // grid.n_blocks
            bar.update(reached - shown)
            shown = reached
        unsolved += sum(future.result() for future in running)
        bar.update(grid.size - shown)
    return unsolved
