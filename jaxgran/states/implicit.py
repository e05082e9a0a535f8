"""Derivatives of the root by the implicit function theorem, never through the iteration."""

import functools
from typing import Any

import jax
import numpy as np

from ..model.arrays import Flag, masked
from .balance import Balance, Unknowns
from .iteration import find_root


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def differentiable_root(balance: Balance, wanted: Flag, fallback: bool) -> tuple[Unknowns, Flag]:
    """`find_root`, with derivatives of every order in forward and reverse mode."""
    return find_root(balance, wanted, fallback)


@differentiable_root.defjvp
def _root_jvp(fallback: bool, primals: Any, tangents: Any) -> Any:
    """d ln T = −J⁻¹ ∂r. Many tangents share one factorisation of J."""
    balance, wanted = primals
    root, found = differentiable_root(balance, wanted, fallback)
    _, push, jacobian = jax.jvp(lambda b: b.linearise(root), (balance,), tangents[:1], has_aux=True)
    # An unsolved point gets the identity matrix, since its Jacobian may be singular.
    fall = balance.solve(masked(found, jacobian, 0), push, masked(~found, 1.0, 0))
    slope = masked(found, jax.tree.map(lambda t, step: -t * step, root, fall), 0)
    return (root, found), (slope, np.zeros((), dtype=jax.dtypes.float0))
