"""How much contacts differ from one to the next, and which collisions are outliers."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .impacts import TAILS, Misses

SOURCES = ("noise", "alpha", "beta", "friction", "spin", "momentum")
# Until the scatter is estimated, and for too few collisions: that of real, well-made pucks.
ASSUMED = np.array([1, 0.05, 0.1, 0.1, 0.02, 0.02])
FEWEST = 5  # collisions that can tell a scatter
_OUTLIER = 1e-4  # the chance that a sound collision is set aside
_UPDATES = 40  # each closes a share of the gap in the logarithms
_MOST_ROWS = 4000  # which tell a scatter to 1%


class Scatter(NamedTuple):
    deviations: np.ndarray  # of each source; for the noise, the factor on the table's errors
    covariance: np.ndarray  # (collisions, cells, cells) of the misses, in all
    contact: np.ndarray  # likewise, without the measurement's part
    kept: np.ndarray


@functools.cache
def gain(cells: int) -> float:
    """The factor with which the robust loss has the mean of χ², if the errors are normal."""
    quantiles = chdtri(cells, (np.arange(1000) + 0.5) / 1000)
    return float(cells / np.mean(TAILS * np.log1p(quantiles / TAILS)))


def _components(misses: Misses, names: list[str]) -> np.ndarray:
    """(collisions, sources, cells, cells): each source's covariance, at a deviation of 1."""
    of_rule = misses.responses[..., None] * misses.responses[..., None, :]
    of_balances = [np.diag([source in name for name in names]) for source in SOURCES[4:]]
    repeated = np.broadcast_to(of_balances, (len(of_rule), *np.shape(of_balances)))
    return np.concatenate([misses.measurement[:, None], of_rule, repeated], axis=1)


def scatter_of(misses: Misses, names: list[str], fitted: int) -> Scatter:
    """Variance components by multiplicative updates, with the weights of the robust loss.

    `fitted` parameters have each taken a degree of freedom.
    """
    components, cells = _components(misses, names), len(names)
    variances, limit = ASSUMED**2, chdtri(cells, _OUTLIER)

    def weighed(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(np.einsum("k,nkab->nab", variances, components[rows]))
        scores = np.einsum("nab,nb->na", inverse, misses.mean[rows])
        return inverse, scores, np.sum(scores * misses.mean[rows], axis=1) + 1e-12

    some = slice(None, None, len(components) // _MOST_ROWS + 1)
    for _ in range(_UPDATES if len(components) >= FEWEST else 0):
        inverse, scores, chi2 = weighed(some)
        kept = chi2 <= max(limit, np.median(chi2))
        spare = max(1 - fitted / (cells * kept.sum()), 0.5)
        weights = kept * gain(cells) * TAILS * np.log1p(chi2 / TAILS) / chi2 / spare
        seen = np.einsum(
            "nab,nkab->k", np.einsum("n,na,nb->nab", weights, scores, scores), components[some]
        )
        expected = np.einsum("nab,nkab->k", kept[:, None, None] * inverse, components[some])
        variances = variances * np.divide(seen, expected, np.ones(len(seen)), where=expected > 1e-9)
        variances[0] = max(variances[0], 1)  # the table's errors are the least there can be
    contact = np.einsum("k,nkab->nab", variances[1:], components[:, 1:])
    chi2, total = weighed(slice(None))[2], contact + variances[0] * misses.measurement
    return Scatter(np.sqrt(variances), total, contact, chi2 <= max(limit, np.median(chi2)))


def trend(
    misses: Misses, covariance: np.ndarray, coefficient: int, against: np.ndarray | None = None
) -> tuple[float, float]:
    """The change of a coefficient that the collisions ask for, and its error: a score test.

    With `against` it is the change across one standard deviation of that quantity.
    """
    response = misses.responses[:, coefficient]
    weighted = np.linalg.solve(covariance, response[..., None])[..., 0]
    scores, precisions = (np.sum(weighted * each, axis=1) for each in (-misses.mean, response))
    if precisions.sum() < 1:
        return 0.0, np.inf
    pattern = np.ones(len(scores))
    if against is not None:
        pattern = against - np.average(against, weights=precisions)
        pattern /= np.sqrt(np.average(pattern**2, weights=precisions)) + 1e-12
    return float(pattern @ scores / precisions.sum()), float(precisions.sum() ** -0.5)
