"""What a fit gives."""

import html
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...closures.choice import MAXWELLIAN
from ...model.drive import Drive, WhiteNoise, drive_to_dict, parts_of
from ...model.mixture import Mixture
from ...progress import progress_bar
from ...tables.measurements import Measurements
from ...text_output import caution_lines, strict_json
from ...version import __version__
from ..loss.chi_squared import Loss
from ..uncertainty.intervals import Estimate
from .text import summary_lines

# The fields that the stored form holds as they are.
_COPIED = (
    "values",
    "errors",
    "intervals",
    "undetermined",
    "at_bound",
    "alternatives",
    "warnings",
    "converged",
    "chi2",
    "dof",
    "chi2_per_dof",
    "weighted",
    "initial",
    "rounds",
    "closure",
    "reliable",
    "collisions",
    "sticking",
)
# With no errors to go by, `delta_chi2` is in units of this relative noise.
_ASSUMED_NOISE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`. Print it for a report.

    Attributes:
        values: The best value of each free name.
        errors: One standard deviation. Infinite if undetermined, NaN if the noise is unknown.
        intervals: The 95% profile-likelihood interval, low and high.
        correlation: The correlation matrix, in the order of `values`.
        undetermined: The names that the data do not fix. Their values mean nothing.
        at_bound: The names whose value is on the edge of its range.
        alternatives: Other solutions that fit about as well, each a dict like `values`.
        warnings: Sentences to read before quoting the numbers.
        converged: Whether the optimiser, and the refinement if any, settled.
        chi2: The sum of the squared weighted residuals.
        dof: Independent measurements minus determined parameters.
        weighted: Whether the table gave errors. If not, `chi2` sums squared relative misfits.
        residuals: ln(model/measured) by column, for the rows of `data`.
        gas: The fitted mixture. A parameter that varies by row keeps the value that it was given.
        drive: The fitted drive, or None for free cooling.
        initial: For a time series, the temperatures at its first time, fitted or given.
        data: The measurements that were used.
        closure: The theory that was fitted: `"maxwellian"` or `"gaussian-sum"`.
        reliable: Whether that theory trusts itself at these values. If not, a warning says why.
        collisions: For a time series, the collisions per grain that it spans.
        sticking: With friction, the share of collisions that stick, averaged over the rows.
        plain: The simpler fit from which this one started: after a refinement the fit before it,
            and with a closure the Maxwellian fit.
        rounds: How many rounds of simulation the refinement took.
    """

    values: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlation: np.ndarray
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    alternatives: tuple[dict[str, float], ...]
    warnings: tuple[str, ...]
    converged: bool
    chi2: float
    dof: int
    weighted: bool
    residuals: dict[str, np.ndarray]
    gas: Mixture
    drive: Drive
    initial: dict[str, float]
    data: Measurements
    closure: str
    reliable: bool
    collisions: float | None
    sticking: float | None
    _estimate: Estimate = field(repr=False)
    plain: "Fit | None" = None
    rounds: int = 0

    @property
    def chi2_per_dof(self) -> float:
        """χ²/dof; NaN with no degrees of freedom."""
        return self.chi2 / self.dof if self.dof else float("nan")

    @property
    def loss(self) -> Loss:
        """The loss that was minimised, with its errors scaled to the noise that the fit found.

        So `exp(-loss)` is the likelihood. For a time series it knows how rows are correlated.
        """
        loss = self._estimate.landscape.loss
        sigma = loss.weights.sigma * math.sqrt(self._variance)
        return replace(loss, weights=replace(loss.weights, sigma=sigma, known=np.True_))

    @property
    def _variance(self) -> float:
        noise = self._estimate.noise
        return _ASSUMED_NOISE**2 if noise.is_unknown else max(noise.variance, 1e-20)

    def delta_chi2(self, **values: Any) -> np.ndarray:
        """The rise of χ² at other values of some free names, in units of the noise.

        Arrays broadcast. The other unknowns are refitted at each point, to first order.
        """
        if unknown := [name for name in values if name not in self.values]:
            raise ValueError(f"{unknown[0]} is not free in this fit; those are {list(self.values)}")
        landscape, best = self._estimate.landscape, self._estimate.best
        names, is_log = landscape.unknowns.names, landscape.unknowns.is_log
        grids = np.broadcast_arrays(*values.values())
        points = np.tile(best.point, (grids[0].size, 1))
        for name, grid in zip(values, grids, strict=True):
            k = names.index(name)
            points[:, k] = np.log(grid.ravel()) if is_log[k] else grid.ravel()
        others = [k for k, name in enumerate(names) if name not in values]
        chi2 = []
        with progress_bar(len(points), "points of χ²", None) as bar:
            for point in points:
                chi2.append(landscape.refitted_chi2(point, others))
                bar.update()
        return (np.reshape(chi2, grids[0].shape) - self.chi2) / self._variance

    @property
    def _format_version(self) -> int:
        """A reader of version 1 would take a closure, friction or drag for the paper's gas."""
        other_drives = parts_of(self.drive).keys() - {WhiteNoise}
        beyond = self.gas.friction is not None or other_drives
        return 2 if beyond or self.closure != MAXWELLIAN else 1

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers, strings and lists."""
        return {
            "format": "jaxgran-fit",
            "format_version": self._format_version,
            "version": __version__,
            **{name: getattr(self, name) for name in _COPIED},
            "correlation": self.correlation.tolist(),
            "residuals": {name: column.tolist() for name, column in self.residuals.items()},
            "source": self.data.source,
            "conventions": list(self.data.conventions),
            "rows": self.data.rows.tolist(),
            "parameters": {name: column.tolist() for name, column in self.data.parameters.items()},
            "gas": self.gas.to_dict(),
            "drive": drive_to_dict(self.drive),
            "plain": None if self.plain is None else self.plain.to_dict(),
        }

    def to_json(self) -> str:
        """Strict JSON, with null for what is not finite."""
        return strict_json(self.to_dict())

    def __repr__(self) -> str:
        return "\n".join([*summary_lines(self), "", *caution_lines(self.warnings)])

    def _repr_html_(self) -> str:
        summary = html.escape("\n".join(summary_lines(self)))
        cautions = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.warnings)
        body = f"<pre>{summary}</pre><ul>{cautions}</ul>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
