"""A value that is known only so well."""

from dataclasses import dataclass

from ...model.checks import as_numbers
from ...model.ranges import FINITE, POSITIVE


@dataclass(frozen=True, eq=False)
class Normal:
    """A value in `fixed` that was measured elsewhere, with one standard deviation.

    The fit counts it as one more measurement, and `Fit.budget` says how much of each error it
    makes. Trials that are given the same `Normal` share one true value.

    Examples:
        >>> data = {"rotational_share": [0, 0.25, 0.75], "theta": [0.1818, 0.6464, 3.0515]}
        >>> gas, kappa = jg.Mixture(alpha=0.5, beta=0.5, geometry="disks"), jg.Normal(0.5, 0.01)
        >>> result = jg.fit(gas, data | {"theta_err (%)": 1}, fixed={"kappa": kappa})
        >>> sorted(result.budget["beta"])
        ['kappa', 'noise']
    """

    mean: float
    error: float

    def __post_init__(self) -> None:
        for name, allowed in {"mean": FINITE, "error": POSITIVE}.items():
            value = getattr(self, name)
            if as_numbers(f"the {name} of a Normal", value, allowed).ndim:
                raise ValueError(
                    f"the {name} of a Normal must be one number; got {value!r}. Give each species "
                    "or pair its own, by a name such as mass_2"
                )
            object.__setattr__(self, name, float(value))
