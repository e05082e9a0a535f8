"""Event-driven grains in Numba, which share no code with the package.

The method is the package's: each grain keeps its next event, and looks at all others to find it.
This is the baseline of its benchmark, and makes data that a refined fit has not simulated itself.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

CLOSED, ROUND, PERIODIC = range(3)
NOTHING, WALL = -1, -2  # the wall across axis k is WALL − k
NEVER = 1e300
# Every fast-math liberty but the assumption that no value is NaN or infinite.
jit = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "arcp"}
)


class Result(NamedTuple):
    t_tr: np.ndarray  # (times, species)
    t_rot: np.ndarray
    events: int  # collisions between grains and with walls


@jit
def _insert(radius: Any, size: Any, shape: int, d: int, generator: Any) -> Any:
    """Random sequential insertion, into a box around the origin."""
    x = np.zeros((3, len(radius)))
    for i in range(len(radius)):
        for _ in range(1_000_000):
            for k in range(d):
                margin = 0 if shape == PERIODIC else 2 * radius[i]
                x[k, i] = (generator.random() - 0.5) * (size[k] - margin)
            free = shape != ROUND or math.sqrt((x[:, i] ** 2).sum()) < size[0] / 2 - radius[i]
            for j in range(i if free else 0):
                squared = 0.0
                for k in range(d):
                    gap = x[k, i] - x[k, j]
                    gap -= size[k] * np.rint(gap / size[k]) if shape == PERIODIC else 0
                    squared += gap * gap
                free &= squared > (radius[i] + radius[j]) ** 2
            if free:
                break
        else:
            raise ValueError("the box is too full for random insertion")
    return x


@jit
def _shaken_wall_time(
    gap: float, speed: float, amplitude: float, omega: float, now: float, latest: float
) -> float:
    """When a grain that flies at `speed` towards a wall's mean place, `gap` ahead, hits that wall.

    The wall's acceleration is bounded, so a parabola lies below the gap. Each step is to its root.
    """
    flight, most = 0.0, abs(amplitude) * omega**2
    while flight < latest:
        ahead, phase = gap - speed * flight, omega * (now + flight)
        if ahead > 1.001 * abs(amplitude):
            if speed <= 0:
                break
            flight += (ahead - abs(amplitude)) / speed
            continue
        left = max(ahead + amplitude * math.sin(phase), 0)
        opening = amplitude * omega * math.cos(phase) - speed
        if left < 1e-9 * abs(amplitude) and opening <= 0:
            return flight
        flight += (opening + math.sqrt(opening**2 + 2 * most * left)) / most
    return NEVER


@jit
def _wall_time(
    i: int, now: float, x: Any, v: Any, radius: Any, size: Any, shape: int, shaking: tuple
) -> tuple:
    if shape == ROUND:
        a = b = c = 0.0
        for k in range(3):
            here = x[k, i] + v[k, i] * now
            a, b, c = a + v[k, i] ** 2, b + here * v[k, i], c + here * here
        c = min(c - (size[0] / 2 - radius[i]) ** 2, 0)
        return (math.sqrt(b * b - a * c) - b) / a, WALL
    best, wall = NEVER, NOTHING
    amplitude, omega = shaking
    for k in range(1 if amplitude else 0, 3):
        if v[k, i] != 0:
            limit = math.copysign(size[k] / 2 - radius[i], v[k, i])
            flight = max((limit - x[k, i]) / v[k, i] - now, 0)
            if flight < best:
                best, wall = flight, WALL - k
    if amplitude:
        for side in (-1, 1):
            gap = size[0] / 2 - radius[i] - side * (x[0, i] + v[0, i] * now)
            flight = _shaken_wall_time(gap, side * v[0, i], side * amplitude, omega, now, best)
            if flight < best:
                best, wall = flight, WALL
    return best, wall


@jit
def _pair_time(
    i: int, now: float, x: Any, v: Any, radius: Any, period: Any, best: float, scratch: Any
) -> tuple:
    """A vectorised pass marks the grains that i would hit; only those need a square root."""
    xi, yi, zi, ui, vi, wi, ri = x[0, i], x[1, i], x[2, i], v[0, i], v[1, i], v[2, i], radius[i]
    lx, ly, lz, periodic = period[0], period[1], period[2], period[0] > 0
    for j in range(len(radius)):
        du, dv, dw = v[0, j] - ui, v[1, j] - vi, v[2, j] - wi
        dx, dy, dz = x[0, j] - xi + du * now, x[1, j] - yi + dv * now, x[2, j] - zi + dw * now
        if periodic:
            dx, dy = dx - lx * np.rint(dx / lx), dy - ly * np.rint(dy / ly)
            dz -= lz * np.rint(dz / lz)
        b = dx * du + dy * dv + dz * dw
        c = dx * dx + dy * dy + dz * dz - (radius[j] + ri) ** 2
        discriminant = b * b - (du * du + dv * dv + dw * dw) * c
        scratch[j] = discriminant if b < 0 else 0.0
    partner = NOTHING
    for j in range(len(radius)):
        if scratch[j] > 0:
            a = b = 0.0
            for k in range(3):
                speed = v[k, j] - v[k, i]
                gap = x[k, j] - x[k, i] + speed * now
                gap -= period[k] * np.rint(gap / period[k]) if periodic else 0
                a, b = a + speed * speed, b + gap * speed
            flight = max(-(b + math.sqrt(scratch[j])) / a, 0)
            if flight < best:
                best, partner = flight, j
    return best, partner


@jit
def _bounce(i: int, j: int, n: Any, v: Any, w: Any, grains: tuple, law: tuple, now: float) -> None:
    """Walton's three-parameter impact of grain i on grain j, or if j < 0 on a wall, along n."""
    x, radius, mass, inertia = grains
    alpha, beta, friction = law
    normal_mobility = 1 / mass[i] + (1 / mass[j] if j >= 0 else 0)
    mobility = normal_mobility + radius[i] ** 2 / inertia[i]
    mobility += radius[j] ** 2 / inertia[j] if j >= 0 else 0
    g, rim = n[1], n[2]  # the velocity of i's surface against j's, and the sum of radius × spin
    for k in range(3):
        rim[k] = radius[i] * w[k, i] + (radius[j] * w[k, j] if j >= 0 else 0)
    approach = slip = 0.0
    for k in range(3):
        p, q = (k + 1) % 3, (k + 2) % 3
        g[k] = v[k, i] - (v[k, j] if j >= 0 else 0) + rim[p] * n[0, q] - rim[q] * n[0, p]
        approach += g[k] * n[0, k]
    for k in range(3):
        g[k] -= approach * n[0, k]
        slip += g[k] ** 2
    normal = (1 + alpha) * approach / normal_mobility
    tangential = min((1 + beta) / mobility, friction * abs(normal) / max(math.sqrt(slip), 1e-300))
    for k in range(3):
        p, q = (k + 1) % 3, (k + 2) % 3
        impulse = normal * n[0, k] + tangential * g[k]
        torque = tangential * (n[0, p] * g[q] - n[0, q] * g[p])
        v[k, i] -= impulse / mass[i]
        x[k, i] += impulse / mass[i] * now
        w[k, i] -= radius[i] * torque / inertia[i]
        if j >= 0:
            v[k, j] += impulse / mass[j]
            x[k, j] -= impulse / mass[j] * now
            w[k, j] -= radius[j] * torque / inertia[j]


@jit
def _follow(
    v: Any, w: Any, grains: tuple, species: Any, laws: Any, cell: tuple, times: Any, half: bool
) -> tuple:
    """Sums of mv², Iω² and 1 at each time. `laws[a, b]` is (α, β, μ), with the wall as b = −1."""
    x, radius, mass, inertia = grains
    size, shape, shaking = cell
    count = len(radius)
    due, partner = np.zeros(count), np.full(count, NOTHING)
    hits, seen, last = np.zeros(count, np.int64), np.zeros(count, np.int64), np.full(count, -NEVER)
    scratch, n = np.empty(count), np.zeros((3, 3))
    period = size * (shape == PERIODIC)
    sums = np.zeros((3, len(times), len(laws)))
    events, rms, fastest = 0, 0.0, 0.0
    for row in range(len(times)):
        rms, fastest = math.sqrt((v * v).sum() / count), np.abs(v).max()
        while True:
            earliest = due.view(np.int64)[0]  # times ≥ 0 sort as integers, which vectorise
            for bits in due.view(np.int64):
                earliest = min(earliest, bits)
            i = 0
            while due.view(np.int64)[i] != earliest:
                i += 1
            now, j = due[i], partner[i]
            if now >= times[row]:
                break
            collides = j >= 0 and hits[j] == seen[i]
            if collides or j <= WALL:
                length = approach = wall_speed = 0.0
                if j == WALL and shaking[0]:
                    wall_speed = shaking[0] * shaking[1] * math.cos(shaking[1] * now)
                for k in range(3):
                    n[0, k] = x[k, i] + v[k, i] * now
                    if collides:
                        n[0, k] = x[k, j] + v[k, j] * now - n[0, k]
                        n[0, k] -= size[k] * np.rint(n[0, k] / size[k]) if shape == PERIODIC else 0
                    elif shape == CLOSED and k != WALL - j:
                        n[0, k] = 0
                    length += n[0, k] ** 2
                v[0, i] -= wall_speed  # into the frame of the wall
                for k in range(3):
                    n[0, k] /= math.sqrt(length)
                    approach += n[0, k] * (v[k, i] - (v[k, j] if collides else 0))
                a, b = species[i], species[j] if collides else -1
                alpha, beta, friction = laws[a, b, 0], laws[a, b, 1], laws[a, b, 2]
                if approach < (1e-3 if collides else 1e-2) * rms:  # against inelastic collapse
                    alpha = 1.0
                if (now - last[i]) * rms < 1e-6 * radius[i]:  # against endless hits in a corner
                    alpha, beta = 1.0, -1.0
                _bounce(i, j, n, v, w, grains, (alpha, beta, friction), now)
                v[0, i] += wall_speed
                events += 1
                for grain in (i, j if collides else i):
                    hits[grain], last[grain] = hits[grain] + 1, now
                    due[grain], partner[grain] = now, NOTHING
                    fastest = max(fastest, abs(v[0, grain]), abs(v[1, grain]), abs(v[2, grain]))
            if shape == PERIODIC:  # look again before another image can be the one that is hit
                speed = fastest + max(abs(v[0, i]), abs(v[1, i]), abs(v[2, i]))
                flight, wall = (size.min() / 2 - 2 * radius[0]) / speed, NOTHING
            else:
                flight, wall = _wall_time(i, now, x, v, radius, size, shape, shaking)
            flight, j = _pair_time(i, now, x, v, radius, period, flight, scratch)
            due[i], partner[i], seen[i] = now + flight, j if j >= 0 else wall, hits[j]
        for i in range(count):
            if half and (x[1, i] + v[1, i] * times[row]) % size[1] > size[1] / 2:
                continue
            sums[2, row, species[i]] += 1
            for k in range(3):
                sums[0, row, species[i]] += mass[i] * v[k, i] ** 2
                sums[1, row, species[i]] += inertia[i] * w[k, i] ** 2
    return sums, events


def _laws(gas: dict, n: int) -> np.ndarray:
    laws = np.empty((n, n + 1, 3))
    for k, (name, default) in enumerate({"alpha": 1, "beta": -1, "friction": 1e100}.items()):
        for columns, values in ((np.s_[:n], gas), (n, gas["box"])):
            laws[:, columns, k] = default if values.get(name) is None else values[name]
    return laws


def numba_gas(
    gas: dict,
    t_tr: Any,
    t_rot: Any,
    times: Any,
    seed: Any,
    exact_start: bool = False,
    settle: float = 5,
    half: bool = False,
) -> Result:
    """The temperatures of one run, which starts at `times[0]`.

    `gas` is as `Mixture.to_dict()` gives it, of disks or spheres in a box. The start is a
    Maxwellian sample, which with `exact_start` is scaled to exactly its temperatures. Before it,
    elastic grains fly for about `settle` collisions each, between still walls. With `half` the
    temperatures are those of the grains in one half of the box, as a camera might see them.
    """
    generator, box = np.random.default_rng(seed), gas["box"]
    d, d_rot = {"spheres": (3, 3), "disks": (2, 1)}[gas["geometry"]]
    shape = ["closed", "round", "periodic"].index(box["shape"])
    if gas.get("alpha_exponent") is not None:
        raise ValueError("this gas has no alpha_exponent")
    shaking = float(box.get("amplitude", 0)), 2 * math.pi * box.get("frequency", 0)
    size = np.full(3, np.max(box["size"]), float)
    size[:d] = box["size"]
    volume = size[:d].prod() * (math.pi / (2 * d) if shape == ROUND else 1)
    counts = np.rint(np.array(gas["density"]) * volume).astype(int)
    n, diameter = len(counts), np.array(gas["diameter"], float)
    species = np.repeat(np.arange(n), counts)
    species = species[np.argsort(-diameter[species], kind="stable")]  # the largest go in first
    radius, mass = diameter[species] / 2, np.array(gas["mass"], float)[species]
    inertia = np.array(gas["kappa"])[species] * mass * radius**2
    x = _insert(radius, size, shape, d, generator)
    grains, laws = (x, radius, mass, inertia), _laws(gas, n)

    def maxwellian(axes: slice, temperature: Any, weight: np.ndarray, at_rest: bool) -> np.ndarray:
        values, wanted = np.zeros_like(x), np.broadcast_to(temperature, n)
        sample = generator.normal(size=values[axes].shape)
        for own in (species == a for a in range(n)):
            sample[:, own] -= sample[:, own].mean(axis=1, keepdims=True) if at_rest else 0
            sample[:, own] /= np.sqrt(np.mean(sample[:, own] ** 2)) if exact_start else 1
        values[axes] = sample * np.sqrt(wanted[species] / weight)
        return values

    if settle:
        v, elastic = maxwellian(np.s_[:d], mass.mean(), mass, True), laws * 0 + [1, -1, 1]
        path = min(volume / (2 * d * np.sum((2 * radius) ** (d - 1))), size.max())
        still = size, shape, (0.0, 0.0)
        _follow(v, 0 * v, grains, species, elastic, still, np.array([0, settle * path]), False)
        x += v * settle * path
    v = maxwellian(np.s_[:d], t_tr, mass, shape == PERIODIC)
    w = maxwellian(np.s_[3 - d_rot :], t_rot, inertia, False)
    elapsed = np.asarray(times, float) - times[0]
    sums, events = _follow(v, w, grains, species, laws, (size, shape, shaking), elapsed, half)
    return Result(sums[0] / (d * sums[2]), sums[1] / (d_rot * sums[2]), events)
