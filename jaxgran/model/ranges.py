"""Intervals of allowed values."""

import math
from typing import Any, NamedTuple


class Range(NamedTuple):
    """An interval of allowed values. NaN and infinity are never inside."""

    low: float
    high: float = math.inf
    open_low: bool = False
    open_high: bool = True

    def holds(self, value: Any) -> Any:
        """Elementwise membership, for NumPy and JAX arrays alike."""
        above = value > self.low if self.open_low else value >= self.low
        below = value < self.high if self.open_high else value <= self.high
        return above & below

    def __str__(self) -> str:
        if math.isinf(self.low):
            return "finite"
        if math.isinf(self.high):
            return f"finite and {'>' if self.open_low else '>='} {self.low:g}"
        left, right = "(" if self.open_low else "[", ")" if self.open_high else "]"
        return f"in {left}{self.low:g}, {self.high:g}{right}"


FINITE = Range(-math.inf, open_low=True)
POSITIVE = Range(0, open_low=True)
NON_NEGATIVE = Range(0)
