"""What single collisions say of the rule that was fitted to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from ...model.mixture import Mixture
from ...model.names import Parameter, parse_parameter
from ...text_output import with_error
from .impacts import COEFFICIENTS, Misses
from .scatter import ASSUMED, FEWEST, Scatter, trend

# A misfit is reported from this many errors on, if it is also this large in a coefficient.
_SIGNIFICANT, _NOTABLE = 4, 0.01
_MANY_OUTLIERS = 0.25  # the hardest films of a sound gas have one in six


@dataclass(frozen=True)
class Group:
    """The collisions of two grains, or those with a wall."""

    prefix: str
    gas: Mixture
    misses: Misses
    found: Scatter
    species: np.ndarray

    @property
    def noun(self) -> str:
        return "collisions with a wall" if self.prefix else "collisions of two grains"

    @property
    def friction(self) -> float | None:
        owner = self.gas.box if self.prefix else self.gas
        return None if owner is None or owner.friction is None else float(owner.friction.mean())

    @property
    def sticks(self) -> np.ndarray:
        """Of those that were kept, the ones that β acts on more than μ does."""
        sizes = np.linalg.norm(self.misses.responses[self.found.kept], axis=2)
        return sizes[:, 1] >= sizes[:, 2]

    @property
    def sticking(self) -> float | None:
        return None if self.friction is None else float(self.sticks.mean())

    def scatter(self) -> dict[str, float]:
        """Of the coefficients that enough contacts show."""
        noise, alpha, beta, friction = self.found.deviations[:4].tolist()
        sticks = self.sticks
        each = {
            "alpha": (alpha, len(sticks)),
            "beta": (beta, sticks.sum() * self.gas.geometry.d_rot),
            "friction": (friction * (self.friction or 0), np.sum(~sticks)),
            "noise": (noise, len(sticks)),
        }
        return {self.prefix + name: size for name, (size, count) in each.items() if count >= FEWEST}

    def _trend(self, rows: np.ndarray, k: int, against: np.ndarray | None = None) -> str:
        """As text, if it is both significant and notable."""
        rows = rows & self.found.kept
        misses = jax.tree.map(lambda array: array[rows], self.misses)
        against = None if against is None else against[rows]
        change, error = trend(misses, self.found.covariance[rows], k, against)
        return with_error(change, error) * (abs(change) > max(_SIGNIFICANT * error, _NOTABLE))

    def faults(self) -> Iterator[str]:
        before, kept = np.abs(self.misses.before), self.found.kept
        for i, j in np.unique(self.species, axis=0).tolist():
            rows, index = (self.species == (i, j)).all(axis=1), (i,) if self.prefix else (i, j)
            for k, kind in enumerate(COEFFICIENTS):
                name = Parameter(self.prefix + kind, index * (self.gas.n_species > 1)).name
                if change := self._trend(rows, k):
                    label = f"ln {name}" if kind == "friction" else name
                    yield f"The collisions ask for a change of {label} by {change}: free {name}."
        slant = np.arctan2(np.linalg.norm(before[:, 1:], axis=1), before[:, 0])
        if self.friction is None and self._trend(kept, 1, slant):
            yield (
                f"In the {self.noun}, beta changes with the angle of impact, as when contacts "
                f"slide. Free {self.prefix}friction too."
            )
        if np.mean(~kept) > _MANY_OUTLIERS and np.sum(~kept) >= FEWEST:
            yield (
                f"{np.mean(~kept):.0%} of the {self.noun} were set aside. Look at their figure: "
                "the rule may not hold for these grains."
            )

    def remarks(self, free: Sequence[str]) -> Iterator[str]:
        kinds, count = {parse_parameter(name).kind for name in free}, len(self.found.kept)
        if count < FEWEST:
            yield (
                f"{count} {self.noun} cannot tell how contacts scatter, so the errors assume "
                f"{ASSUMED[1]} for alpha and {ASSUMED[2]} for beta."
            )
        for kind, verb, shown in (
            ("beta", "stick", self.sticks),
            ("friction", "slide", ~self.sticks),
        ):
            if self.prefix + kind in kinds and shown.sum() < FEWEST:
                yield (
                    f"Only {shown.sum()} of the {self.noun} {verb}, and {self.prefix}{kind} acts "
                    "on no others. Whatever its interval says, take it for a lower limit."
                )
        speed = np.log(np.abs(self.misses.before[:, 0]) + 1e-300)
        if self.gas.alpha_exponent is None and self._trend(self.found.kept, 0, speed):
            yield (
                f"In the {self.noun}, alpha changes with the speed of impact, so its value is a "
                "mean over these speeds. Free alpha_exponent, with a reference_speed."
            )
