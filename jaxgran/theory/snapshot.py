"""Exact rates of a set of particles: Table 2 with sampled averages, and no Maxwellian guess."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.arrays import PerPair, Values, masked
from ..model.checks import as_count, as_numbers
from ..model.mixture import Mixture
from ..model.ranges import FINITE
from ..model.units import reduce_gas
from .collision import Velocities
from .friction import refuse_friction
from .integrals import TwoBodyAverages, change_per_grain, frequency_at_speed, two_body_terms
from .pairs import Pair, pair
from .production import per_rotational_temperature
from .restitution import refuse_exponent

# Pairs are drawn within disjoint groups of particles. The groups are independent, so their
# scatter holds both the noise of a finite snapshot and that of sampling pairs.
_GROUPS = 64
_FEWEST_PARTICLES = 8


class SnapshotRates(eqx.Module):
    """Rates measured on particles, each of shape (N, N), with one standard error.

    Attributes:
        collision_frequency: ν_ij.
        production_tr: ξ_ij^tr.
        production_rot: ξ_ij^rot.
        collision_frequency_error: The standard error of ν_ij.
        production_tr_error: The standard error of ξ_ij^tr.
        production_rot_error: The standard error of ξ_ij^rot.
        averages: The two-body averages, with two first axes (i, j).
    """

    collision_frequency: PerPair
    production_tr: PerPair
    production_rot: PerPair
    collision_frequency_error: PerPair
    production_tr_error: PerPair
    production_rot_error: PerPair
    averages: TwoBodyAverages


def snapshot_rates(
    gas: Mixture,
    velocities: Values,
    spins: Values = None,
    species: Values = None,
    *,
    key: Array,
    pairs: int | None = None,
) -> SnapshotRates:
    """ν_ij, ξ_ij^tr and ξ_ij^rot of a simulation snapshot, exact within the Boltzmann equation.

    Args:
        gas: The species' constants and densities.
        velocities: Shape (particles, d_tr). The mixture's flow velocity is subtracted.
        spins: Shape (particles, 3) for spheres and (particles,) for disks.
        species: Each particle's species, counted from 0. It must be concrete under `jit`.
        key: A JAX random key, for sampling pairs.
        pairs: How many pairs to sample for each pair of species. The default is four per
            particle and at least 200,000, so the cost is linear in the number of particles.
    """
    refuse_friction(gas.friction, "snapshot_rates (Table 2)", "use jaxgran.rates or simulate")
    refuse_exponent(gas.alpha_exponent, "snapshot_rates (Table 2)", "use jaxgran.rates or simulate")
    geometry = gas.geometry
    velocities = as_numbers("velocities", velocities, FINITE)
    if velocities.shape[1:] != (geometry.d_tr,):
        raise ValueError(
            f"velocities must have shape (particles, {geometry.d_tr}); got {velocities.shape}"
        )
    count = len(velocities)
    spins = as_numbers("spins", spins, FINITE) if geometry.d_rot else np.zeros(count)
    if spins.shape != (count, *geometry.spin_shape):
        raise ValueError(
            f"spins must have shape {(count, *geometry.spin_shape)}; got {spins.shape}"
        )
    members = _members(species, count, gas.n_species)
    groups = min(_GROUPS, *(len(indices) // 2 for indices in members))
    pairs = max(4 * count, 200_000) if pairs is None else as_count("pairs", pairs, _GROUPS)
    particles = [(velocities[indices], spins[indices]) for indices in members]
    return _sampled_rates(gas, particles, key, groups, pairs // groups)


def _members(species: Values, count: int, n_species: int) -> list[np.ndarray]:
    if species is None and n_species > 1:
        raise ValueError(f"species is required for a gas of {n_species} species")
    labels = np.zeros(count, dtype=int) if species is None else np.asarray(species)
    members = [np.flatnonzero(labels == i) for i in range(n_species)]
    if labels.shape != (count,) or sum(map(len, members)) != count:
        raise ValueError(
            f"species must hold one number from 0 to {n_species - 1} for each of {count} "
            f"particles; got shape {labels.shape} with values {np.unique(labels)[:10].tolist()}"
        )
    if min(map(len, members)) < _FEWEST_PARTICLES:
        raise ValueError(
            f"every species needs {_FEWEST_PARTICLES} particles or more; "
            f"got {[len(indices) for indices in members]}"
        )
    return members


@jax.jit(static_argnums=(3, 4))
def _sampled_rates(
    gas: Mixture, particles: Sequence[tuple[Array, Array]], key: Array, groups: int, samples: int
) -> SnapshotRates:
    n = gas.n_species
    weights = gas.mass * gas.fraction
    means = jnp.stack([v.mean(axis=0) for v, _ in particles])
    # Not a matrix product, which accelerators would round to fewer digits.
    flow = jnp.sum((weights / weights.sum())[:, None] * means, axis=0)
    velocities = jnp.concatenate([v for v, _ in particles]) - flow[None, :]
    spins = jnp.concatenate([omega for _, omega in particles])
    counts = jnp.array([len(v) for v, _ in particles])
    starts = jnp.cumsum(counts) - counts

    def of_pair(index: Array) -> SnapshotRates:
        i, j = jnp.divmod(index, n)

        def of_group(group: Array) -> Any:
            key_i, key_j = jax.random.split(jax.random.fold_in(key, index * groups + group))
            size_i, size_j = ((counts[k] - group + groups - 1) // groups for k in (i, j))
            first = jax.random.randint(key_i, (samples,), 0, size_i)
            # A grain never meets itself.
            skip = jax.random.randint(key_j, (samples,), jnp.where(i == j, 1, 0), size_j)
            a = starts[i] + group + groups * first
            b = starts[j] + group + groups * ((first + skip) % size_j)
            sample = Velocities(velocities[a], velocities[b], spins[a], spins[b])
            return _sample_means(pair(gas, i, j), sample)

        return _combine_groups(*jax.lax.map(of_group, jnp.arange(groups)))

    found = jax.lax.map(of_pair, jnp.arange(n * n))
    found = jax.tree.map(lambda leaf: leaf.reshape(n, n, *leaf.shape[1:]), found)
    return masked(reduce_gas(gas)[2], found)


def _sample_means(constants: Pair, sample: Velocities) -> tuple[TwoBodyAverages, Array, Array]:
    """The averages, and the numerators and denominators of ν, ξ^tr and ξ^rot."""
    terms = jax.vmap(two_body_terms, in_axes=(None, 0))(constants, sample)
    averages = jax.tree.map(lambda term: term.mean(axis=0), terms)
    change = change_per_grain(constants, averages)
    count = len(sample.v_i)
    translation = constants.mass_i * jnp.sum(sample.v_i**2) / count
    rim = constants.diameter_i / 2 * sample.omega_i
    rotation = constants.kappa_i * constants.mass_i * jnp.sum(rim**2) / count
    nu = frequency_at_speed(constants, averages.speed)
    numerators = jnp.stack([nu, -change.translational, -change.rotational])
    return averages, numerators, jnp.array([1, translation, rotation])


def _combine_groups(averages: TwoBodyAverages, top: Array, bottom: Array) -> SnapshotRates:
    value = per_rotational_temperature(top.mean(axis=0), bottom.mean(axis=0))
    scatter = per_rotational_temperature(
        top - value[None, :] * bottom, bottom.mean(axis=0)[None, :]
    )
    error = jnp.std(scatter, axis=0, ddof=1) / np.sqrt(len(top))
    mean = jax.tree.map(lambda leaf: leaf.mean(axis=0), averages)
    return SnapshotRates(value[0], value[1], value[2], error[0], error[1], error[2], mean)
