"""What acts on the grains between collisions. No drive means free cooling."""

import dataclasses
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .arrays import Flag, PerSpecies, Scalar, Values, is_concrete
from .checks import as_numbers, broadcast, count_species, range_of
from .mixture import Mixture
from .terms import Bath, Flow, Forcing, Term, Terms, summed


class DrivePart(eqx.Module):
    """One kind of drive. Its fields are its arguments, and have the names of its parameters."""

    label: ClassVar[str]  # for reports
    heats: ClassVar[bool]  # whether it can keep a gas in a steady state
    needs_spin: ClassVar[tuple[str, ...]] = ()  # the fields that must be 0 for smooth grains

    @classmethod
    def implied(cls) -> Self:
        """The drive that one of its names implies, before that name is set."""
        return cls()

    @classmethod
    def kinds(cls) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(field.name for field in dataclasses.fields(cls))

    def term(self, gas: Mixture) -> Term:
        """What it does to this gas, in the user's units. Most drives are only a `forcing`."""
        return self.forcing(gas)

    def forcing(self, gas: Mixture) -> Forcing:
        """Its kicks and its damping, as arrays of one value per species, in the user's units."""
        raise NotImplementedError(f"{self.label} is no bath; see its term")

    def check(self, gas: Mixture) -> None:
        """Refuse a gas that this drive does not suit."""
        count_species({"the gas": gas.mass} | {k: getattr(self, k) for k in self.kinds()}, {})
        for kind in () if gas.geometry.d_rot else self.needs_spin:
            value = getattr(self, kind)
            if is_concrete(value) and np.any(np.asarray(value) != 0):
                raise ValueError(
                    f"{kind} must be 0, as {gas.geometry.name} grains have no spin; got {value}"
                )

    def is_valid(self, gas: Mixture) -> Flag:
        """The checks of the constructor and of `check`, for traced values."""
        valid = jnp.array(True)
        for kind in self.kinds():
            value = getattr(self, kind)
            must_vanish = kind in self.needs_spin and not gas.geometry.d_rot
            valid &= jnp.all(value == 0 if must_vanish else range_of(kind).holds(value))
        return valid

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and lists: the arguments that build this drive again."""
        return {kind: np.asarray(getattr(self, kind)).tolist() for kind in self.kinds()}


class WhiteNoise(DrivePart):
    """Random kicks that heat every grain.

    Args:
        power: Energy added per unit mass and time: a scalar, or one value per species.
        rotational_share: The share ε of that energy which goes to spin, from 0 to 1.
    """

    power: Float[Array, " *species"]
    rotational_share: Scalar

    label: ClassVar = "white noise"
    heats: ClassVar = True
    needs_spin: ClassVar = ("rotational_share",)

    def __init__(self, power: Values = 1, rotational_share: Values = 0) -> None:
        power = as_numbers("power", power, range_of("power"))
        count_species({"power": power}, {})
        if is_concrete(power) and not power.any():
            raise ValueError("power must be > 0 for some species; leave the drive out for cooling")
        share = as_numbers("rotational_share", rotational_share, range_of("rotational_share"))
        self.power = jnp.asarray(power)
        self.rotational_share = broadcast("rotational_share", share, ())

    def heating(self, gas: Mixture) -> tuple[PerSpecies, PerSpecies]:
        """dT^tr/dt = 2(1−ε)mP/d_tr and dT^rot/dt = 2εmP/d_rot, from the kicks alone."""
        added, share = 2 * gas.mass * self.power, self.rotational_share
        return (1 - share) * added / gas.geometry.d_tr, share * added / max(gas.geometry.d_rot, 1)

    def forcing(self, gas: Mixture) -> Forcing:
        tr, rot = self.heating(gas)
        none = jnp.zeros(gas.n_species)
        return Forcing(tr=Bath(heating=tr, damping=none), rot=Bath(heating=rot, damping=none))


class Drag(DrivePart):
    """Linear drag, dv/dt = −γv and dω/dt = −γ_s ω. With `WhiteNoise` it is a Langevin bath.

    Args:
        drag: The rate γ: a scalar, or one value per species.
        spin_drag: The rate γ_s, likewise.

    Examples:
        >>> bath = jg.WhiteNoise(power=3), jg.Drag(drag=2)
        >>> elastic = jg.Mixture(alpha=1, geometry=jg.smooth(3))
        >>> print(f"{jg.homogeneous_state(elastic, bath).t_tr[0]:.4f}")  # mP/(3γ)
        0.5000
    """

    drag: Float[Array, " *species"]
    spin_drag: Float[Array, " *species"]

    label: ClassVar = "drag"
    heats: ClassVar = False
    needs_spin: ClassVar = ("spin_drag",)

    def __init__(self, drag: Values, spin_drag: Values = 0) -> None:
        given = {"drag": drag, "spin_drag": spin_drag}
        rates = {kind: as_numbers(kind, value, range_of(kind)) for kind, value in given.items()}
        count_species(rates, {})
        self.drag, self.spin_drag = jnp.asarray(rates["drag"]), jnp.asarray(rates["spin_drag"])

    @classmethod
    def implied(cls) -> Self:
        return cls(0)

    def forcing(self, gas: Mixture) -> Forcing:
        none = jnp.zeros(gas.n_species)
        return Forcing(
            tr=Bath(heating=none, damping=none + 2 * self.drag),
            rot=Bath(heating=none, damping=none + 2 * self.spin_drag),
        )


class Shear(DrivePart):
    """Uniform shear: the gas flows along x, at the velocity γ̇y.

    The theory needs the ellipsoidal closure, which is then the default. A simulation needs a
    periodic box. The density must be the true one, since it sets the collisional stress.

    Args:
        shear_rate: That γ̇.

    Examples:
        >>> gas = jg.Mixture(alpha=0.8, beta=0.4, friction=0.2, density=0.3, chi="enskog")
        >>> print(f"{jg.homogeneous_state(gas, jg.Shear(1)).ratio('Pxy'):.3f}")
        -0.207
    """

    shear_rate: Scalar

    label: ClassVar = "shear"
    heats: ClassVar = True

    def __init__(self, shear_rate: Values = 1) -> None:
        checked = as_numbers("shear_rate", shear_rate, range_of("shear_rate"))
        self.shear_rate = broadcast("shear_rate", checked, ())

    def check(self, gas: Mixture) -> None:
        if gas.geometry.d_tr not in (2, 3):
            raise ValueError(f"shear needs 2 or 3 dimensions; got {gas.geometry.name}")
        if gas.has_walls:
            raise ValueError(
                "shear is uniform only without walls; give a periodic box, or none for the theory"
            )

    def term(self, gas: Mixture) -> Flow:
        x, y = np.eye(gas.geometry.d_tr)[:2]
        gradient = self.shear_rate * np.outer(x, y)
        return Flow(gradient, across=gradient)


DRIVE_TYPES: tuple[type[DrivePart], ...] = (WhiteNoise, Drag, Shear)
Drive: TypeAlias = DrivePart | tuple[DrivePart, ...] | None


def parts_of(drive: Drive) -> dict[type[DrivePart], Any]:
    """The parts of a drive by their type, in the order of `DRIVE_TYPES`."""
    if drive is None:
        return {}
    given = drive if isinstance(drive, tuple | list) else (drive,)
    parts = {kind: part for kind in DRIVE_TYPES for part in given if isinstance(part, kind)}
    if not parts or len(parts) < len(given):
        kinds = ", ".join(f"a {kind.__name__}" for kind in DRIVE_TYPES)
        raise ValueError(
            f"drive must be {kinds}, a tuple with at most one of each, or None for free cooling; "
            f"got {drive!r}"
        )
    return parts


def as_drive(parts: dict[type[DrivePart], Any]) -> Drive:
    """The inverse of `parts_of`."""
    ordered = tuple(parts[kind] for kind in DRIVE_TYPES if kind in parts)
    return ordered if len(ordered) > 1 else next(iter(ordered), None)


def noise_of(drive: Drive) -> WhiteNoise | None:
    return parts_of(drive).get(WhiteNoise)


def is_sheared(drive: Drive) -> bool:
    return Shear in parts_of(drive)


def is_heated(drive: Drive) -> bool:
    """Whether the drive feeds energy to the gas. If not, the gas cools for ever."""
    return any(kind.heats for kind in parts_of(drive))


def drive_to_dict(drive: Drive) -> dict[str, Any] | None:
    """The arguments of all parts in one dict, or None for free cooling."""
    dicts = [part.to_dict() for part in parts_of(drive).values()]
    return {name: value for each in dicts for name, value in each.items()} or None


def terms_of(drive: Drive, gas: Mixture) -> Terms:
    """What the parts of a drive do, in the user's units."""
    return summed(part.term(gas) for part in parts_of(drive).values())


def check_setup(gas: Mixture, drive: Drive) -> None:
    """Refuse a gas or a drive of the wrong type, and a drive that does not suit the gas."""
    if not isinstance(gas, Mixture):
        raise ValueError(f"gas must be a Mixture; got {type(gas).__name__}")
    if gas.mass.ndim != 1:
        raise ValueError("gas must be one mixture; map over a batch of them with jax.vmap")
    for part in parts_of(drive).values():
        part.check(gas)
    shear = parts_of(drive).get(Shear)
    is_still = shear is not None and is_concrete(shear) and not np.any(np.asarray(shear.shear_rate))
    if is_still and noise_of(drive) is None:
        raise ValueError(
            "shear_rate is 0 and nothing else drives the gas; leave the shear out for cooling"
        )
