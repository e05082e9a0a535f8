"""One step of the Monte Carlo gas: two rows of particles meet, place by place."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...model.arrays import precision
from ...model.geometry import Geometry
from ...model.mixture import Mixture
from ...model.names import PAIR_KINDS, SPEED_KINDS
from ...theory.angular import angular_coefficient
from ...theory.collision import Motion, after_impulse, impulse_vector
from ...theory.pairs import Pair
from ...theory.vectors import Vector, spin_parts, spin_vector
from .population import Population

# The bound on the collision rate forgets an extreme pair over some 100 steps.
_BOUND_DECAY = 0.99


def lookup(table: Array, index: Array) -> Array:
    """`table[index]`, with the last entry for an index past the end.

    For a short table a chain of selections is faster, because XLA does not vectorise a gather.
    """
    if len(table) > 9:
        return table.at[index].get(mode="clip")
    value = table[-1]
    for k in range(len(table) - 1):
        value = jnp.where(index == k, table[k], value)
    return value


def _pairs(gas: Mixture, i: Array, j: Array) -> Pair:
    """The constants of many pairs at once."""
    both = i * gas.n_species + j
    per_species = {
        f"{kind}_{side}": lookup(getattr(gas, kind), index)
        for kind in ("mass", "diameter", "kappa", "density")
        for side, index in (("i", i), ("j", j))
    }
    tables = {kind: getattr(gas, kind) for kind in PAIR_KINDS}
    per_pair = jax.tree.map(lambda table: lookup(table.ravel(), both), tables)
    law = {kind: getattr(gas, kind) for kind in SPEED_KINDS}
    return Pair(**per_species, **per_pair, **law, geometry=gas.geometry)


def draw(d_tr: int, key: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """What `collide_rows` needs by chance: two words a pair, and past 3 dimensions a direction.

    Draw them outside the loop over steps, or XLA computes them again for every use.
    """
    keys = jax.random.split(key, 2 + d_tr if d_tr > 3 else 2)
    words = (jax.random.bits(k, shape, jnp.uint32) for k in keys[:2])
    return *words, *(jax.random.normal(k, shape, "f4").astype(float) for k in keys[2:])


def _uniform(word: Array, bits: int) -> Array:
    """The lowest `bits` of a word as a number in (0, 1)."""
    return ((word & (2**bits - 1)).astype("i4").astype(float) + 0.5) / 2**bits


def _on_circle(turn: Array) -> tuple[Array, Array]:
    """cos(π turn) and sin(π turn) to 10⁻⁶, by a series: XLA's own are not vectorised on a CPU."""
    x = math.pi / 2 * turn
    cos = sum((-1) ** k / math.factorial(2 * k) * x ** (2 * k) for k in range(6))
    sin = sum((-1) ** k / math.factorial(2 * k + 1) * x ** (2 * k + 1) for k in range(6))
    return cos**2 - sin**2, 2 * sin * cos  # type: ignore[return-value]


def _normalised(vector: Vector) -> Vector:
    length = jnp.sqrt(jnp.maximum(vector @ vector, precision().tiny))
    return Vector(part / length for part in vector.parts)


def _contact_direction(d_tr: int, heading: Vector, word: Array, normals: list[Array]) -> Vector:
    """A unit vector σ̂ with density ∝ ĝ·σ̂, where `heading` is ĝ."""
    if d_tr == 1:
        return heading
    # Sixteen bits resolve an angle far better than any run could notice.
    height, turn = (2 * _uniform(half, 16) - 1 for half in (word, word >> 16))
    if d_tr == 3:
        # ĝ plus a random unit vector points the right way.
        radius = jnp.sqrt(1 - height**2)
        return _normalised(heading + Vector((height, *(radius * x for x in _on_circle(turn)))))
    # The impact parameter is uniform in a ball of d_tr − 1 dimensions.
    if d_tr == 2:
        offset, across = height, Vector((heading.parts[1], -heading.parts[0]))
    else:
        offset, gaussian = jnp.abs(height) ** (1 / (d_tr - 1)), Vector(normals)
        across = _normalised(gaussian - heading * (gaussian @ heading))
    return heading * jnp.sqrt(1 - offset**2) + across * offset


def _largest(rates: Array) -> Array:
    """The maximum to single precision. Floats ≥ 0 sort as their bits, which XLA reduces faster."""
    bits = jax.lax.bitcast_convert_type(rates.astype("f4"), jnp.int32)
    return jax.lax.bitcast_convert_type(bits.max(), jnp.float32).astype(float)


class StepControl(NamedTuple):
    """A pair collides with the probability `time_step` × its rate / max(`bound`, `least_rate`)."""

    bound: Array  # the largest rate of late
    least_rate: Array  # keeps the steps short where the drive is faster than the collisions
    time_step: Array

    @property
    def duration(self) -> Array:
        return self.time_step / jnp.maximum(self.bound, self.least_rate)


class Encounter(NamedTuple):
    first: Population
    second: Population
    control: StepControl
    collided: Array  # whether each pair collided
    weighted: Array  # the collisions per grain of the real gas that this stands for


def collide_rows(
    gas: Mixture,
    partner_density: Array,
    first: Population,
    second: Population,
    control: StepControl,
    random: tuple[Array, ...],
    even: bool,
) -> Encounter:
    """Let each pair collide with the probability that its rate and the step give.

    The bound is raised to the largest rate first, so no probability is ever clipped.
    `partner_density` is the density that a species would have if it filled every place.
    """
    geometry, n = gas.geometry, gas.n_species
    for_acceptance, for_direction, *normals = random
    pair = _pairs(gas, first.species, second.species)
    spins = (spin_vector(geometry, row.spin) for row in (first, second))
    motion = Motion(Vector(first.velocity), Vector(second.velocity), *spins)
    speed = jnp.sqrt(motion.relative @ motion.relative)
    swept = angular_coefficient(1, geometry.d_tr) * pair.cross_section * speed
    swept = jnp.where((first.species < n) & (second.species < n), swept, 0)
    densities = [
        partner_density[0] if even else lookup(partner_density, row.species)
        for row in (first, second)
    ]
    control, feels = _accepted(swept, densities, control, for_acceptance)

    heading = motion.relative * (1 / jnp.maximum(speed, precision().tiny))
    normal = _contact_direction(geometry.d_tr, heading, for_direction, normals)
    impulse = impulse_vector(pair, motion, normal)
    of_first = _after(pair, motion, normal, impulse, feels[0])
    of_second = _after(pair, motion, normal, impulse, feels[0 if even else 1])
    weighted: Any = sum(
        jnp.where(felt, density, 0) for felt, density in zip(feels, densities, strict=True)
    )
    return Encounter(
        first=_row(geometry, first.species, of_first.v_i, of_first.omega_i),
        second=_row(geometry, second.species, of_second.v_j, of_second.omega_j),
        control=control,
        collided=feels[0] | feels[1],
        weighted=weighted / gas.density.sum(),
    )


def _accepted(
    swept: Array, densities: list[Array], control: StepControl, word: Array
) -> tuple[StepControl, list[Array]]:
    """The new control, and for each of the two rows which of its particles feel a collision."""
    rate = swept * jnp.maximum(*densities)
    control = control._replace(bound=jnp.maximum(control.bound * _BOUND_DECAY, _largest(rate)))
    threshold = _uniform(word, 23) * (1 / control.duration)
    return control, [swept * partners > threshold for partners in reversed(densities)]


def _after(pair: Pair, motion: Motion, normal: Vector, impulse: Vector, felt: Array) -> Motion:
    # Masking by a division also makes XLA compute the impulse once, not once per output.
    divisor = jnp.where(felt, 1, jnp.inf)
    return after_impulse(pair, motion, normal, Vector(q / divisor for q in impulse.parts))


def _row(geometry: Geometry, species: Array, velocity: Vector, spin: Vector) -> Population:
    return Population(velocity.parts[: geometry.d_tr], spin_parts(geometry, spin), species)
