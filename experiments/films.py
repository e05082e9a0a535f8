"""Seeded films of an event-driven gas, with a tracker's faults and with every collision's truth.

The dynamics and the collision rule are written out here in NumPy, so they share no code with what
they test. The first species has unit mass and diameter, and starts at unit temperatures.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxgran as jg


class Contact(NamedTuple):
    alpha: float = 0.8
    beta: float = 0.3
    friction: float = math.inf
    alpha_scatter: float = 0  # standard deviations from one contact to the next
    beta_scatter: float = 0


class Scene(NamedTuple):
    grains: int = 40
    dimensions: int = 2
    packing_fraction: float = 0.05
    shape: str = "closed"  # or "round" or "periodic"
    masses: tuple[float, ...] = (1,)  # the grains take turns among the species
    diameters: tuple[float, ...] = (1,)
    pair: Contact = Contact()
    wall: Contact = Contact(0.9, 0.1)
    drag: float = 0  # on velocities and spins alike
    flights: float = 10  # the film's length, in mean flights at the start
    frames_per_flight: float = 20  # at the start; more as the gas cools
    noise: float = 0.01  # of a position; that of an angle is twice this, as for a mark on the rim
    gaps: float = 0  # the share of detections that are lost
    wrong_links: int = 0  # how often two neighbours swap their identities

    @property
    def geometry(self) -> str:
        return "disks" if self.dimensions == 2 else "spheres"

    @property
    def side(self) -> float:
        """Of the square or cube, or the diameter of a round box."""
        d = self.dimensions
        ball = math.pi / 2 / d
        volume = ball * np.sum(np.resize(self.diameters, self.grains) ** d) / self.packing_fraction
        return float(volume / (ball if self.shape == "round" else 1)) ** (1 / d)

    @property
    def fps(self) -> float:
        d, size = self.dimensions, np.mean(self.diameters)
        density = self.packing_fraction / (math.pi / 2 / d * size**d) * (1 - 1 / self.grains)
        rate = 2 * (d - 1) * math.sqrt(math.pi) * density * size ** (d - 1)
        if self.shape != "periodic":
            rate += 2 * d / (self.side - size) / math.sqrt(2 * math.pi)
        return self.frames_per_flight * rate


class Shot(NamedTuple):
    """`truth` has `time`, `i` and `j` (−1 for a wall), the contact's own `alpha` and `beta`, its
    `normal`, and the `velocity` and `spin` by grain, before or after, and x, y, z."""

    scene: Scene
    tracks: pd.DataFrame  # disks have an angle, and spheres their exact spins
    truth: pd.DataFrame
    identity: np.ndarray  # by frame, the grain that each track follows

    def find(self, folder: Path, **changes: Any) -> pd.DataFrame:
        """Save the tracks, and find their collisions with the right arguments."""
        scene, path = self.scene, Path(folder) / "tracks.csv"
        self.tracks.to_csv(path, index=False, float_format="%.7f")
        arguments = {
            "geometry": scene.geometry,
            "mass": scene.masses,
            "diameter": scene.diameters,
            "fps": scene.fps,
            "scale": 1,
            "box": jg.Box(scene.side, scene.shape),
        }
        return jg.find_collisions(path, **(arguments | changes))


class _Gas:
    """Vectors have three components, of which disks use those in their plane."""

    def __init__(self, scene: Scene, random: np.random.Generator) -> None:
        self.scene, self.random, self.side = scene, random, scene.side
        n, d = scene.grains, scene.dimensions
        self.mass, self.radius = np.resize(scene.masses, n), np.resize(scene.diameters, n) / 2
        self.inertia = 2 / (d + 2) * self.mass * self.radius**2
        moves, turns = np.arange(3) < d, (np.arange(3) == 2) | (d == 3)
        self.v = random.normal(size=(n, 3)) * moves / np.sqrt(self.mass)[:, None]
        self.w = random.normal(size=(n, 3)) * turns / np.sqrt(self.inertia)[:, None]
        self.x, self.angle, self.now = np.zeros((n, 3)), np.zeros(n), 0.0  # about the box's centre
        for i, radius in enumerate(self.radius):
            while True:
                self.x[i] = random.uniform(-1, 1, 3) * moves * (self.side / 2 - radius)
                is_inside = (
                    scene.shape != "round" or math.hypot(*self.x[i]) < self.side / 2 - radius
                )
                if (
                    is_inside
                    and (np.linalg.norm(self.apart(i)[:i], axis=1) > self.radius[:i] + radius).all()
                ):
                    break
        self.due, self.partner = np.zeros(n), np.zeros(n, int)
        for i in range(n):
            self.predict(i)

    def apart(self, i: int) -> np.ndarray:
        r = self.x - self.x[i]
        return r - self.side * np.round(r / self.side) if self.scene.shape == "periodic" else r

    def predict(self, i: int) -> None:
        """Partner −1 is a wall, and i itself means to look again, at other periodic images."""
        r, g, x, v = self.apart(i), self.v - self.v[i], self.x[i], self.v[i]
        b, speed = np.sum(r * g, axis=1), np.sum(g * g, axis=1)
        reach, room = self.radius + self.radius[i], self.side / 2 - self.radius[i]
        with np.errstate(all="ignore"):
            root = np.sqrt(b**2 - speed * (np.sum(r * r, axis=1) - reach**2))
            waits = np.where((b < 0) & (root > 0), (-b - root) / speed, np.inf)
            if self.scene.shape == "periodic":
                waits[i], wall = (self.side / 2 - reach.max()) / np.sqrt(speed.max()), np.inf
            elif self.scene.shape == "round":
                wall = (np.sqrt((x @ v) ** 2 - (v @ v) * (x @ x - room**2)) - x @ v) / (v @ v)
            else:
                wall = np.min(np.where(v != 0, (np.sign(v) * room - x) / v, np.inf))
        j = int(np.argmin(waits))
        self.due[i], self.partner[i] = self.now + min(wall, waits[j]), -1 if wall < waits[j] else j

    def advance(self, time: float) -> None:
        self.x += self.v * (time - self.now)
        self.angle += self.w[:, 2] * (time - self.now)
        self.now = time

    def collide(self, i: int, j: int) -> dict[str, Any]:
        both, contact = ([i], self.scene.wall) if j < 0 else ([i, j], self.scene.pair)
        normal = self.x[i].copy() if j < 0 else self.apart(i)[j]
        if j < 0 and self.scene.shape == "closed":
            normal *= np.arange(3) == np.argmax(np.abs(normal) + 1e-9 * (normal * self.v[i] > 0))
        normal /= np.linalg.norm(normal)
        alpha = max(contact.alpha + contact.alpha_scatter * self.random.normal(), 0.05)
        beta = contact.beta + contact.beta_scatter * self.random.normal()
        sign, radius, before = (
            np.array([1, -1])[: len(both)],
            self.radius[both],
            (self.v[both], self.w[both]),
        )
        slip = sign @ self.v[both] + np.cross(radius @ self.w[both], normal)
        approach, lightness = slip @ normal, np.sum(1 / self.mass[both])
        push = (1 + alpha) * approach / lightness
        rub = (
            (1 + beta)
            * (slip - approach * normal)
            / (lightness + np.sum(radius**2 / self.inertia[both]))
        )
        rub *= min(1, contact.friction * push / max(np.linalg.norm(rub), 1e-300))
        self.v[both] -= np.outer(sign / self.mass[both], push * normal + rub)
        self.w[both] -= np.outer(radius / self.inertia[both], np.cross(normal, rub))
        velocity, spin = np.zeros((2, 2, 2, 3))
        velocity[: len(both)] = np.stack([before[0], self.v[both]], axis=1)
        spin[: len(both)] = np.stack([before[1], self.w[both]], axis=1)
        return dict(
            time=self.now,
            i=i,
            j=j,
            alpha=alpha,
            beta=beta,
            normal=normal,
            velocity=velocity,
            spin=spin,
        )

    def run(self, until: float) -> list[dict[str, Any]]:
        events = []
        while self.due[i := int(np.argmin(self.due))] < until:
            self.advance(self.due[i])
            stale = [i]
            if (j := int(self.partner[i])) != i:
                events.append(self.collide(i, j))
                moved = [i, j] if j >= 0 else [i]
                stale = {*moved, *np.flatnonzero((self.partner == i) | (self.partner == moved[-1]))}
            for k in stale:
                self.predict(k)
        self.advance(until)
        return events


def shoot(scene: Scene, seed: int) -> Shot:
    """Drag only slows the clock of a gas without drag: s = (1 − e^(−γt))/γ."""
    random, d, drag = np.random.default_rng(seed), scene.dimensions, scene.drag
    gas, events, frames = _Gas(scene, random), [], []
    for time in np.arange(round(scene.flights * scene.frames_per_flight)) / scene.fps:
        events += gas.run(-math.expm1(-drag * time) / drag if drag else time)
        turning = gas.angle[:, None] if d == 2 else gas.w * math.exp(-drag * time)
        frames.append(np.hstack([gas.x[:, :d] + scene.side / 2, turning]))
    for event in events if drag else ():
        slowed = 1 - drag * event["time"]
        event |= {"time": -math.log(slowed) / drag} | {
            k: event[k] * slowed for k in ("velocity", "spin")
        }
    tracks, identity = _tracked(np.array(frames), scene, random)
    return Shot(scene, tracks, pd.DataFrame(events), identity)


def _tracked(
    seen: np.ndarray, scene: Scene, random: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    d = scene.dimensions
    seen += (
        scene.noise * random.normal(size=seen.shape) * ([1, 1, 2] if d == 2 else [1] * 3 + [0] * 3)
    )
    if d == 2:
        seen[..., 2] %= 2 * math.pi
    if scene.shape == "periodic":
        seen[..., :d] %= scene.side
    frame, particle = np.indices(seen.shape[:2])
    identity = particle.copy()
    for _ in range(scene.wrong_links):
        start, i = random.integers(len(seen)), random.integers(scene.grains)
        distance = np.linalg.norm(seen[start, :, :d] - seen[start, i, :d], axis=1)
        is_alike = (particle[0] - i) % len(scene.masses) == 0
        j = np.argsort(np.where(is_alike, distance, np.inf))[1]
        seen[start:, [i, j]] = seen[start:, [j, i]]
        identity[start:, [i, j]] = identity[start:, [j, i]]
    names = ["x", "y", "angle"] if d == 2 else ["x", "y", "z", "omegax", "omegay", "omegaz"]
    columns = {"frame": frame, "particle": particle, "type": particle % len(scene.masses) + 1}
    columns |= dict(zip(names, np.moveaxis(seen, 2, 0), strict=True))
    found = random.random(frame.shape) >= scene.gaps
    return pd.DataFrame({name: values[found] for name, values in columns.items()}), identity


def random_scene(seed: int, scatters: bool = False) -> Scene:
    """Disks in a closed box: 2 to 300 grains, 5 to 50 frames a flight, and noise up to σ/30."""
    random = np.random.default_rng([seed, 1])

    def spread(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def contact() -> Contact:
        scatter = random.uniform(0.02, [0.06, 0.1]) * scatters
        return Contact(
            random.uniform(0.7, 0.95), random.uniform(-0.4, 0.6), spread(0.1, 0.5), *scatter
        )

    grains, frames = round(spread(2, 300)), spread(5, 50)
    return Scene(
        grains,
        # In a thinner gas, disks would turn by over half a turn a frame, which no angle can show.
        packing_fraction=max(spread(0.02, 0.1), 0.8 / frames),
        pair=contact(),
        wall=contact(),
        flights=max(8, 60 / grains**0.5),
        frames_per_flight=frames,
        noise=spread(1 / 300, 1 / 30),
        gaps=random.uniform(0, 0.05),
        wrong_links=int(random.integers(4)),
    )


def matched(hits: Any, shot: Shot) -> np.ndarray:
    """For each row of the `Collisions` found, the truth in the order of its `vector`, or NaN."""
    d, truth = shot.scene.dimensions, shot.truth
    i, j, time = (truth[name].to_numpy() for name in ("i", "j", "time"))
    vectors = np.full(hits.vector().shape, np.nan)
    for row, (moment, ids) in enumerate(zip(hits.time, hits.id, strict=True)):
        first, second = (
            shot.identity[int(moment * shot.scene.fps), int(k)] if k else -1 for k in ids
        )
        is_pair = ((i == first) & (j == second)) | ((i == second) & (j == first))
        delay = np.where(is_pair, np.abs(time - moment), np.inf)
        if delay.min() * shot.scene.fps < 2:
            event = truth.iloc[np.argmin(delay)]
            way = 1 if event.i == first else -1
            parts = (
                way * event.normal[:d],
                event.velocity[::way, :, :d],
                event.spin[::way, :, 2 * (d == 2) :],
            )
            vectors[row] = np.concatenate([part.ravel() for part in parts])
    return vectors
