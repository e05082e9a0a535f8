"""The free flights on both sides of each kink, and the moment at which they meet."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, exprel

from .film import Film
from .kinks import Kinks, Signal

# The longest of these that fits is taken. Longer flights gain little, and real forces vary.
_LENGTHS = (24, 16, 11, 8, 6, 4, 3)
_FALSE_MISFIT = 1e-3
_CHUNK = 2**11  # kinks
SOFTNESS = 0.05  # diameters, by which a real contact may miss the point of an ideal one


class Line(NamedTuple):
    """Fitted motion at each kink's moment. The axes are the kink, before or after, and a vector's.

    The error of `value` is that of the flight's mean plus `lag` times that of `rate`, and these
    two are independent.
    """

    value: np.ndarray
    rate: np.ndarray
    mean_err: np.ndarray
    rate_err: np.ndarray
    lag: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """Of a component of `value`."""
        return self.mean_err**2 + (self.lag * self.rate_err) ** 2

    @property
    def change(self) -> np.ndarray:
        return self.rate[:, 1] - self.rate[:, 0]

    @property
    def change_variance(self) -> np.ndarray:
        return np.sum(self.rate_err**2, axis=1)

    def take(self, rows: np.ndarray) -> "Line":
        return Line(*(part[rows] for part in self))


class Bounces(NamedTuple):
    """One entry for each kink."""

    track: np.ndarray
    time: np.ndarray
    motion: Line
    turning: Line

    def take(self, rows: np.ndarray) -> "Bounces":
        return Bounces(
            self.track[rows], self.time[rows], self.motion.take(rows), self.turning.take(rows)
        )

    def meeting(self) -> tuple[np.ndarray, np.ndarray]:
        """How much later the paths before and after come closest, and that delay's variance."""
        change, apart = self.motion.change, self.motion.value[:, 0] - self.motion.value[:, 1]
        size = np.sum(change**2, axis=1)
        return np.sum(change * apart, axis=1) / size, self.motion.variance.sum(axis=1) / size

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean of where the two flights put the grain, and its variance."""
        weight = 1 / self.motion.variance
        total = weight.sum(axis=1)
        return np.sum(weight[..., None] * self.motion.value, axis=1) / total[:, None], 1 / total

    def later(self, delay: np.ndarray, film: Film, signals: tuple[Signal, Signal]) -> "Bounces":
        """The same flights at a moment that is at most a few frames away."""
        lines, step = [], delay[:, None, None]
        for line, signal in zip((self.motion, self.turning), signals, strict=True):
            drag = signal.forces.drag[film.grains["species"][self.track], None, None]
            gain = (signal.forces.uniform - drag * line.rate) * step
            value = line.value + (line.rate + gain / 2) * step
            lines.append(
                line._replace(value=value, rate=line.rate + gain, lag=line.lag + step[..., 0])
            )
        return Bounces(self.track, self.time + delay, *lines)


def fit_bounces(film: Film, kinks: Kinks, signals: tuple[Signal, Signal]) -> Bounces:
    """The flights of every kink, at the moment where they meet. Those that fail are NaN."""
    time = (film.time[kinks.before] + film.time[kinks.after]) / 2
    track = film.track[kinks.before]
    ends = np.array([kinks.before - kinks.width // 2, kinks.after + kinks.width // 2])
    rough = _fit(film, track, time, ends, signals[:1])
    time += np.nan_to_num(Bounces(track, time, rough[0], rough[0]).meeting()[0])
    # Now each detection is put on its side of that moment. Those within a long contact stay out.
    limits = np.searchsorted(film.track, [track, track + 1])
    first = np.maximum(kinks.before - kinks.width - 1, limits[0])
    last = np.minimum(kinks.after + kinks.width + 1, limits[1] - 1)
    time = np.clip(time, film.time[first], film.time[last])
    split = first.copy()
    for _ in range(2 * kinks.width.max(initial=0) + 2):
        split += (split + 1 < last) & (film.time[split + 1] < time)
    is_long, is_known = kinks.after > kinks.before + 1, np.isfinite(rough[0].lag).all(axis=1)
    doubt = (kinks.before == kinks.after) * (kinks.width // 2 + 1)
    ends = np.where(
        is_known & ~is_long, [split, split + 1], [kinks.before - doubt, kinks.after + doubt]
    )
    bounces = Bounces(track, time, *_fit(film, track, time, ends, signals))
    return bounces.later(bounces.meeting()[0], film, signals)


def _fit(
    film: Film, track: np.ndarray, time: np.ndarray, ends: np.ndarray, signals: tuple[Signal, ...]
) -> list[Line]:
    """`ends` are the detections next to each kink. A flight reaches to the neighbouring kink."""
    first, stop = np.searchsorted(film.track, [track, track + 1])
    first[1:], stop[:-1] = (
        np.maximum(first[1:], ends[1, :-1]),
        np.minimum(stop[:-1], ends[0, 1:] + 1),
    )
    room = np.array([ends[0] - first + 1, stop - ends[1]])
    shapes = [[(len(s.values),)] * 2 + [()] * 3 for s in signals]
    lines = [Line(*(np.full((len(time), 2, *shape), np.nan) for shape in each)) for each in shapes]
    for side, direction in enumerate((-1, 1)):
        is_open = room[side] >= _LENGTHS[-1]
        for length, shorter in zip(_LENGTHS, (*_LENGTHS[1:], 0), strict=True):
            tried = np.flatnonzero(is_open & (room[side] > shorter))
            for chosen in np.array_split(tried, len(tried) // _CHUNK + 1):
                used = np.arange(length) < room[side, chosen, None]
                rows = ends[side, chosen, None] + direction * np.arange(length) * used
                fits = [
                    _line(film, s, rows, used, time[chosen], k > 0 and film.has_spins)
                    for k, s in enumerate(signals)
                ]
                is_good = np.all([fits_well for _, fits_well in fits], axis=0)
                for line, (fit, _) in zip(lines, fits, strict=True):
                    for whole, part in zip(line, fit, strict=True):
                        whole[chosen[is_good], side] = part[is_good]
                is_open[chosen[is_good]] = False
    return lines


def _line(
    film: Film,
    signal: Signal,
    rows: np.ndarray,
    used: np.ndarray,
    time: np.ndarray,
    is_integral: bool,
) -> tuple[Line, np.ndarray]:
    """Least squares for x = x₀ + v₀(1 − e^(−γt))/γ + gt²/2, and whether it fits the noise."""
    nearest, count, elapsed = rows[:, 0], used.sum(axis=1), film.time[rows] - time[:, None]
    decay = signal.forces.drag[film.grains["species"][film.track[nearest]], None] * elapsed
    fall = signal.forces.uniform[:, None, None] * (elapsed**2 / 2 * (1 - decay / 3))
    reach, values = elapsed * exprel(-decay) * used, (signal.values[:, rows] - fall) * used
    lag, mean = -reach.sum(axis=1) / count, values.sum(axis=2) / count
    reach, values = (reach + lag[:, None]) * used, (values - mean[..., None]) * used
    spread = np.sum(reach**2, axis=1)
    rate = np.einsum("ckn,kn->ck", values, reach) / spread
    values -= rate[..., None] * reach
    noise = signal.noise_at(film, nearest)
    limits = chdtri(np.maximum(len(rate) * (np.arange(rows.shape[1] + 1) - 2), 1), _FALSE_MISFIT)
    fits = np.einsum("ckn,ckn->k", values, values) <= limits[count] * noise**2
    # The errors of measured spins add up in their integral, so its slope is only their mean.
    rate_err = noise / np.sqrt(spread) * (count if is_integral else 1)
    line = Line((mean + lag * rate).T, rate.T, noise / np.sqrt(count), rate_err, lag)
    return line, fits | is_integral
