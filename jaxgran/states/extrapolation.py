"""A stiff Diffrax solver whose step is plain arithmetic.

Diffrax's own implicit solvers run a root finder in every stage, which compiles slowly and raises
for a whole batch. Extrapolated linearly implicit Euler steps need only matrix inverses. Their
order does not depend on the Jacobian being exact, so no derivative has to pass through it.
"""

import math
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .inversion import constant_inverse, times


def _weights(counts: range) -> list[float]:
    """Lagrange weights that take results with `counts` substeps to infinitely many."""
    return [math.prod(n / (n - k) for k in counts if k != n) for n in counts]


class ExtrapolatedEuler(diffrax.AbstractAdaptiveSolver):
    """For an autonomous equation in one flat vector. Its order is `columns`."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    columns: int = eqx.field(static=True)

    def order(self, terms: Any) -> int:
        return self.columns

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        def field(y: jax.Array) -> jax.Array:
            return terms.vf(t0, y, args)

        jacobian = jax.lax.stop_gradient(jax.jacfwd(field)(y0))

        def increment(count: jax.Array) -> jax.Array:
            h = terms.contr(t0, t1) / count
            inverse = constant_inverse(jnp.eye(len(y0)) - h * jacobian)

            def substep(k: jax.Array, total: jax.Array) -> jax.Array:
                change = times(inverse, h * field(y0 + total))
                return jnp.where(k < count, total + change, total)

            return jax.lax.fori_loop(0, self.columns, substep, jnp.zeros_like(y0))

        counts = range(1, self.columns + 1)
        increments = jax.vmap(increment)(jnp.array(counts, dtype=y0.dtype))
        best = np.array(_weights(counts))
        weights = np.stack([best, best - [0, *_weights(counts[1:])]]).astype(y0.dtype)
        change, error = jnp.sum(weights[:, :, None] * increments[None], axis=1)
        y1 = y0 + change
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
