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
    """The unknowns are one vector: ln T^tr, ln T^rot, then the shapes.

    In free cooling T_1^tr is 1, and its place holds the cooling rate over `frequency` instead.
    """

    closure: Closure
    gas: Mixture
    forcing: Forcing | None
    spinless: Array
    frequency: Scalar  # about that of the first species' collisions

    def pack(self, state: FullState, shape: Shape) -> Array:
        return jnp.concatenate([jnp.log(state.t_tr), jnp.log(state.t_rot), shape.ravel()])

    def unpack(self, unknowns: Array) -> tuple[FullState, Shape]:
        n = self.gas.n_species
        logs = unknowns[: 2 * n]
        if self.forcing is None:
            logs = jnp.concatenate([jnp.zeros(1), logs[1:]])
        t_tr, t_rot = jnp.split(jnp.exp(logs), 2)
        no_spin = jnp.zeros((n, self.gas.geometry.d_rot))
        return FullState(t_tr, t_rot, no_spin), unknowns[2 * n :].reshape(n, -1)

    def cooling_rate(self, unknowns: Array) -> Scalar:
        """−d ln T_1^tr/dt at a root, in free cooling."""
        return unknowns[0] * self.frequency

    def slopes(self, unknowns: Array) -> tuple[Array, Array]:
        """The unknowns' slopes, and the collision frequency that paces each."""
        state, shape = self.unpack(unknowns)
        effect = self.closure.collisions(self.gas, state, shape)
        net = net_slopes(self.closure, self.gas, state, shape, effect, self.forcing)
        nu, d_tr = effect.frequency, net.t_tr / state.t_tr
        # The stand-in T^rot of a spinless species relaxes to its T^tr.
        stand_in = d_tr + nu * jnp.log(state.t_tr / state.t_rot)
        d_log = jnp.concatenate([d_tr, jnp.where(self.spinless, stand_in, net.t_rot / state.t_rot)])
        if self.forcing is None:
            # Only ratios come to rest. The first unknown relaxes to the cooling rate.
            d_first = -d_tr[:1] - self.cooling_rate(unknowns)
            d_log = jnp.concatenate([d_first, d_log[1:] - d_log[0]])
        paces = jnp.concatenate([nu, nu, jnp.repeat(nu, shape.shape[1])])
        return jnp.concatenate([d_log, net.shape.ravel()]), paces

    def linearise(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The slopes, their Jacobian, and the paces."""

        def slopes_twice(unknowns: Array) -> Any:
            slopes, paces = self.slopes(unknowns)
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


@jax.jit  # so that the derivative's call shares the trace
def _search(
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


@eqx.filter_custom_jvp
def stable_root(
    equations: ShapedEquations, start: Array, max_steps: Array
) -> tuple[Array, Flag, Array]:
    """`_search`, with the root's derivatives of any order by the implicit function theorem."""
    return _search(equations, start, max_steps)


@stable_root.def_jvp
def _root_jvp(primals: Any, tangents: Any) -> Any:
    equations = primals[0]
    root, found, inverse = stable_root(*primals)
    _, push = eqx.filter_jvp(lambda moved: moved.slopes(root)[0], (equations,), tangents[:1])
    change = -_inverse_jacobian((equations, root), inverse) @ push
    return (root, found, inverse), (change, None, jnp.zeros_like(inverse))


@eqx.filter_custom_jvp
def _inverse_jacobian(at: tuple[ShapedEquations, Array], known: Array) -> Array:
    """`known`, with a derivative that only the root's second derivatives have to pay for."""
    return known


@_inverse_jacobian.def_jvp
def _inverse_jvp(primals: Any, tangents: Any) -> Any:
    inverse = _inverse_jacobian(*primals)
    _, change = eqx.filter_jvp(lambda at: at[0].linearise(at[1])[1], primals[:1], tangents[:1])
    return inverse, -inverse @ change @ inverse
