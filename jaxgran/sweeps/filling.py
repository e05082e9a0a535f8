"""Filling a grid block by block: into memory, or into a store that processes share."""

import functools
import json
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from ..files import check_output
from ..language import spelled
from ..model.limits import check_memory
from ..progress import progress_bar
from .blocks import BlockSolver
from .export import write_file
from .grid import Grid
from .processes import teamwork
from .variables import FLAGS, Block, dtype_of

if TYPE_CHECKING:
    import xarray

# While one block is on the devices, another is being prepared or written.
_BLOCKS_IN_FLIGHT = 2


class Job(NamedTuple):
    labels: "xarray.Dataset"
    grid: Grid
    solver: BlockSolver
    progress: bool | None


class PointCounts(NamedTuple):
    """The points that the user must hear of."""

    unsolved: int = 0
    doubtful: int = 0  # solved, but not reliable

    @classmethod
    def of(cls, block: Block) -> "PointCounts":
        solved, reliable = (int(np.count_nonzero(block[flag])) for flag in FLAGS)
        return cls(unsolved=block["converged"].size - solved, doubtful=solved - reliable)

    def plus(self, others: Iterable["PointCounts"]) -> "PointCounts":
        return PointCounts(*map(sum, zip(self, *others, strict=True)))


def into_memory(job: Job) -> tuple["xarray.Dataset", PointCounts]:
    grid, variables = job.grid, job.solver.variables
    point = sum(array.nbytes for array in variables.empty((1,)).values())
    option = spelled(python="out='sweep.zarr'", command="--out sweep.zarr")
    remedy = f"write it to a Zarr store with {option}"
    check_memory(f"a grid of {grid.size:,} points", grid.size * point, remedy)
    arrays = variables.empty(grid.shape)

    def fill(block: int) -> Block:
        views = {name: array[grid.region(block)] for name, array in arrays.items()}
        return job.solver.solve(grid.block_axes(block), views)

    counts = _run_blocks(fill, range(grid.n_blocks), grid, job.progress)
    named = {name: ((*grid.axes, *variables.dims[name]), array) for name, array in arrays.items()}
    return job.labels.assign(named), counts


def into_file(job: Job, path: Path, overwrite: bool) -> tuple["xarray.Dataset", PointCounts]:
    """Every process computes the whole grid, and the first writes it."""
    with teamwork() as team:
        check_output(path, overwrite)
        team.gather()
        dataset, counts = into_memory(job)
        if team.index == 0:
            write_file(dataset, path)
        team.gather()
    return dataset, counts


def into_store(job: Job, path: Path) -> tuple["xarray.Dataset", PointCounts]:
    """The processes share the blocks that the store still lacks."""
    from .store import open_store, shared_store

    def fill(block: int) -> Block:
        values = store.read_if_done(block)
        if values is None:
            values = job.solver.solve(store.grid.block_axes(block))
            store.write(block, values)
        return values

    with teamwork() as team:
        store = shared_store(path, job.labels, job.grid, job.solver.variables.dims, team)
        progress = job.progress if team.index == 0 else False
        own = _run_blocks(fill, team.share(store.grid.n_blocks), store.grid, progress)
        all_counts = [PointCounts(*json.loads(text)) for text in team.gather(json.dumps(own))]
    return open_store(path), PointCounts().plus(all_counts)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_blocks(
    fill: Callable[[int], Block], blocks: Iterable[int], grid: Grid, progress: bool | None
) -> PointCounts:
    """Fill the blocks, a few at a time."""
    x64 = dtype_of("t_tr") == np.float64

    def task(block: int) -> PointCounts:
        with jax.enable_x64(x64):  # a thread does not inherit the caller's setting
            return PointCounts.of(fill(block))

    counts, shown = PointCounts(), 0
    running: set[Future[PointCounts]] = set()
    with (
        # The blocks fill the cores. LAPACK's own threads would spend their time waiting for one.
        _thread_pools().limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(_BLOCKS_IN_FLIGHT) as pool,
        progress_bar(grid.size, "states", progress) as bar,
    ):
        for block in blocks:
            running.add(pool.submit(task, block))
            if len(running) == _BLOCKS_IN_FLIGHT:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                counts = counts.plus(future.result() for future in done)
            # Blocks are handed out in order, so the number tells the progress of all processes.
            reached = grid.size * block // grid.n_blocks
            bar.update(reached - shown)
            shown = reached
        counts = counts.plus(future.result() for future in running)
        bar.update(grid.size - shown)
    return counts
