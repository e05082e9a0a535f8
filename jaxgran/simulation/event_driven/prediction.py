"""When a grain next hits a wall or another grain, and the calendar of those events."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...theory.vectors import Vector
from .shear import height, nearest_layer, peculiar_velocity, screened_layer
from .state import (
    BLOCK,
    NOBODY,
    WALL,
    Calendar,
    Cell,
    EventState,
    Grains,
    nearest_image,
    position,
    row,
    wall_motion,
    with_row,
)

GRAIN_BITS = 14
_GRAIN_MASK = 2**GRAIN_BITS - 1
# Well above what float32 loses in the screen's few operations, as a share of their operands.
_SCREEN_ROUNDING = 2e-6
_ROOT_STEPS = 40
_ROOT_TOLERANCE = 1e-13  # of the box's side


def next_event(cell: Cell, run: EventState, i: Array) -> tuple[Array, Array]:
    """The time and the partner of grain i's next hit. With `NOBODY`, it must then look again."""
    grain = row(run.grains, i)
    flight, partner = _first_wall(cell, run, grain, _horizon(cell, run, grain))
    flight, partner = _first_grain(cell, run, i, grain, flight, partner)
    return run.now + flight, partner


def _horizon(cell: Cell, run: EventState, grain: Grains) -> Array:
    """How long a prediction holds: with a periodic axis, until a second image could be hit."""
    if not any(cell.wraps):
        return 1e3 * cell.size.max() / run.scales.fastest
    period = jnp.stack([cell.size[axis] for axis, wraps in enumerate(cell.wraps) if wraps]).min()
    room = period / 2 - grain.radius - cell.largest_radius
    speed = jnp.abs(peculiar_velocity(cell, grain, run.now)).max() + run.scales.fastest
    if cell.shear_rate is None:
        return 1.98 * room / speed
    # Along x the flow adds γ̇ times what the other grain has risen since the epoch, and γ̇ times
    # the difference in height, which is within σ + speed × horizon. That makes a quadratic.
    rate = jnp.abs(cell.shear_rate)
    along_x = speed + rate * (run.scales.fastest * run.now + 2 * cell.largest_radius)
    return 2 * 1.98 * room / (along_x + jnp.sqrt(along_x**2 + 4 * 1.98 * room * rate * speed))


def _sooner(flight: Array, partner: Array, other_flight: Array, other: Array | int) -> tuple:
    sooner = other_flight < flight
    return jnp.where(sooner, other_flight, flight), jnp.where(sooner, other, partner)


def _first_wall(cell: Cell, run: EventState, grain: Grains, horizon: Array) -> tuple[Array, Array]:
    first = horizon, jnp.int32(NOBODY)
    x, v = position(grain, run.now), Vector(grain.velocity)
    reach = cell.size / 2 - grain.radius
    if cell.shape == "round":
        # The later root of |x + vt| = reach, in the form that does not cancel.
        outward, inside = x @ v, jnp.maximum(reach[0] ** 2 - x @ x, 0)
        root = jnp.sqrt(outward**2 + (v @ v) * inside)
        flight = jnp.where(outward > 0, inside / (root + outward), (root - outward) / (v @ v))
        return _sooner(*first, flight, WALL)
    first_still_axis = 1 if cell.shape == "shaken" else 0
    for axis in range(first_still_axis, cell.geometry.d_tr):
        if cell.wraps[axis]:
            continue
        gap = jnp.maximum(reach[axis] - jnp.sign(v.parts[axis]) * x.parts[axis], 0)
        first = _sooner(*first, gap / jnp.abs(v.parts[axis]), WALL - axis)
    if cell.shape == "shaken":
        first = _sooner(
            *first, *_shaken_wall(cell, run, x.parts[0], v.parts[0], reach[0], first[0])
        )
    return first


def _shaken_wall(
    cell: Cell, run: EventState, x: Array, v: Array, reach: Array, horizon: Array
) -> tuple[Array, Array]:
    """Conservative advancement: each step ends before the gap to either wall could close."""
    acceleration = cell.amplitude * cell.angular_frequency**2

    def safe_step(flight: Array, side: int, shift: Array, speed: Array) -> tuple[Array, Array]:
        gap = jnp.maximum(reach - side * (x + v * flight - shift), 0)
        opening = side * (speed - v)
        # The first root of gap + opening × t − acceleration × t²/2.
        root = jnp.sqrt(opening**2 + 2 * acceleration * gap)
        step = jnp.where(opening < 0, 2 * gap / (root - opening), (root + opening) / acceleration)
        # No wall comes farther in than its amplitude.
        clear = reach - cell.amplitude - side * (x + v * flight)
        free = jnp.where(clear > 0, jnp.where(side * v > 0, clear / (side * v), jnp.inf), 0)
        return jnp.fmax(step, free), (opening < 0) & (gap < _ROOT_TOLERANCE * cell.size[0])

    def approach(carry: tuple) -> tuple:
        flight, _, steps = carry
        wall = wall_motion(cell, run, run.now + flight)
        (left, hits_left), (right, hits_right) = (safe_step(flight, s, *wall) for s in (-1, 1))
        hits = hits_left | hits_right
        return flight + jnp.where(hits, 0, jnp.minimum(left, right)), hits, steps + 1

    flight, hits, _ = jax.lax.while_loop(
        lambda carry: (carry[0] < horizon) & ~carry[1] & (carry[2] < _ROOT_STEPS),
        approach,
        (jnp.zeros(()), jnp.array(False), 0),
    )
    return flight, jnp.where(hits, WALL, NOBODY).astype("i4")


def screen_entry(grain: Grains, typical_speed: Array) -> Array:
    """A grain's column of the screen. Speeds are in units of a typical one, to suit float32."""
    parts = grain.origin, grain.velocity / typical_speed, grain.radius[None]
    return jnp.concatenate(parts).astype("f4")


def _first_grain(
    cell: Cell, run: EventState, i: Array, grain: Grains, horizon: Array, partner: Array
) -> tuple[Array, Array]:
    """Screen all grains in float32, which is three times as fast, and solve for those that pass.

    The screen takes the grains larger by its own rounding error, so it misses no hit.
    """
    d, unit = cell.geometry.d_tr, run.scales.typical
    own = row(run.screen, i // BLOCK)
    own = row(own.T, i % BLOCK)
    extent = cell.size.max() + 4 * run.scales.fastest * (run.now + horizon)
    if cell.shear_rate is not None:  # the flow carries a grain at the height y on by γ̇yt
        extent *= 2 + 4 * jnp.abs(cell.shear_rate) * (run.now + horizon)
    radius = (grain.radius + _SCREEN_ROUNDING * extent).astype("f4")
    now, halfway = (run.now * unit).astype("f4"), (horizon / 2 * unit).astype("f4")

    def candidates(block: Array, flight: Array) -> Array:
        """One bit for each grain of the block that may be hit within `flight`."""
        others = row(run.screen, block)
        v = Vector(others[d + k] - own[d + k] for k in range(d))
        origin = Vector(others[k] - own[k] for k in range(d))
        origin, v = screened_layer(cell, run, origin, v, now + halfway)
        x = Vector(origin.parts[k] + v.parts[k] * now for k in range(d))
        x = nearest_image(cell, x, v * halfway)
        closing = x @ v
        apart = (x @ x) * (1 - _SCREEN_ROUNDING) - (others[2 * d] + radius) ** 2
        # A hit comes no sooner than −apart/(2 closing).
        in_time = apart + closing * (2 * flight * unit).astype("f4") < 0
        passes = in_time & (closing**2 > (v @ v) * apart)
        bits = jnp.uint32(1) << jnp.arange(BLOCK, dtype="u4")
        return jnp.where(passes, bits, 0).sum(dtype="u4")

    def solve(block: Array, carry: tuple) -> tuple:
        bits, first, partner = carry
        place = BLOCK - 1 - jax.lax.clz(bits)
        j = block * BLOCK + place.astype("i4")
        middle = run.now + horizon / 2
        other = nearest_layer(cell, run, row(run.grains, j), height(grain, middle), middle)
        flight = _time_to_contact(cell, grain, other, run.now, horizon)
        return bits ^ (jnp.uint32(1) << place), *_sooner(first, partner, flight, j)

    def search(block: Array, first: tuple) -> tuple:
        start = candidates(block, first[0]), *first
        return jax.lax.while_loop(lambda c: c[0] != 0, lambda c: solve(block, c), start)[1:]

    blocks = (cell.total + BLOCK - 1) // BLOCK
    return jax.lax.fori_loop(jnp.int32(0), blocks, search, (horizon, partner))


def _time_to_contact(cell: Cell, grain: Grains, other: Grains, now: Array, horizon: Array) -> Array:
    """The first root of |x + vt| = σ_ij, for the separation x and the relative velocity v."""
    v = Vector(other.velocity - grain.velocity)
    x = nearest_image(cell, Vector(other.origin - grain.origin) + v * now, v * (horizon / 2))
    closing, apart = x @ v, x @ x - (grain.radius + other.radius) ** 2
    discriminant = closing**2 - (v @ v) * apart
    flight = jnp.maximum(apart, 0) / (jnp.sqrt(discriminant) - closing)
    return jnp.where((closing < 0) & (discriminant > 0), flight, jnp.inf)


def with_events(calendar: Calendar, events: list[tuple]) -> Calendar:
    """The calendar with these events, each a grain, a time, a partner and that one's changes."""
    entries, earliest = calendar[:3], calendar.earliest
    for i, *event in events:
        entries = with_row(entries, i, tuple(event))
    for block in (event[0] // BLOCK for event in events):
        keys = _keys(row(entries[0].reshape(-1, BLOCK), block), block * BLOCK + jnp.arange(BLOCK))
        earliest = with_row(earliest, block, keys.min())
    return Calendar(*entries, earliest)


def with_times(calendar: Calendar, times: Array) -> Calendar:
    keys = _keys(times, jnp.arange(len(times)))
    return calendar._replace(time=times, earliest=keys.reshape(-1, BLOCK).min(axis=1))


def _keys(times: Array, grains: Array) -> Array:
    """Times ≥ 0 sort as their bits, so one minimum of integers finds the time and the grain."""
    return jax.lax.bitcast_convert_type(jnp.abs(times), jnp.int64) & ~_GRAIN_MASK | grains


def earliest_grain(calendar: Calendar) -> Array:
    return (calendar.earliest.min() & _GRAIN_MASK).astype("i4")
