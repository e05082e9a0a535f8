"""The stored table of single collisions: its columns, its reader, and its errors."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..model.geometry import Geometry, as_geometry
from .cells import tidy
from .columns import cell_error, read_columns
from .layout import Table, Vocabulary, find_table
from .numbers import is_missing
from .read import SIZE_LIMIT, table_of_columns
from .source import read_bytes, source_name

if TYPE_CHECKING:
    import pandas

FORMAT, VERSION = "collisions_format", 1
_TEXTS = ("id", "wall")
_POSITIVE = ("mass", "diameter", "kappa", "velocity_err", "spin_err", "place_err", "distance")
_FORMULA = re.compile(r"[=@]|[-+](?![\d.]+$)")  # what a spreadsheet would run


class Collisions(NamedTuple):
    """Arrays whose axes are the collision, grain i or j, before or after, and a vector's.

    A wall is grain j, of species 0. It is at rest without error, and its constants are NaN.
    """

    source: str
    geometry: Geometry
    shot: np.ndarray  # (n,)
    time: np.ndarray  # (n,)
    id: np.ndarray  # (n, 2), text
    species: np.ndarray  # (n, 2), from 1
    wall: np.ndarray  # (n,), its name or ""
    mass: np.ndarray  # (n, 2)
    diameter: np.ndarray  # (n, 2)
    kappa: np.ndarray  # (n, 2), NaN for smooth grains
    place: np.ndarray  # (n, d_tr), of grain i
    distance: np.ndarray  # (n,), from its centre to j's or to the wall
    curvature: np.ndarray  # (n,), the normal's turn as j moves sideways by a unit of length
    normal: np.ndarray  # (n, d_tr), from i to j
    velocity: np.ndarray  # (n, 2, 2, d_tr)
    velocity_err: np.ndarray  # (n, 2, 2), of each component
    spin: np.ndarray  # (n, 2, 2, d_rot)
    spin_err: np.ndarray  # (n, 2, 2)
    place_err: np.ndarray  # (n, 2, 2), of a flight's mean position
    lag: np.ndarray  # (n, 2, 2), from a flight's mean time to the contact
    units: tuple[str, str] = ("", "")  # of length and time, if the film stated them

    @property
    def with_wall(self) -> np.ndarray:
        return self.species[:, 1] == 0

    @property
    def normal_err(self) -> np.ndarray:
        """The root mean square angle by which the normal is off, in radians."""
        return np.linalg.norm(
            self._normal_response().reshape(-1, 8 * self.geometry.d_tr**2), axis=1
        )

    def take(self, rows: np.ndarray) -> "Collisions":
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return Collisions(self.source, self.geometry, **arrays, units=self.units)

    @staticmethod
    def joined(parts: Sequence["Collisions"]) -> "Collisions":
        arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return Collisions(parts[0].source, parts[0].geometry, **arrays, units=parts[0].units)

    def vector(self) -> np.ndarray:
        """All that was measured of each collision: `normal`, then `velocity` and `spin` flat."""
        parts = self.normal, self.velocity, self.spin
        return np.hstack([part.reshape(len(self.time), -1) for part in parts])

    def covariance(self) -> np.ndarray:
        """Of `vector`. The velocities and spins are independent, but the normal is not."""
        count, d, d_rot = len(self.time), self.geometry.d_tr, self.geometry.d_rot
        errors = np.hstack(
            [
                np.repeat(e.reshape(count, 4), n, axis=1)
                for e, n in ((self.velocity_err, d), (self.spin_err, d_rot))
            ]
        )
        root = np.zeros((count, d + errors.shape[1], 4 * d + errors.shape[1]))
        root[:, :d, : 8 * d] = self._normal_response().reshape(count, d, -1)
        root[:, d:, 4 * d :] = errors[:, :, None] * np.eye(errors.shape[1])
        return root @ root.transpose(0, 2, 1)

    def _normal_response(self) -> np.ndarray:
        """The normal's change for one standard error of each flight's mean position and velocity.

        Each grain is at the weighted mean of where its flights put it, at the moment when these
        come closest. An error of a flight moves both that mean and that moment.
        """
        eye, sign = np.eye(self.geometry.d_tr), np.array([-1.0, 1.0])
        errors = np.stack([self.place_err, self.lag * self.velocity_err], axis=1)
        variance = np.sum(errors**2, axis=1)
        total = variance.sum(axis=2, keepdims=True)
        precision = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        share = variance[..., ::-1] * precision
        change = self.velocity[:, :, 1] - self.velocity[:, :, 0]
        pull = precision * change / np.sum(precision * change**2, axis=(1, 2), keepdims=True)
        drift = np.einsum("g,ngs,ngsa->na", sign, share, self.velocity)
        apart = np.einsum("g,ngs,ab->nagsb", sign, share, eye)
        apart -= np.einsum("na,s,ngb->nagsb", drift, sign, pull)
        across = eye - self.normal[:, :, None] * self.normal[:, None]
        turn = np.einsum("nca,nagsb->ncgsb", self.curvature[:, None, None] * across, apart)
        return turn[:, :, None] * errors[:, None, ..., None]


_ARRAYS = Collisions._fields[2:-1]


def _layout(geometry: Geometry) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    """Each column's heading, its field, and its place in a collision's part of that field."""
    axes, spin_axes = "xyz"[: geometry.d_tr], "xyz"[3 - geometry.d_rot :]
    yield from ((name, name, ()) for name in ("shot", "time", "wall"))
    for name in ("id", "species", "mass", "diameter", *["kappa"][: geometry.d_rot]):
        yield from ((f"{name}_{grain}", name, (g,)) for g, grain in enumerate("ij"))
    yield from ((axis, "place", (k,)) for k, axis in enumerate(axes))
    yield from ((name, name, ()) for name in ("distance", "curvature"))
    yield from ((f"n{axis}", "normal", (k,)) for k, axis in enumerate(axes))
    for g, s in np.ndindex(2, 2):
        flight = f"{'ij'[g]}_{('before', 'after')[s]}"
        for symbol, name, components in (("v", "velocity", axes), ("omega", "spin", spin_axes)):
            yield from (
                (f"{symbol}{a}_{flight}", name, (g, s, k)) for k, a in enumerate(components)
            )
            yield from [(f"{symbol}_{flight}_err", f"{name}_err", (g, s))][: len(components)]
        yield f"place_{flight}_err", "place_err", (g, s)
        yield f"lag_{flight}", "lag", (g, s)


def as_table(hits: Collisions) -> "pandas.DataFrame":
    import pandas

    columns: dict[str, Any] = {FORMAT: VERSION, "geometry": hits.geometry.name}
    columns["length_unit"], columns["time_unit"] = hits.units
    for heading, name, place in _layout(hits.geometry):
        columns[heading] = getattr(hits, name)[:, *place]
    for heading in ("id_i", "id_j"):
        texts = {text: "'" * bool(_FORMULA.match(text)) + text for text in set(columns[heading])}
        columns[heading] = [texts[text] for text in columns[heading]]
    return pandas.DataFrame(columns | {"normal_err": hits.normal_err})


def _key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", tidy(heading)).casefold()


def _find(data: Any, sheet: str | None, interpret: Any) -> Any:
    if not isinstance(data, str | os.PathLike):
        if not hasattr(data, "items"):
            raise ValueError(f"collisions must be a path or a DataFrame; got {type(data)}")
        return interpret(table_of_columns(data))
    known = {FORMAT, "geometry", "normal_err", "length_unit", "time_unit"}
    known |= {heading for heading, _, _ in _layout(as_geometry("spheres"))}
    vocabulary = Vocabulary(
        lambda heading: _key(heading) in known,
        lambda heading: _key(heading) == FORMAT,
        lambda _: f"is no table of collisions: it has no column {FORMAT}",
    )
    content = read_bytes(data, SIZE_LIMIT)
    return find_table(source_name(data), content, vocabulary, interpret, SIZE_LIMIT, sheet=sheet)


def holds_collisions(data: Any, sheet: str | None = None) -> bool:
    """Whether a file or a DataFrame claims to be such a table. Standard input is never read."""
    if not isinstance(data, str | os.PathLike):
        return isinstance(data, Collisions) or FORMAT in getattr(data, "keys", tuple)()
    try:
        content = read_bytes(data, SIZE_LIMIT) if os.path.isfile(data) else b""
        if content.startswith(b"PK"):
            return _find(data, sheet, lambda _: True)
    except ValueError:
        return False
    return (
        re.search(rb"(?i)collisions[ _-]format", content[: 10**5].replace(b"\0", b"")) is not None
    )


def read_collisions(data: Any, sheet: str | None = None) -> Collisions:
    """The table of `find_collisions`, from a DataFrame or from any file that a table may be."""
    return data if isinstance(data, Collisions) else _find(data, sheet, _interpret)


def _interpret(table: Table) -> Collisions:
    keys = [_key(heading) for heading in table.header]

    def column(heading: str) -> int:
        if keys.count(heading) != 1:
            raise ValueError(
                f"{table.source} has {keys.count(heading)} columns {heading}, and a table of "
                "collisions has one. Keep the headings that jaxgran wrote"
            )
        return keys.index(heading)

    def require(holds: np.ndarray, heading: str, problem: str) -> None:
        if not holds.all():
            raise cell_error(table, int(np.argmin(holds)), column(heading), problem)

    def texts(heading: str) -> np.ndarray:
        k = column(heading)
        cells = ["" if is_missing(row.cells[k]) else row.cells[k] for row in table.rows]
        return np.array([re.sub(r"^(-?\d+)[.,]0*$", r"\1", str(cell)) for cell in cells], object)

    def constant(heading: str) -> str:
        cells = texts(heading)
        require(cells == cells[0], heading, f"differs from the first row's {cells[0]!r}")
        return cells[0]

    versions = read_columns(table, [column(FORMAT)])[column(FORMAT)][0]
    require(versions == VERSION, FORMAT, f"is not version {VERSION}; a newer jaxgran may read it")
    geometry, count = as_geometry(constant("geometry").lower()), len(table.rows)
    layout, d = list(_layout(geometry)), geometry.d_tr
    numbers = read_columns(table, [column(h) for h, name, _ in layout if name not in _TEXTS])
    is_wall = numbers[column("species_j")][0] == 0
    shapes = {"kappa": (2,), "spin": (2, 2, 0), "spin_err": (2, 2)}
    shapes |= {name: tuple(k + 1 for k in place) for _, name, place in layout}
    arrays: dict[str, Any] = {
        n: np.zeros((count, *shapes[n]), object if n in _TEXTS else float) for n in _ARRAYS
    }
    arrays["kappa"][:] = np.nan
    for heading, name, place in layout:
        if name in _TEXTS:
            arrays[name][:, *place] = texts(heading)
            continue
        values, of_wall = numbers[column(heading)][0], is_wall & ("j" in heading.split("_"))
        require(of_wall | np.isfinite(values), heading, "is not a number")
        if name in _POSITIVE:
            require(of_wall | (values > 0), heading, "must be > 0")
        if name in ("species", "shot"):
            require(of_wall | ((values >= 1) & (values % 1 == 0)), heading, "must be 1, 2, 3, …")
        blank = np.nan if name in ("mass", "diameter", "kappa") else 0
        if blank == 0:
            require(~of_wall | (np.nan_to_num(values) == 0), heading, "must be 0 for a wall")
        arrays[name][:, *place] = np.where(of_wall, blank, values)
    require(is_wall == (arrays["wall"] != ""), "wall", "must name a wall just if species_j is 0")
    length = np.linalg.norm(arrays["normal"], axis=1)
    require(np.abs(length - 1) < 0.01, "nx", "is not part of a unit vector")  # two decimals pass
    changes = np.diff(arrays["velocity"][:, 0], axis=1).reshape(count, d).any(axis=1)
    require(np.asarray(changes), "vx_i_after", "is part of a velocity that did not change")
    arrays["normal"] /= length[:, None]
    arrays |= {name: arrays[name].astype(int) for name in ("species", "shot")}
    units = constant("length_unit"), constant("time_unit")
    return Collisions(table.source, geometry, **arrays, units=units)
