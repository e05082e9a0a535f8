"""Derivatives of the root by the implicit function theorem, never through the iteration."""

from typing import Any

import jax
import numpy as np

from ..model.arrays import Flag, masked
from .balance import Balance, Unknowns
from .iteration import Attempt, find_root


@jax.custom_jvp
def differentiable_root(balance: Balance, attempt: Attempt) -> tuple[Unknowns, Flag]:
    """`find_root`, with derivatives of every order in forward and reverse mode."""
    return find_root(balance, attempt)


@differentiable_root.defjvp
def _root_jvp(primals: Any, tangents: Any) -> Any:
    """d ln T = −J⁻¹ ∂r. Many tangents share one factorisation of J."""
    balance, attempt = primals
    root, found = differentiable_root(balance, attempt)
    _, push, jacobian = jax.jvp(lambda b: b.linearise(root), (balance,), tangents[:1], has_aux=True)
    # An unsolved point gets the identity matrix, since its Jacobian may be singular.
    fall = balance.solve(masked(found, jacobian, 0), push, masked(~found, 1.0, 0))
    slope = masked(found, jax.tree.map(lambda t, step: -t * step, root, fall), 0)
    return (root, found), (slope, np.zeros((), dtype=jax.dtypes.float0))
