"""What a fit gives."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..tables.measurements import Measurements
from ..text_output import caution_lines, strict_json
from ..version import __version__
from .objective import Objective
from .report import summary_lines

FORMAT_VERSION = 1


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
        initial: For a time series, the fitted temperatures at its first time.
        data: The measurements that were used.
        plain: After a refinement, the fit before it.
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
    drive: WhiteNoise | None
    initial: dict[str, float]
    data: Measurements
    _surface: tuple[Objective, np.ndarray, float] = field(repr=False)
    plain: "Fit | None" = None
    rounds: int = 0

    @property
    def chi2_per_dof(self) -> float:
        """χ²/dof; NaN with no degrees of freedom."""
        return self.chi2 / self.dof if self.dof else float("nan")

    def delta_chi2(self, **values: Any) -> np.ndarray:
        """The rise of χ² at other values of some free names, in units of the noise.

        Arrays broadcast. The other unknowns are refitted at each point, to first order.
        """
        objective, best, variance = self._surface
        names = [axis.name for axis in objective.axes]
        if unknown := [name for name in values if name not in self.values]:
            raise ValueError(f"{unknown[0]} is not free in this fit; those are {list(self.values)}")
        grids = np.broadcast_arrays(*values.values())
        points = np.tile(best, (grids[0].size, 1))
        for name, grid in zip(values, grids, strict=True):
            k = names.index(name)
            points[:, k] = np.log(grid.ravel()) if objective.axes[k].is_log else grid.ravel()
        others = [k for k, name in enumerate(names) if name not in values]
        chi2 = []
        for some in np.array_split(points, -(-len(points) // 64)):
            residuals, jacobian = objective.linearise(some)
            slopes = np.nan_to_num(jacobian[..., others])
            explained = slopes @ (np.linalg.pinv(slopes, 1e-7) @ residuals[..., None])
            chi2.append(((residuals - explained[..., 0]) ** 2).sum(axis=1))
        return (np.concatenate(chi2).reshape(grids[0].shape) - self.chi2) / variance

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers, strings and lists."""
        copied = [
            *(
                "values",
                "errors",
                "intervals",
                "undetermined",
                "at_bound",
                "alternatives",
                "warnings",
            ),
            *("converged", "chi2", "dof", "chi2_per_dof", "weighted", "initial", "rounds"),
        ]
        return {
            "format": "jaxgran-fit",
            "format_version": FORMAT_VERSION,
            "version": __version__,
            **{name: getattr(self, name) for name in copied},
            "correlation": self.correlation.tolist(),
            "residuals": {name: column.tolist() for name, column in self.residuals.items()},
            "source": self.data.source,
            "conventions": list(self.data.conventions),
            "rows": self.data.rows.tolist(),
            "parameters": {name: column.tolist() for name, column in self.data.parameters.items()},
            "gas": self.gas.to_dict(),
            "drive": None if self.drive is None else self.drive.to_dict(),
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
