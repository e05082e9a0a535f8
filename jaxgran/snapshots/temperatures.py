"""The temperatures and constants of each species in one snapshot, as the paper defines them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..model.arrays import Values
from ..model.checks import FINITE, POSITIVE, Range, range_of
from ..model.geometry import Geometry
from .snapshot import Snapshot

_LAMMPS_KAPPA = 0.4
_SPREAD = 0.01


class Measured(NamedTuple):
    types: tuple
    row: dict[str, float]
    notes: list[str]


def measure_snapshot(
    snapshot: Snapshot, geometry: Geometry, given: Mapping[str, Values]
) -> Measured:
    """`given` holds the user's `mass`, `diameter` and `kappa`, which take precedence."""
    columns = dict(snapshot.columns)
    if "radius" in columns:
        columns.setdefault("diameter", 2 * columns["radius"])
    types, species = _species(snapshot, columns)
    counts, notes = np.bincount(species), []
    for name, value in given.items():
        if np.ndim(value) and np.shape(value) != counts.shape:
            raise ValueError(
                f"{name} has {len(value)} values, but {snapshot.source} has {len(counts)} species"
            )
        columns[name] = np.broadcast_to(value, counts.shape)[species].astype(float)
    if geometry.d_rot and "kappa" not in columns:
        as_spheres = snapshot.program == "LAMMPS" and geometry.d_tr == 2
        kappa = _LAMMPS_KAPPA if as_spheres else geometry.uniform_kappa
        columns["kappa"] = np.full(len(species), kappa)
        if as_spheres:
            notes.append(
                "Used kappa = 0.4: LAMMPS gives 2D particles the inertia of spheres. If the run "
                "used the keyword disc, set kappa=0.5."
            )

    def column(name: str, allowed: Range = FINITE) -> np.ndarray:
        if name not in columns:
            raise ValueError(f"{snapshot.source} has no column {_wanted(name)}")
        if not (inside := allowed.holds(columns[name])).all():
            raise ValueError(
                f"{snapshot.source}: {name} must be {allowed}; got {columns[name][~inside][0]}"
            )
        return columns[name]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(species, values) / counts

    constants = {name: column(name, POSITIVE) for name in ("mass", "diameter")}
    mass = constants["mass"]
    _check_dimensions(snapshot, geometry)
    velocity = np.array([column("v" + axis) for axis in "xyz"[: geometry.d_tr]])
    peculiar = velocity - np.average(velocity, axis=1, weights=mass)[:, None]
    found = {"Ttr": mean(mass * (peculiar**2).sum(axis=0)) / geometry.d_tr}
    if geometry.d_rot:
        constants["kappa"] = column("kappa", range_of("kappa", geometry)._replace(high=1 + 1e-9))
        inertia = constants["kappa"] * mass * constants["diameter"] ** 2 / 4
        as_momentum = "angmomz" in columns and "omegaz" not in columns
        spin = np.array(
            [column(("angmom" if as_momentum else "omega") + a) for a in "xyz"[-geometry.d_rot :]]
        )
        found["Trot"] = (
            mean(inertia ** (-1 if as_momentum else 1) * (spin**2).sum(axis=0)) / geometry.d_rot
        )
    for name, values in constants.items():
        # Rounded, so that the order of summation does not make a constant vary between frames.
        found[f"{name}_"] = np.array([float(f"{value:.12g}") for value in mean(values)])
        if (np.abs(values / mean(values)[species] - 1) > _SPREAD).any():
            notes.append(f"The {name} varies within a species; its mean is reported.")
    if snapshot.box is not None:
        found["density_"] = counts / np.prod(snapshot.box[: geometry.d_tr])
    if "type" in columns and types != tuple(range(1, len(types) + 1)):
        notes.append(
            f"The types {', '.join(f'{t:g}' for t in types)} became species 1 to {len(types)}."
        )
    row = {
        f"{name}{i + 1}": float(v) for name, values in found.items() for i, v in enumerate(values)
    }
    return Measured(types, row, notes)


def _species(snapshot: Snapshot, columns: Mapping[str, np.ndarray]) -> tuple[tuple, np.ndarray]:
    """The species' labels, and each particle's species: by type, or else by mass and size."""
    if "type" in columns:
        if not np.isfinite(columns["type"]).all():
            raise ValueError(f"{snapshot.source}: some particles have no type")
        types, species = np.unique(columns["type"], return_inverse=True)
        return tuple(types.tolist()), species
    count = len(next(iter(columns.values()), []))
    traits = np.transpose([columns.get(name, np.ones(count)) for name in ("mass", "diameter")])
    kinds, species = np.unique(traits, axis=0, return_inverse=True)
    if len(kinds) > max(count // 4, 10):
        raise ValueError(f"{snapshot.source} has grains of {len(kinds)} sizes and no column type")
    return tuple(map(tuple, kinds.tolist())), species.ravel()


def _wanted(name: str) -> str:
    if name in ("mass", "diameter"):
        return (
            f"{'radius or ' * (name == 'diameter')}{name}; add it, or give it with --set {name}=…"
        )
    if name.startswith("omega"):
        return (
            f"{name} or angmom{name[-1]}; add it, or use --geometry smooth3 for grains without spin"
        )
    return name + "; for a 2D system use --geometry disks" * (name == "vz")


def _check_dimensions(snapshot: Snapshot, geometry: Geometry) -> None:
    if "vz" not in snapshot.columns or "vx" not in snapshot.columns:
        return
    in_plane = np.ptp(snapshot.columns["vz"]) <= 1e-9 * np.ptp(snapshot.columns["vx"])
    if np.ptp(snapshot.columns["vx"]) > 0 and in_plane != (geometry.d_tr < 3):
        seen, advice = ("in a plane", "disks") if in_plane else ("in three dimensions", "spheres")
        raise ValueError(f"{snapshot.source}: the particles move {seen}; use --geometry {advice}")
