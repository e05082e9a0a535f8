"""Progress bars that appear on a terminal or in a notebook, and only for long work."""

import sys
from typing import Any


def progress_bar(total: float | None, unit: str, show: bool | None, initial: float = 0) -> Any:
    """A tqdm bar on standard error. `show=None` decides by where the output goes."""
    from tqdm import tqdm

    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        initial=initial,
        unit=f" {unit}",
        unit_scale=True,
        delay=0 if show else 2,
        disable=not (watched if show is None else show),
    )
