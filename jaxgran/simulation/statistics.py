"""Means and errors of correlated series, and where their transient ends."""

import numpy as np

_FEWEST_FRAMES = 10


def standard_error(series: np.ndarray) -> float:
    """The error of the mean, from the autocovariance summed while it stays positive (Geyer).

    Ten block means, the usual shortcut, understate it by about 1.4 times for this gas.
    """
    n = len(series)
    if n < 4 or not np.isfinite(series).all():
        return float("nan")
    spectrum = np.fft.rfft(series - series.mean(), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: n - n % 2] / n
    sums = covariance[::2] + covariance[1::2]
    positive = max(int(np.argmin(np.append(sums, 0) > 0)), 1)
    variance = max(2 * sums[:positive].sum() - covariance[0], covariance[0])
    # Subtracting the sample mean takes this share out of the sum.
    return float(np.sqrt(variance / n / max(1 - 4 * positive / n, 0.25)))


def _first_crossing(series: np.ndarray) -> int:
    """The first frame on the other side of the later half's mean than the start."""
    side = np.sign(series - series[len(series) // 2 :].mean())
    return int(np.argmax(side * side[0] <= 0))


def steady_part(all_series: list[np.ndarray]) -> tuple[int, bool]:
    """The first frame to keep, and whether what follows it is steady and long enough."""
    n = len(all_series[0])
    # At the crossing the transient has only just sunk into the noise, so add a margin.
    crossing = max(_first_crossing(series) for series in all_series)
    start = min(max(n // 10, 5 * crossing // 4), n // 2)
    return start, all(_is_steady(series[start:]) for series in all_series)


def _is_steady(series: np.ndarray) -> bool:
    if len(series) < _FEWEST_FRAMES:
        return False
    # A steady series wanders by a few of its own steps. One that drifts adds them up: its
    # variance is then of the order of n² times that of a step, against a correlation time.
    step = np.mean(np.diff(series) ** 2)
    return bool(4 * series.var() <= step * len(series) / 3 + 1e-24)
