"""Which species each particle belongs to, and the constants that the user gives for species."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..language import spelled
from .labels import distinct, label_text
from .request import Findings, Request, SpeciesValues
from .snapshot import Snapshot, count_rows


class Species(NamedTuple):
    labels: list  # types, names, size classes, or pairs of a mass and a diameter
    of_particle: np.ndarray  # a place in `labels`


class TooManySizes(ValueError):
    """Grains have no type, and too many sizes for each to be a species."""


def size_classes_option(diameters: str) -> str:
    return spelled(python=f"size_classes=[{diameters}]", command=f"--size-classes {diameters}")


def set_option(name: str, value: str = "…") -> str:
    return spelled(python=f"{name}={value}", command=f"--set {name}={value}")


def geometry_option(name: str) -> str:
    return spelled(python=f'geometry="{name}"', command=f"--geometry {name}")


def with_diameter(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = dict(columns)
    if "radius" in columns:
        columns.setdefault("diameter", 2 * columns.pop("radius"))
    return columns


def classify(source: str, columns: Mapping[str, np.ndarray], request: Request) -> Species:
    """Species by size class if the user gives classes, else by type, else by mass and size."""
    if request.size_classes:
        if "diameter" not in columns:
            raise ValueError(f"{source} has no column radius or diameter, to sort grains by size")
        if np.isnan(columns["diameter"]).any():
            raise ValueError(f"{source}: some particles have no size, to sort them by")
        classes = 1.0 + np.searchsorted(request.size_classes, columns["diameter"], side="right")
        return Species(*distinct(classes))
    if "type" in columns:
        species = Species(*distinct(columns["type"]))
        if (species.of_particle < 0).any():
            raise ValueError(f"{source}: some particles have no type")
        return species
    return _by_mass_and_size(source, columns, request)


def _by_mass_and_size(source: str, columns: Mapping[str, np.ndarray], request: Request) -> Species:
    def trait(name: str) -> np.ndarray:
        given = request.given.get(name)
        is_set_for_all = isinstance(given, np.ndarray) and given.ndim == 0
        return np.ones(count) if is_set_for_all or name not in columns else columns[name]

    count = count_rows(columns)
    weight = trait("mass" if "mass" in columns else "material_density")
    # Complex numbers sort as pairs do, and far faster than rows.
    kinds, index = np.unique(weight + 1j * trait("diameter"), return_inverse=True)
    if len(kinds) > max(count // 4, 10):
        raise TooManySizes(
            f"{source} has grains of {len(kinds)} masses or sizes, and no column type. Sort them "
            f"with {size_classes_option('DIAMETER')}, or make them one species with "
            f"{set_option('mass')} and {set_option('diameter')}"
        )
    return Species([(kind.real, kind.imag) for kind in kinds.tolist()], index)


def _smallest(columns: Mapping[str, np.ndarray], members: np.ndarray) -> tuple[float, ...]:
    return tuple(columns[name][members].min() for name in ("mass", "diameter") if name in columns)


class SpeciesIndex:
    """The species met so far. A list of values can be matched to them only once all are known."""

    def __init__(self, given: Mapping[str, SpeciesValues]) -> None:
        self._given = given
        self.labels: list = []
        self._ranks: dict[Any, tuple] = {}
        self._places: dict[Any, int] = {}

    def add(self, species: Species, grains: Snapshot) -> None:
        for k, label in enumerate([*species.labels, *grains.known_types]):
            if label not in self._ranks:
                is_sized = grains.sorted_by_size and "type" in grains.columns
                size = _smallest(grains.columns, species.of_particle == k) if is_sized else ()
                self._ranks[label] = size, type(label).__name__, label
        self.labels = sorted(self._ranks, key=self._ranks.__getitem__)

    def values(self, name: str, labels: list, source: str) -> np.ndarray:
        """What the user gave for each of these species, and NaN where nothing."""
        given = self._given[name]
        if isinstance(given, dict):
            return np.array([given.get(label_text(label), np.nan) for label in labels])
        if given.ndim == 0:
            return np.full(len(labels), given)
        return given[[self._place(name, len(given), label, source) for label in labels]]

    def check_complete(self, name: str, labels: list, source: str) -> None:
        """Refuse values by type that leave out one of these, for a file that has none itself."""
        given = self._given[name]
        if not isinstance(given, dict):
            return
        if isinstance(labels[0], tuple):
            raise ValueError(f"{name} is given by type, but {source} has no column type")
        if lacking := [text for text in map(label_text, labels) if text not in given]:
            raise ValueError(
                f"{source} has no column {name}, and none is given for its type {lacking[0]!r}"
            )

    def _place(self, name: str, count: int, label: Any, source: str) -> int:
        if len(self.labels) == count:
            return self._places.setdefault(label, self.labels.index(label))
        if len(self.labels) < count and label in range(1, count + 1):  # others may yet appear
            return self._places.setdefault(label, int(label) - 1)
        raise self._miscount(name, source)

    def _miscount(self, name: str, source: str) -> ValueError:
        count = len(self._given[name])
        return ValueError(f"{name} has {count} values, but {source} has {len(self.labels)} species")

    def check(self, source: str) -> None:
        """Refuse values that turn out to fit no species, or to have gone to the wrong one."""
        for name, given in self._given.items():
            if isinstance(given, dict):
                self._check_names(name, given, source)
            elif given.ndim and len(given) != len(self.labels):
                raise self._miscount(name, source)
        if any(self.labels.index(label) != place for label, place in self._places.items()):
            raise ValueError(f"{source}: species appear late, so give each value by its type")

    def _check_names(self, name: str, given: dict[str, float], source: str) -> None:
        texts = [label_text(label) for label in self.labels]
        if unknown := [key for key in given if key not in texts]:
            types = "none" if isinstance(self.labels[0], tuple) else ", ".join(texts)
            raise ValueError(
                f"{name} is given for the type {unknown[0]!r}, but {source} has the types: {types}"
            )

    def note_numbering(self, findings: Findings) -> None:
        if isinstance(self.labels[0], tuple):
            return
        texts = [label_text(label) for label in self.labels]
        findings.attrs["types"] = texts
        if texts == [str(k + 1) for k in range(len(texts))]:
            return
        pairs = ", ".join(f"{text} is {k + 1}" for k, text in enumerate(texts))
        findings.note(f"The types became species in this order: {pairs}.")
        if any(isinstance(given, np.ndarray) and given.size > 1 for given in self._given.values()):
            option = spelled(python=f'mass={{"{texts[0]}": …}}', command=f"--set mass_{texts[0]}=…")
            findings.note(f"Lists of values follow that order. To go by type, use {option}.")
