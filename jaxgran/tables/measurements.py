"""Measured temperatures and ratios, with the conditions of each row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Measurements:
    """A checked table, as `read_measurements` returns it.

    Attributes:
        values: Temperatures and ratios by name, NaN where a row lacks one.
        errors: One standard deviation, for the names that have any.
        parameters: The parameters that the table gives for each row.
        time: The times of a time series. None means long-time states, one a row.
        rows: The row numbers in the source, for messages.
        source: Where the table came from.
        warnings: What was skipped or ignored.
    """

    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    time: np.ndarray | None
    rows: np.ndarray
    source: str = "the table"
    warnings: tuple[str, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, index: Any) -> "Measurements":
        """Some of the rows, chosen by a mask or by their positions."""
        values, errors, parameters = (
            {name: column[index] for name, column in columns.items()}
            for columns in (self.values, self.errors, self.parameters)
        )
        time = None if self.time is None else self.time[index]
        return Measurements(
            values, errors, parameters, time, self.rows[index], self.source, self.warnings
        )
