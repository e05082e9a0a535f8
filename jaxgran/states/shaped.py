"""The long-time state under a closure that has a shape: a stable root of the equations of motion.

Newton's method from the Maxwellian state takes about five steps. If it fails, or ends in a root
that the gas would leave, implicit Euler steps follow the gas in time from there instead.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..closures.closure import Closure, Shape
from ..model.arrays import Flag, Scalar, masked
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.state import FullState
from .equations import net_slopes
from .inversion import constant_inverse

_TOLERANCE = 1e-7  # of a step; the error after it is about its square
_NEWTON_STEPS = 12
_CONTINUATION_STEPS = 80
# A step changes no ln T by more than the first, and no weight by more than the second.
_LARGEST_CHANGE = (0.5, 5.0)
_SQUARINGS = 24


class ShapedEquations(eqx.Module):
    """The unknowns are one vector: ln T^tr, ln T^rot, then the shapes."""

    closure: Closure
    gas: Mixture
    forcing: Forcing | None
    spinless: Array

    def pack(self, state: FullState, shape: Shape) -> Array:
        return jnp.concatenate([jnp.log(state.t_tr), jnp.log(state.t_rot), shape.ravel()])

    def unpack(self, unknowns: Array) -> tuple[FullState, Shape]:
        n = self.gas.n_species
        t_tr, t_rot = jnp.split(jnp.exp(unknowns[: 2 * n]), 2)
        no_spin = jnp.zeros((n, self.gas.geometry.d_rot))
        return FullState(t_tr, t_rot, no_spin), unknowns[2 * n :].reshape(n, -1)

    def slopes(self, state: FullState, shape: Shape) -> tuple[Array, tuple[Array, Scalar]]:
        """The unknowns' slopes; the collision frequency that paces each; and −d ln T_1^tr/dt."""
        effect = self.closure.collisions(self.gas, state, shape)
        net, nu = net_slopes(self.closure, self.gas, state, shape, effect, self.forcing), effect[0]
        d_tr = net.t_tr / state.t_tr
        # The stand-in T^rot of a spinless species relaxes to its T^tr.
        stand_in = d_tr + nu * jnp.log(state.t_tr / state.t_rot)
        d_log = jnp.concatenate([d_tr, jnp.where(self.spinless, stand_in, net.t_rot / state.t_rot)])
        if self.forcing is None:
            # Only ratios come to rest. The first equation instead draws T_1^tr to 1.
            d_log = jnp.concatenate([-nu[:1] * jnp.log(state.t_tr[:1]), d_log[1:] - d_log[0]])
        paces = jnp.concatenate([nu, nu, jnp.repeat(nu, shape.shape[1])])
        return jnp.concatenate([d_log, net.shape.ravel()]), (paces, -d_tr[0])

    def linearise(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The slopes, their Jacobian, and the paces."""

        def slopes_twice(unknowns: Array) -> Any:
            slopes, (paces, _) = self.slopes(*self.unpack(unknowns))
            return slopes, (slopes, paces)

        jacobian, (slopes, paces) = jax.jacfwd(slopes_twice, has_aux=True)(unknowns)
        return slopes, jacobian, paces


class _Search(NamedTuple):
    unknowns: Array
    damping: Array  # the inverse time step, in collisions; 0 is Newton's method
    steps: Array
    converged: Flag
    jacobian: Array
    pace: Array


def _is_stable(jacobian: Array, pace: Array) -> Flag:
    """Whether every eigenvalue has a negative real part, by products that any backend has.

    (1 − J)⁻¹(1 + J) then has all its eigenvalues inside the unit circle, so its powers vanish.
    """
    one, scaled = jnp.eye(len(jacobian)), jacobian / pace
    cayley = constant_inverse(one - scaled) @ (one + scaled)
    return jnp.abs(jax.lax.fori_loop(0, _SQUARINGS, lambda _, m: m @ m, cayley)).sum() < 1


def _descend(equations: ShapedEquations, search: _Search, most_steps: Array) -> _Search:
    n_logs = 2 * equations.gas.n_species
    limits = jnp.where(jnp.arange(len(search.unknowns)) < n_logs, *_LARGEST_CHANGE)

    def unfinished(search: _Search) -> Array:
        return ~search.converged & (search.steps < most_steps) & jnp.isfinite(search.damping)

    def advance(search: _Search) -> _Search:
        slopes, jacobian, paces = equations.linearise(search.unknowns)
        step = constant_inverse(jnp.diag(search.damping * paces) - jacobian) @ slopes
        # XLA's fast maximum may drop a NaN; a sum never does.
        size = jnp.abs(step / limits).max() + 0 * step.sum()
        return _Search(
            unknowns=search.unknowns + step / jnp.maximum(size, 1),
            damping=search.damping * jnp.clip(3 * size, 0.3, 4),
            steps=search.steps + 1,
            converged=(size < _TOLERANCE) & (search.damping < _TOLERANCE),
            jacobian=jacobian,
            pace=jnp.sqrt(paces.min() * paces.max()),
        )

    return jax.lax.while_loop(unfinished, advance, search)


@eqx.filter_custom_jvp
def stable_root(
    equations: ShapedEquations, start: Array, max_steps: Array
) -> tuple[Array, Flag, Array]:
    """The root (or `start`), whether it was found, and the inverse Jacobian there (or 0)."""
    size = len(start)
    nothing = _Search(
        start, jnp.zeros(()), jnp.int32(0), jnp.array(False), jnp.eye(size), jnp.ones(())
    )

    def undecided(carry: tuple[_Search, Array]) -> Array:
        search, attempt = carry
        return ~search.converged & (attempt < 2) & (attempt * 2 * _NEWTON_STEPS < max_steps)

    def attempt_once(carry: tuple[_Search, Array]) -> tuple[_Search, Array]:
        attempt = carry[1]
        most_steps = jnp.where(attempt == 0, _NEWTON_STEPS, _CONTINUATION_STEPS)
        search = _descend(equations, nothing._replace(damping=attempt.astype(float)), most_steps)
        stable = _is_stable(search.jacobian, search.pace)
        return search._replace(converged=search.converged & stable), attempt + 1

    last, _ = jax.lax.while_loop(undecided, attempt_once, (nothing, jnp.int32(0)))
    inverse = masked(last.converged, constant_inverse(last.jacobian), 0)
    return jnp.where(last.converged, last.unknowns, start), last.converged, inverse


@stable_root.def_jvp
def _root_jvp(primals: Any, tangents: Any) -> Any:
    """The implicit function theorem. Higher derivatives come from differentiating `linear`."""
    equations = primals[0]
    root, found, inverse = stable_root(*primals)
    inverse = jax.lax.stop_gradient(inverse)

    def slopes(equations: ShapedEquations, unknowns: Array) -> Array:
        return equations.slopes(*equations.unpack(unknowns))[0]

    def linear(change: Array) -> Array:
        return jax.jvp(lambda unknowns: slopes(equations, unknowns), (root,), (change,))[1]

    _, push = eqx.filter_jvp(lambda moved: slopes(moved, root), (equations,), tangents[:1])
    change = jax.lax.custom_linear_solve(
        linear, -push, solve=lambda _, b: inverse @ b, transpose_solve=lambda _, b: inverse.T @ b
    )
    return (root, found, inverse), (change, None, jnp.zeros_like(inverse))
