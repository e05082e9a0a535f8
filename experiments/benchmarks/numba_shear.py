"""One species in uniform shear, in Numba: plain Lees–Edwards dynamics, apart from the package's.

Time advances in windows so short that only the nearest image of a grain can be hit.
"""

import math
from typing import Any

import numpy as np

from .numba_gas import NEVER, PERIODIC, _bounce, _insert, jit


@jit
def _image(i: int, j: int, now: float, x: Any, v: Any, flow: tuple, out: Any) -> float:
    """Fills `out` with j's nearest place and velocity relative to i, and gives its lead."""
    side, rate, began = flow
    for k in range(3):
        out[1, k] = v[k, j] - v[k, i]
        out[0, k] = x[k, j] - x[k, i] + out[1, k] * now
    lead = -np.rint(out[0, 1] / side) * rate * side
    out[0, 0] += lead * (began + now)
    out[1, 0] += lead
    for k in range(3):
        out[0, k] -= side * np.rint(out[0, k] / side)
    return lead


@jit
def _next_hit(i: int, now: float, x: Any, v: Any, flow: tuple, out: Any) -> tuple:
    best, partner = NEVER, -1
    for j in range(x.shape[1]):
        _image(i, j, now, x, v, flow, out)
        a = b = c = 0.0
        for k in range(3):
            a, b, c = a + out[1, k] ** 2, b + out[0, k] * out[1, k], c + out[0, k] ** 2
        if b < 0 and b * b > a * (c - 1):
            time = now + max(-(b + math.sqrt(b * b - a * (c - 1))) / a, 0)
            if time < best:
                best, partner = time, j
    return best, partner


@jit
def _window(v: Any, w: Any, grains: tuple, law: tuple, flow: tuple, length: float) -> None:
    x, (side, rate, began) = grains[0], flow
    count, out, n = x.shape[1], np.zeros((2, 3)), np.zeros((3, 3))
    due, partner = np.zeros(count), np.zeros(count, np.int64)
    for i in range(count):
        due[i], partner[i] = _next_hit(i, 0.0, x, v, flow, out)
    while due.min() < length:
        i = due.argmin()
        now, j = due[i], partner[i]
        lead = _image(i, j, now, x, v, flow, out)
        n[0] = out[0] / math.sqrt((out[0] ** 2).sum())
        v[0, j] += lead
        _bounce(i, j, n, v, w, grains, law, now)
        v[0, j] -= lead
        for k in range(count):
            if k in (i, j) or partner[k] in (i, j):
                due[k], partner[k] = _next_hit(k, now, x, v, flow, out)
    x += v * length
    rows = np.rint(x[1] / side)
    x[0] -= rows * rate * side * (began + length)
    v[0] -= rows * rate * side
    x -= side * np.rint(x / side)


def sheared_gas(gas: dict, shear_rate: float, times: Any, seed: Any) -> np.ndarray:
    """Tx, Ty and Trot at each time, of grains of unit mass and diameter in a square or a cube."""
    generator, side = np.random.default_rng(seed), float(gas["box"]["size"][0])
    d, d_rot = {"spheres": (3, 3), "disks": (2, 1)}[gas["geometry"]]
    ones = np.ones(round(gas["density"][0] * side**d))
    x = _insert(ones / 2, np.full(3, side), PERIODIC, d, generator)
    grains = x, ones / 2, ones, gas["kappa"][0] * ones / 4
    law = gas["alpha"][0][0], gas["beta"][0][0], (gas.get("friction") or [[1e100]])[0][0]
    v, w, streams = np.zeros_like(x), np.zeros_like(x), np.array([[shear_rate], [0], [0]])
    v[:d] = generator.normal(size=v[:d].shape)
    v += streams * x[1] - v.mean(axis=1, keepdims=True)
    now, rows = 0.0, []
    for time in times:
        while now < time:
            # A collision may speed a grain up, so allow for twice the fastest.
            fastest = 4 * np.abs(v - streams * x[1]).max() + shear_rate * side / 2
            length = min((side / 2 - 1) / fastest, time - now)
            _window(v, w, grains, law, (side, shear_rate, now), length)
            now += length
        squares = np.var(v - streams * x[1], axis=1)
        rows.append([*squares[:2], np.mean(grains[3] * np.sum(w**2, axis=0)) / d_rot])
    return np.array(rows)
