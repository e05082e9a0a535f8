"""The one compiled function of a sweep: a chunk of points in, their states out."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from ..model.arrays import masked
from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..model.parameters import apply, nudged
from ..states.homogeneous import solve_state

# Each tile of a chunk iterates until its own points are done, and stays in the cache meanwhile.
TILES = 8
QUANTITIES = ("t_tr", "t_rot", "theta", "cooling_rate")


def solve_point(
    gas: Mixture,
    drive: WhiteNoise | None,
    values: dict[str, Any],
    wrt: tuple[str, ...],
    start: tuple[Array, Array],
    max_steps: Array,
) -> dict[str, Array]:
    """Every variable of the Dataset at one point."""
    setup = apply(gas, drive, values)

    def outputs(steps: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        state = solve_state(*nudged(*setup, wrt, steps), start, max_steps)
        found = {name: getattr(state, name) for name in QUANTITIES}
        return found, found | {"converged": state.converged}

    if not wrt:
        return outputs(jnp.zeros(0))[1]
    # One linearisation, so one factorisation. A loop over directions leaves no short batch axis.
    _, push, found = jax.linearize(outputs, jnp.zeros(len(wrt)), has_aux=True)
    columns = [push(direction) for direction in jnp.eye(len(wrt))]
    for name in QUANTITIES:
        slopes = jnp.stack([column[name] for column in columns], axis=-1)
        found[f"d_{name}"] = masked(~jnp.isnan(found[name])[..., None], slopes)
    return found


def point_mesh() -> Mesh:
    """Every device of this process, along one axis. Points need no communication."""
    return Mesh(np.array(jax.local_devices()), ("points",))


@functools.lru_cache(maxsize=32)
def chunk_solver(
    names: tuple[str, ...], wrt: tuple[str, ...], enskog: bool, mesh: Mesh
) -> Callable[..., dict[str, Array]]:
    """A function of (gas, drive, fixed values, step limit, one array per name, starts)."""

    def on_device(
        gas: Mixture, drive: Any, fixed: dict[str, Array], max_steps: Array, points: Any, starts: Any
    ) -> dict[str, Array]:
        def solve(values: tuple[Array, ...], start: tuple[Array, Array]) -> dict[str, Array]:
            named = fixed | dict(zip(names, values, strict=True))
            named |= {"chi": "enskog"} if enskog else {}  # type: ignore[dict-item]
            return solve_point(gas, drive, named, wrt, start, max_steps)

        tiles = jax.tree.map(lambda a: a.reshape(TILES, -1, *a.shape[1:]), (points, starts))
        found = jax.lax.map(lambda tile: jax.vmap(solve)(*tile), tiles)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), found)

    shared, split = PartitionSpec(), PartitionSpec("points")
    specs = (shared, shared, shared, shared, split, split)
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )
