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
from ..model.parameters import Setup, apply, nudged
from ..states.homogeneous import HomogeneousState, solve_state
from .variables import Piece, Variables

# Each tile of a chunk iterates until its own points are done, and stays in the cache meanwhile.
TILES = 8


def _value(state: HomogeneousState, piece: Piece) -> Array:
    if piece.quantity == "theta":
        return state.t_rot[piece.species] / state.t_tr[piece.species]
    return getattr(state, piece.quantity)[piece.species]


def _solve_point(setup: Setup, wrt: tuple[str, ...], start: Array, max_steps: Array) -> list[Array]:
    """`Variables.outputs` at one point."""
    pieces = Variables(setup[0].n_species, len(wrt)).pieces

    def solve(*steps: Array) -> tuple[list[Array], Array]:
        state = solve_state(*nudged(*setup, wrt, steps), jnp.split(start, 2), max_steps)
        return [_value(state, piece) for piece in pieces], state.converged

    # One linearisation, so one factorisation. Taking the directions one by one, through `jvp`,
    # drops the terms of the other directions and leaves no short batch axis.
    zeros = [jnp.zeros(())] * len(wrt)
    values, push, converged = jax.linearize(solve, *zeros, has_aux=True)

    def slopes(k: int) -> list[Array]:
        _, column = jax.jvp(lambda s: push(*zeros[:k], s, *zeros[k + 1 :]), (zeros[k],), (1.0,))
        return [masked(~jnp.isnan(v), slope) for v, slope in zip(values, column, strict=True)]

    return [converged, *values, *(slope for k in range(len(wrt)) for slope in slopes(k))]


def point_mesh() -> Mesh:
    """Every device of this process, along one axis. Points need no communication."""
    return Mesh(np.array(jax.local_devices()), ("points",))


@functools.lru_cache(maxsize=32)
def chunk_solver(
    names: tuple[str, ...], wrt: tuple[str, ...], words: tuple[tuple[str, str], ...], mesh: Mesh
) -> Callable[..., list[Array]]:
    """A function of (gas, drive, fixed numbers, step limit, inputs).

    The inputs have a column for each point: the values of `names`, then 2N temperatures to start
    from. `words` are the fixed values that are not numbers, such as `("chi", "enskog")`.
    """

    def on_device(
        gas: Mixture,
        drive: WhiteNoise | None,
        fixed: dict[str, Any],
        max_steps: Array,
        inputs: Array,
    ) -> list[Array]:
        def solve(point: Array) -> list[Array]:
            values = fixed | dict(words) | {name: point[k] for k, name in enumerate(names)}
            return _solve_point(apply(gas, drive, values), wrt, point[len(names) :], max_steps)

        tiles = inputs.reshape(len(inputs), TILES, -1)
        found = jax.lax.map(lambda k: jax.vmap(solve, in_axes=1)(tiles[:, k]), jnp.arange(TILES))
        return [piece.reshape(-1, *piece.shape[2:]) for piece in found]

    specs = (*[PartitionSpec()] * 4, PartitionSpec(None, "points"))
    out = PartitionSpec("points")
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=out, check_vma=False)
    )
