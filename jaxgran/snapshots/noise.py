"""The noise of tracked positions, from how successive steps of a track differ.

Let a step d be the flight in one frame plus the difference of two independent errors of variance s.
Let a be the square of the flight at constant velocity, of which collisions take b each frame from
the velocity's autocorrelation. To first order in b,

    ⟨d₀²⟩ = a − b/3 + 2s,    ⟨d₀d₁⟩ = a − b − s,    ⟨d₀d₂⟩ = a − 2b.

So G₁ = ⟨(d₁ − d₀)²⟩/2 = 2b/3 + 3s and G₂ = ⟨(d₂ − d₀)²⟩/2 = 5b/3 + 2s give s and b, without a.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FEWEST_TRIPLES = 100
_TRIPLES_PER_STRETCH = 2000
_MOST_STRETCHES = 50


class Noise(NamedTuple):
    """Squares are summed over the components of a step."""

    variance: float  # s
    excess: np.ndarray  # 2s − b/3 for each frame: by how much the mean square step exceeds a
    share: float  # the largest part of the mean square step that is noise
    decorrelation: float  # the largest b/a


class _StepCovariances(NamedTuple):
    """Means over stretches of the movie, within which the gas changes little."""

    frame: np.ndarray
    weight: np.ndarray
    square: np.ndarray
    g1: np.ndarray
    g2: np.ndarray


def estimate_noise(
    steps: Sequence[np.ndarray], first: np.ndarray, frame: np.ndarray, frames: int
) -> Noise | None:
    """The noise, or None if there are too few steps to tell.

    Args:
        steps: For each component, the steps of all tracks, each track's in order.
        first: The places in `steps` at which three successive steps begin.
        frame: The frame of each of `first`.
        frames: The number of frames.
    """
    if (moments := _moments(steps, first, frame, frames)) is None:
        return None
    # The noise is the same throughout, and shows best where collisions add least to G₁.
    estimates = (5 * moments.g1 - 2 * moments.g2) / 11
    weights = moments.weight / np.maximum(moments.g1 / moments.g1.max(), 1e-6) ** 2
    variance = max(float(np.average(estimates, weights=weights)), 0) if moments.g1.any() else 0.0
    lost = np.maximum(3 * (moments.g2 - 2 * variance) / 5, 0)
    flight = moments.square - 2 * variance + lost / 3
    is_clear = flight > 2 * variance
    return Noise(
        variance,
        excess=2 * variance - np.interp(np.arange(frames), moments.frame, lost) / 3,
        share=min(2 * variance / moments.square.min(), 1) if variance else 0,
        decorrelation=float((lost / flight)[is_clear].max(initial=0)),
    )


def _moments(
    steps: Sequence[np.ndarray], first: np.ndarray, frame: np.ndarray, frames: int
) -> _StepCovariances | None:
    count = np.bincount(frame, minlength=frames)
    freedom = np.maximum(count - 1, 0)
    if freedom.sum() < FEWEST_TRIPLES:
        return None
    stretches = int(np.clip(freedom.sum() // _TRIPLES_PER_STRETCH, 1, _MOST_STRETCHES))
    before = np.minimum(np.cumsum(freedom) - freedom, freedom.sum() - 1)
    stretch = np.unique(before * stretches // freedom.sum(), return_inverse=True)[1]
    weight = np.bincount(stretch, freedom)

    def mean(per_frame: np.ndarray) -> np.ndarray:
        return np.bincount(stretch, per_frame)[weight > 0] / weight[weight > 0]

    def scatter(values: np.ndarray) -> np.ndarray:
        """About each frame's mean, which holds the flow, gravity and the camera's shaking."""
        sums, squares = np.bincount(frame, values, frames), np.bincount(frame, values**2, frames)
        return mean(np.maximum(squares - sums**2 / np.maximum(count, 1), 0))

    return _StepCovariances(
        frame=mean(freedom * (np.arange(frames) + 1.0)),
        weight=weight[weight > 0],
        square=np.sum([scatter(d[1:][first]) for d in steps], axis=0),
        g1=np.sum([scatter(d[1:][first] - d[first]) for d in steps], axis=0) / 2,
        g2=np.sum([scatter(d[2:][first] - d[first]) for d in steps], axis=0) / 2,
    )
