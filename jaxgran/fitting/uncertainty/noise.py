"""The size of the noise: the table's own errors if χ² bears them out, and else the scatter."""

import math
from typing import NamedTuple

from scipy.special import chdtrc, ndtri, stdtrit

_IMPLAUSIBLE = 0.01
NORMAL_QUANTILE = float(ndtri(0.975))


class Noise(NamedTuple):
    """The variance by which χ² is divided, and how many standard errors make 95%."""

    variance: float
    quantile: float
    widened: bool = False

    @property
    def is_unknown(self) -> bool:
        return math.isnan(self.variance)


def noise_level(chi2: float, dof: int, errors_known: bool, least_variance: float = 0) -> Noise:
    if errors_known and chdtrc(max(dof, 1), chi2) > _IMPLAUSIBLE:
        return Noise(variance=1.0, quantile=NORMAL_QUANTILE)
    if not errors_known and dof == 0:
        return Noise(variance=math.nan, quantile=math.nan)
    return Noise(
        variance=max(chi2 / max(dof, 1), least_variance),
        quantile=float(stdtrit(max(dof, 1), 0.975)),
        widened=errors_known,
    )
