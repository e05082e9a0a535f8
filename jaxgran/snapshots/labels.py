"""The columns `id` and `type`, which hold numbers or names, and leaving particles out by them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..language import spelled
from .request import ParticleFile
from .snapshot import count_rows, take_rows


def label_text(label: Any) -> str:
    """One spelling for 3, 3.0 and "3"."""
    try:
        return f"{float(label):.17g}"
    except (TypeError, ValueError):
        return str(label)


def distinct(labels: np.ndarray) -> tuple[list, np.ndarray]:
    """The sorted labels, and the place among them of each particle's: -1 if it has none."""
    import pandas

    places, found = pandas.factorize(labels, sort=True)
    return found.tolist(), places


def as_labels(cells: np.ndarray) -> np.ndarray:
    """Floats if every cell is a number, and otherwise an object array of text."""
    try:
        return cells.astype(float)
    except (TypeError, ValueError):
        return _as_text(cells)


def _as_text(cells: np.ndarray) -> np.ndarray:
    import pandas

    places, found = pandas.factorize(cells)
    texts = [label_text(label) for label in found]
    missing = None  # it stands last, where the place -1 finds it
    return np.array([*(missing if t == "nan" else t for t in texts), missing], object)[places]


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """One column from its pieces, of which only some may have met a name."""
    if any(piece.dtype == object for piece in pieces):
        return np.concatenate([_as_text(piece) for piece in pieces])
    return np.concatenate(pieces)


def exclude_option(name: str, label: str) -> str:
    return spelled(python=f'exclude={{"{name}": "{label}"}}', command=f"--exclude {name}={label}")


def without_excluded(columns: Mapping[str, np.ndarray], file: ParticleFile) -> dict:
    keep = np.ones(count_rows(columns), bool)
    for name in {name for name, _ in file.request.exclude} & set(columns):
        found, places = distinct(columns[name])
        pairs = [(name, label_text(label)) for label in found]
        unwanted = [k for k, pair in enumerate(pairs) if pair in file.request.exclude]
        file.findings.excluded.update(pairs[k] for k in unwanted)
        keep &= ~np.isin(places, unwanted)
    return dict(columns) if keep.all() else take_rows(columns, keep)


def note_odd_ids(ids: np.ndarray, file: ParticleFile) -> None:
    """Warn of an id unlike most others, such as `tray` or -1 among 1, 2 and 3."""
    if ids.dtype != object and not (ids < 0).any():
        return
    texts = [label_text(label) for label in distinct(ids)[0]]
    shapes = [re.sub(r"\d+", "0", text) for text in texts]
    usual, count = Counter(shapes).most_common(1)[0]
    odd = [text for text, shape in zip(texts, shapes, strict=True) if shape != usual]
    if odd and count > len(odd):
        file.note(
            f"{file.name}: the id {', '.join(map(repr, odd[:5]))} is unlike the others, but counts "
            f"as a grain. If it is none, leave it out with {exclude_option('id', odd[0])}."
        )
