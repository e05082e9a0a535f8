"""Replicas of the event-driven gas: their starts, and their runs to given times or collisions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ...model.errors import NoSolution
from ...model.mixture import Mixture
from ...model.state import spell_out
from ...states.reliability import is_sustained
from ..record import Case, Moments, Outcome, Particles, Record, why_out_of_reach
from ..workers import Report, Workers
from .frames import FRAMES_PER_CALL, Frames, advance
from .placement import place
from .shear import contact_speed
from .start import (
    at_equilibrium,
    default_state,
    draw_motion,
    flow_at,
    make_cell,
    make_run,
    packing,
    radii,
)
from .state import Cell, EventState

# A step costs about as much as screening 500 grains more. A call then takes some 0.2 s.
_SCREENED_PER_CALL, _STEP_OVERHEAD = 300_000_000, 500
# A run has stalled if each grain is hit this often while a typical one flies its free path.
_STALLED = 3000
# Replicas take their positions in turn from one elastic run, this many free paths apart.
_CHAIN, _PATHS_APART = 8, 1.5
# A run for some collisions gives up after this many free paths for each: its grains hardly meet.
_MOST_PATHS = 100
# Under drag alone a run ends when a grain would coast less than this share of its free path.
_DIED_OUT = 1e-3
# Drag can sort sheared grains into lanes. A run ends when they stray from the flow by less than
# this share of its speed across a radius, which one collision would give back a thousandfold.
_IN_LANES = 1e-6


class Replica:
    """One run, and the frames that it has measured so far."""

    def __init__(
        self,
        cell: Cell,
        centres: np.ndarray,
        velocity: np.ndarray,
        spin: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        key = generator.integers(2**32, size=2, dtype="u4")
        self.cell, self.run = cell, make_run(cell, centres, velocity, spin, key)
        self.total = len(centres)
        self.speed = self.first_speed = np.sqrt(np.sum(velocity**2) / self.total)
        self.times: list[float] = []
        self.frames: list[Frames] = []
        self.tally = self.run.tally
        self.failure: str | None = None
        self.too_cold = False

    @property
    def collisions(self) -> float:
        """Per grain, since the start."""
        return 2 * int(self.tally.collisions) / self.total

    def follow(self, times: np.ndarray, report: Report) -> None:
        """Measure at these times, unless the run fails first. Reports the share that is done."""
        done = 0
        while done < len(times) and not (self.failure or self.too_cold):
            done += self._advance(times[done : done + FRAMES_PER_CALL], times[-1])
            now = np.asarray(self.run.epoch)
            report(float(np.interp(now, times, np.linspace(0, 1, len(times)))))

    def follow_collisions(self, collisions: float, sustained: bool, report: Report) -> None:
        """Measure every so many free paths, up to this many collisions per grain."""
        spacing = self.cell.free_path * (2 if collisions >= 100 else 1 / 3)
        forcing = self.cell.forcing
        damping = 0 if sustained or forcing is None else forcing.tr.damping.min()
        self.follow(np.zeros(1), lambda _: None)
        most_frames = _MOST_PATHS * max(collisions, 1) * self.cell.free_path / spacing
        speeds: list[float] = []
        while self.collisions < collisions and len(self.times) < most_frames:
            if self.failure or self.too_cold:
                return
            if self.speed < _DIED_OUT * damping * self.cell.free_path:
                return
            if speeds and self.speed < _IN_LANES * contact_speed(self.cell):
                return
            speeds.append(self.speed)
            # Even times, for frames that came sooner in a hot spell would bias a steady mean.
            remaining = (collisions - self.collisions) * self.cell.free_path / spacing
            frames = int(np.clip(remaining / 2, 1, len(self.times))) if sustained else 1
            interval = 1 / (self._pace(speeds) / spacing + damping)
            times = self.times[-1] + interval * np.arange(1, min(frames, 16) + 1)
            self.follow(times, lambda _: report(min(self.collisions / collisions, 1)))

    def _pace(self, speeds: list[float]) -> float:
        """The speed that spaces the frames. A sheared gas's hot spells outlast a batch of them."""
        if self.cell.shear_rate is None:
            return speeds[-1]
        return float(np.hypot(np.mean(speeds[len(speeds) // 2 :]), contact_speed(self.cell)))

    def _advance(self, times: np.ndarray, end: float) -> int:
        """One compiled call. Returns how many of the times it reached."""
        padded = np.zeros(FRAMES_PER_CALL)
        padded[: len(times)] = times
        before, speed_before = self.tally, self.speed
        steps = max(_SCREENED_PER_CALL // (self.total + _STEP_OVERHEAD), 20 * self.total)
        self.run, frames, progress = advance(
            self.cell,
            self.run,
            padded,
            np.int32(len(times)),
            before.steps + steps,
            self.first_speed,
        )
        (reached, flown, self.speed), self.tally = _on_host(progress), _on_host(self.run.tally)
        self.times.extend(times[:reached])
        self.frames.append(Frames(*(np.asarray(values)[:reached].copy() for values in frames)))
        hits = self.tally.collisions + self.tally.wall_hits - before.collisions - before.wall_hits
        if not np.isfinite(self.speed):
            self.failure = "the simulated speeds overflowed or are not numbers"
        elif reached < len(times) and self.tally.steps < before.steps + steps:
            self.too_cold = True
        elif reached < len(times) and hits * self.cell.free_path > _STALLED * flown * self.total:
            self.failure = (
                f"the event-driven gas makes no progress after {self.collisions:.3g} collisions "
                "per grain: its grains have jammed or collapsed into a cluster. Use a shorter run, "
                "fewer grains or a larger alpha"
            )
        elif reached < len(times):
            paths = (end - float(np.asarray(self.run.epoch))) * self.speed / self.cell.free_path
            self.failure = why_out_of_reach(paths, self.speed / speed_before)
        return int(reached)

    def snapshot(self) -> tuple[np.ndarray, Particles]:
        """The grains' centres now, from the middle of the box, and their motion less any flow."""
        run: EventState = self.run
        origin, velocity, spin, _, species, *_ = (np.asarray(a)[: self.total] for a in run.grains)
        centres = origin + velocity * np.asarray(run.now)
        velocity = velocity - flow_at(self.cell, centres)
        centres -= self.cell.size * np.rint(centres / self.cell.size) * np.array(self.cell.wraps)
        return centres, Particles(velocity, spin, species)

    def outcome(self, gas: Mixture) -> Outcome:
        collisions, means, virial = map(np.concatenate, zip(*self.frames, strict=True))
        n, d, powers = gas.n_species, gas.geometry.d_tr, len(Moments._fields)
        means, times = means[:, :n], np.array(self.times)
        products = means[..., -d - d * d : -d].reshape(-1, n, d, d)
        tensor = np.asarray(gas.mass, float)[:, None, None] * products
        kinetic = np.einsum("i,tiab->tab", self.cell.counts[:n], tensor)
        stress = (kinetic + _rate_around(times, virial)) / self.cell.volume
        record = Record(
            time=times,
            collisions=2 * collisions / self.total,
            moments=Moments(*np.moveaxis(means[..., :powers], -1, 0)),
            spin=means[..., powers : powers + gas.geometry.d_rot],
            scale=np.ones(len(means)),
            temperature_tensor=tensor,
            stress=stress if d > 1 else None,  # a line has no Pxy
        )
        centres, particles = self.snapshot()
        counts = int(self.tally.collisions), int(self.tally.wall_hits)
        return Outcome(record, particles, *counts, centres + self.cell.size / 2, self.failure)


def _rate_around(times: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Per unit of time from the frame before to the one after, of sums since the frame before.

    Over both intervals, the rate does not lag behind a gas that cools. NaN if they have no length.
    """
    spans = np.diff(times, prepend=times[:1])
    spans, sums = (each + np.concatenate([each[1:], 0 * each[:1]]) for each in (spans, sums))
    return sums / np.where(spans > 0, spans, np.nan)[:, None, None]


def _on_host(values: Any) -> Any:
    return type(values)(*(np.asarray(value)[()] for value in values))


def _started(
    cases: Sequence[Case], seeds: Sequence[np.random.SeedSequence], report: Report
) -> list[Replica]:
    """Replicas of grains of the same sizes, each at positions of its own from equilibrium."""
    replicas: list[Replica] = []
    for k, (gas, drive, state) in enumerate(cases):
        generator = np.random.default_rng(seeds[k])
        if k == 0 or cases[k] is not cases[k - 1]:
            cell = make_cell(gas, drive)
            start = default_state(gas, drive, cell) if state is None else spell_out(gas, state)
        if k == 0:
            positions = _equilibrium_positions(gas, cell, generator, report)
        velocity, spin = draw_motion(gas, start, cell.counts, generator)
        replicas.append(Replica(cell, next(positions), velocity, spin, generator))
    return replicas


def _equilibrium_positions(
    gas: Mixture, cell: Cell, generator: np.random.Generator, report: Report
) -> Iterator[np.ndarray]:
    """One set of centres after another, from a run of elastic grains."""
    centres = place(radii(cell), cell, generator)
    velocity, spin = (
        generator.normal(size=centres.shape),
        np.zeros((len(centres), gas.geometry.d_rot)),
    )
    elastic = Replica(at_equilibrium(cell), centres, velocity, spin, generator)
    # Random insertion is the farther from equilibrium, the denser the gas.
    for paths in itertools.count(_PATHS_APART + 40 * packing(gas), _PATHS_APART):
        elastic.follow(
            np.array([paths * cell.free_path / elastic.first_speed]), lambda _: report(0)
        )
        if elastic.failure:
            raise NoSolution("the grains are jammed in their box, and cannot move; use fewer")
        yield elastic.snapshot()[0]


def _chains(cases: Sequence[Case]) -> list[slice]:
    """Runs of consecutive cases whose grains and boxes have the same sizes."""

    def sizes(k: int) -> tuple:
        gas = cases[k][0]
        assert gas.box is not None
        arrays = (np.asarray(a).tobytes() for a in (gas.diameter, gas.density, gas.box.size))
        return k // _CHAIN, gas.box.shape, gas.box.periodic, *arrays

    groups = (list(group) for _, group in itertools.groupby(range(len(cases)), sizes))
    return [slice(group[0], group[-1] + 1) for group in groups]


def run_replicas(
    cases: Sequence[Case],
    key: jax.Array,
    workers: Workers,
    times: np.ndarray | None,
    collisions: float,
    same_times: bool = False,
) -> list[Outcome]:
    """One run for each case: at `times` after its start, or else for `collisions` per grain.

    With `same_times`, the others are then measured at the times that the first one chose.
    """
    seeds = np.random.SeedSequence(np.asarray(jax.random.key_data(key)).tolist()).spawn(len(cases))

    # Float32 is too coarse for contacts. The setting holds for one thread, so each task makes it.
    def start(chain: slice, report: Report) -> list[Replica]:
        with jax.enable_x64(True):
            return _started(cases[chain], seeds[chain], report)

    def run(k: int, report: Report) -> Outcome:
        gas, drive, _ = cases[k]
        with jax.enable_x64(True):
            if times is None:
                replicas[k].follow_collisions(collisions, is_sustained(gas, drive), report)
            else:
                replicas[k].follow(times, report)
        report(1)
        outcome = replicas[k].outcome(gas)
        if replicas[k].too_cold and times_are_given:
            failure = "the gas has cooled by a factor of 1e100 before the last of the times"
            return outcome._replace(failure=failure)
        return outcome

    replicas = list(itertools.chain(*workers.map(start, _chains(cases))))
    outcomes, times_are_given = [], times is not None
    if times is None and same_times:
        outcomes = workers.map(run, [0])
        times = outcomes[0].record.time
    return outcomes + workers.map(run, range(len(outcomes), len(cases)))
