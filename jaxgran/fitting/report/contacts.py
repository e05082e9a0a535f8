"""What a fit with friction must say: which of β and μ the collisions really tested."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.mixture import Mixture
from ...model.names import parse_parameter
from ...theory.friction import sticking_share
from ...theory.maxwellian import PairState, collision_frequency, rim_variance, velocity_variance
from ...theory.pairs import over_pairs, pair

_NEARLY_ALL_SLIDE, _NEARLY_ALL_STICK = 0.15, 0.85


@jax.jit
def mean_sticking_share(gas: Mixture, t_tr: Array, t_rot: Array) -> Array:
    """The share of all collisions that stick, averaged over rows of temperatures."""

    def of_row(t_tr: Array, t_rot: Array) -> Array:
        def of_pair(i: Array, j: Array) -> tuple[Array, Array]:
            constants, state = pair(gas, i, j), PairState(t_tr[i], t_tr[j], t_rot[i], t_rot[j])
            normal = velocity_variance(constants, state)
            share = sticking_share(constants, normal, normal + rim_variance(constants, state))
            return share, gas.fraction[i] * collision_frequency(constants, state)

        shares, collisions = over_pairs(of_pair, gas.n_species)
        return jnp.sum(shares * collisions) / jnp.sum(collisions)

    return jax.vmap(of_row)(t_tr, jnp.nan_to_num(t_rot)).mean()


def contact_cautions(
    sticking: float | None, intervals: dict[str, tuple[float, float]]
) -> list[str]:
    if sticking is None:
        return []
    sentences = []
    for name, (low, high) in intervals.items():
        kind = parse_parameter(name).kind
        if kind == "beta" and sticking < _NEARLY_ALL_SLIDE:
            sentences.append(
                f"Nearly all contacts slide ({1 - sticking:.0%}), and {name} acts only on those "
                "that stick. So take it as undetermined, whatever its interval says. If you know "
                "it, hold it, which narrows the other intervals."
            )
        if kind == "friction" and (sticking > _NEARLY_ALL_STICK or (low > 0 and np.isinf(high))):
            limit = f", {low:.3g}" if low > 0 else ""
            sentences.append(
                f"{sticking:.0%} of the contacts stick, and {name} acts only on those that slide. "
                f"So the data give it only a lower limit{limit}."
            )
    return sentences
