"""The container of a gas: its shape, its size, and how grains bounce off its walls."""

import copy
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .arrays import Flag, PerSpecies, Scalar, Values, is_concrete
from .checks import as_numbers, broadcast, changed, count_species, range_of
from .geometry import Geometry
from .names import BOX_KINDS, SHAKING_KINDS, WALL_KINDS, Parameter
from .ranges import POSITIVE

SHAPES = ("closed", "round", "periodic")
AXES = "xyz"
# The field of a box behind each parameter's name.
FIELDS = {kind: kind.removeprefix("wall_") for kind in (*WALL_KINDS, *SHAKING_KINDS)}
_DEFAULTS = {
    "wall_alpha": 1,
    "wall_beta": -1,
    "wall_friction": None,
    "amplitude": 0,
    "frequency": 0,
}


class WallFactors(NamedTuple):
    """Factors on the walls' terms in the theory, by which a fit allows for that theory's error."""

    normal: Any = 1.0  # on the translational loss to normal impulses
    tangential: Any = 1.0  # on all that tangential impulses do
    heating: Any = 1.0  # on the work of a shaken wall


class Box(eqx.Module):
    """The container of a gas. Give it to `Mixture(box=...)`.

    The coefficients are those between a grain and a wall: one, or one per species. As parameters
    they are called `wall_alpha`, `wall_beta` and `wall_friction`.

    Args:
        size: The sides of a closed or periodic box, or one number for a square or a cube. The
            diameter of a round one.
        shape: `"closed"` has flat walls, `"round"` is a circle or a sphere, and `"periodic"` has
            no walls.
        alpha: Coefficient of normal restitution, from 0 to 1 (elastic).
        beta: Coefficient of tangential restitution, from −1 (smooth) to 1.
        friction: Coulomb's coefficient μ > 0, or None if every contact sticks.
        amplitude: Both x walls of a closed box move in phase, by this times sin(2πft).
        frequency: That f, in cycles per unit time.
        periodic: The axes of a closed box that have no walls, as in `"yz"` for a slab.

    Raises:
        ValueError: A concrete value is out of range, or does not suit the shape.

    Examples:
        >>> cell = jg.Box([40, 30, 30], alpha=0.8, beta=0.3)
        >>> gas = jg.Mixture(alpha=0.9, beta=0.4, box=cell, count=500)
        >>> print(f"{gas.packing_fraction:.4f}")
        0.0073
    """

    size: Float[Array, " *sides"]
    alpha: Float[Array, " *species"]
    beta: Float[Array, " *species"]
    friction: Float[Array, " *species"] | None
    amplitude: Scalar
    frequency: Scalar
    _factors: WallFactors | None
    shape: str = eqx.field(static=True)
    periodic: str = eqx.field(static=True)
    # Whether there is an amplitude. Unlike its value, this is known under jit.
    shaken: bool = eqx.field(static=True)

    def __init__(
        self,
        size: Values,
        shape: str = "closed",
        *,
        alpha: Values = 1,
        beta: Values = -1,
        friction: Values = None,
        amplitude: Values = 0,
        frequency: Values = 0,
        periodic: str = "",
    ) -> None:
        if not isinstance(shape, str) or shape not in SHAPES:
            raise ValueError(f"shape must be 'closed', 'round' or 'periodic'; got {shape!r}")
        self.shape, self.size, self._factors = shape, _checked_size(size, shape), None
        self.periodic = _checked_axes(periodic, shape)
        given = dict(zip(FIELDS, (alpha, beta, friction, amplitude, frequency), strict=True))
        arrays = {
            kind: as_numbers(kind, value, range_of(kind))
            for kind, value in given.items()
            if not (kind == "wall_friction" and value is None)
        }
        count_species({kind: arrays[kind] for kind in WALL_KINDS if kind in arrays}, {})
        named = [kind for kind, array in arrays.items() if _differs(array, _DEFAULTS[kind])]
        for kind in named:
            require_part(self, kind)
        self.alpha, self.beta = jnp.asarray(arrays["wall_alpha"]), jnp.asarray(arrays["wall_beta"])
        self.friction = None if friction is None else jnp.asarray(arrays["wall_friction"])
        self.amplitude, self.frequency = (broadcast(k, arrays[k], ()) for k in SHAKING_KINDS)
        self.shaken = "amplitude" in named
        _check_frequency(self.shaken, arrays["frequency"])

    @property
    def has_walls(self) -> bool:
        """False for a periodic box."""
        return self.shape != "periodic"

    @property
    def peak_speed(self) -> Scalar:
        """2πfa, the largest speed of a shaken wall."""
        return 2 * math.pi * self.frequency * self.amplitude

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, from which `Box(**...)` builds this box again."""
        moves = self.shaken or _differs(self.frequency, 0)
        kinds = [*(WALL_KINDS if self.has_walls else ()), *(SHAKING_KINDS if moves else ())]
        values = {FIELDS[kind]: getattr(self, FIELDS[kind]) for kind in kinds}
        return {
            "size": np.asarray(self.size).tolist(),
            "shape": self.shape,
            **({"periodic": self.periodic} if self.periodic else {}),
            **{name: np.asarray(v).tolist() for name, v in values.items() if v is not None},
        }

    def __repr__(self) -> str:
        if not is_concrete(self):
            return eqx.tree_pformat(self)
        return f"Box({', '.join(f'{k}={v!r}' for k, v in self.to_dict().items())})"


def wraps(box: Box, geometry: Geometry) -> tuple[bool, ...]:
    """For each axis, whether it is periodic."""
    named = [AXES.index(letter) for letter in box.periodic]
    return tuple(not box.has_walls or axis in named for axis in range(geometry.d_tr))


def volume(box: Box | None, geometry: Geometry, margin: Values = 0.0) -> Array:
    """The volume of a gas's box, less `margin` from wall to wall."""
    if box is None:
        raise ValueError("a count of grains needs a box, and the gas has none; give the density")
    margin = jnp.asarray(margin)
    if box.shape == "round":
        return geometry.unit_volume * (box.size - margin) ** geometry.d_tr
    margins = [0 if is_periodic else margin for is_periodic in wraps(box, geometry)]
    return jnp.asarray(math.prod(box.size[..., axis] - less for axis, less in enumerate(margins)))


class Face(NamedTuple):
    """Walls that are alike: two opposite flat ones, or a round one."""

    axis: int | None  # of their normal; None if it takes every direction
    surface_per_volume: Array
    shakes: bool


def faces(box: Box, geometry: Geometry, margin: Array) -> list[Face]:
    """The walls of that volume."""
    if box.shape == "round":
        return [Face(None, 2 * geometry.d_tr / (box.size - margin), False)]
    walled = [axis for axis, is_periodic in enumerate(wraps(box, geometry)) if not is_periodic]
    return [Face(k, 2 / (box.size[k] - margin), box.shaken and k == 0) for k in walled]


def surface_per_volume(box: Box, geometry: Geometry, margin: Array) -> Array:
    first, *others = (face.surface_per_volume for face in faces(box, geometry, margin))
    return sum(others, first)


def has_room(box: Box, diameter: PerSpecies) -> Flag:
    """Whether every grain is narrower than the box."""
    return diameter.max() < box.size.min()


def require_part(box: Box | None, name: str) -> None:
    """Refuse the parameter `name` of walls or of their motion, if the box has no such part."""
    if box is None:
        raise ValueError(f"{name} belongs to a box, and the gas has none")
    if not box.has_walls:
        raise ValueError(f"a periodic box has no walls, so no {name}")
    if name in SHAKING_KINDS and box.shape != "closed":
        raise ValueError(f"only a closed box can be shaken, so a {box.shape} one has no {name}")
    if name in SHAKING_KINDS and "x" in box.periodic:
        raise ValueError(f"the x walls are those that shake, so a box periodic in x has no {name}")


def with_fields(box: Box, **fields: Any) -> Box:
    """A copy with these fields as they are. The constructor would take traced ones for given."""
    box = copy.copy(box)
    for name, value in fields.items():
        object.__setattr__(box, name, value)
    return box


def changed_box(box: Box | None, changes: dict[Parameter, Values]) -> Box | None:
    """A spelled-out box after those of `changes` that concern it."""
    own = {p: value for p, value in changes.items() if p.kind in BOX_KINDS}
    for parameter in own:
        require_part(box, parameter.name)
    if box is None or not own:
        return box
    arrays: dict[str, Any] = per_species(box) | {k: getattr(box, k) for k in SHAKING_KINDS}
    general, values = Parameter("wall_friction"), dict[str, Any]()
    if general in own and own[general] is None:
        values["wall_friction"] = arrays["wall_friction"] = own.pop(general)
    for kind in {parameter.kind for parameter in own}:
        if arrays.get(kind) is None:
            each = (Parameter(kind, (i,)) for i in range(len(box.alpha)))
            if general not in own and (lacking := [p for p in each if p not in own]):
                raise ValueError(
                    f"{lacking[0].name} has no value: with friction at the walls every species "
                    "needs one. Set wall_friction for all species too"
                )
            arrays[kind] = jnp.ones_like(box.alpha)  # every entry is about to be replaced
        values[kind] = changed(arrays[kind], kind, own)
    box = with_fields(box, **{FIELDS[kind]: value for kind, value in values.items()})
    if "amplitude" in values:
        box = with_fields(box, shaken=_differs(box.amplitude, 0))
    _check_frequency(box.shaken, box.frequency)
    return box


def as_box(box: Any) -> Box | None:
    """A box, from itself or from its `to_dict`."""
    if isinstance(box, dict):
        return Box(**box)
    if box is not None and not isinstance(box, Box):
        raise ValueError(f"box must be a Box, such as Box([40, 30, 30]), or None; got {box!r}")
    return box


def per_species(box: Box | None) -> dict[str, Array]:
    """The coefficients that a box has, by their names as parameters."""
    values = {} if box is None else {kind: getattr(box, FIELDS[kind]) for kind in WALL_KINDS}
    return {kind: value for kind, value in values.items() if value is not None}


def spelled_out(box: Box, geometry: Geometry, diameter: Any, n_species: int) -> Box:
    """The box checked against its grains, with every side and each species' coefficients."""
    d = geometry.d_tr
    if box.has_walls and d not in (2, 3):
        raise ValueError(f"walls need 2 or 3 dimensions; got {geometry.name}")
    if box.size.ndim and len(box.size) != d:
        raise ValueError(f"a {box.shape} box of {geometry.name} has {d} sides; got {len(box.size)}")
    if box.periodic and not set(box.periodic) < set(AXES[:d]):
        raise ValueError(
            f"periodic must name some of the axes {AXES[:d]} of {geometry.name}, and leave one its "
            f"walls; got {box.periodic!r}. A box without walls has the shape 'periodic'"
        )
    rough = box.friction is not None or (is_concrete(box.beta) and _differs(box.beta, -1))
    if rough and not geometry.d_rot:
        raise ValueError(f"{geometry.name} grains have no spin, so no wall_beta or wall_friction")
    if is_concrete((box.size, diameter)):
        widest, narrowest = np.max(np.asarray(diameter)), np.min(np.asarray(box.size))
        if widest >= narrowest:
            raise ValueError(
                f"a grain of diameter {widest:g} does not fit into a box that is {narrowest:g} "
                "across; give the diameter and the box's size in one unit"
            )
    fields = {FIELDS[k]: _spread(value, (n_species,)) for k, value in per_species(box).items()}
    return with_fields(box, size=_spread(box.size, () if box.shape == "round" else (d,)), **fields)


def _spread(array: Array, shape: tuple[int, ...]) -> Array:
    # NumPy compiles nothing.
    return broadcast("", np.asarray(array) if is_concrete(array) else array, shape)


def _checked_size(size: Values, shape: str) -> Array:
    array = as_numbers("the box's size", size, POSITIVE)
    if shape == "round" and array.size != 1:
        raise ValueError(f"the size of a round box is one number, its diameter; got {size!r}")
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"the size of a {shape} box is a list of its sides; got {size!r}")
    return jnp.asarray(array.reshape(()) if shape == "round" else array)


def _checked_axes(periodic: str, shape: str) -> str:
    """In alphabetical order."""
    axes = "".join(axis for axis in AXES if isinstance(periodic, str) and axis in periodic)
    if not isinstance(periodic, str) or len(axes) != len(periodic):
        raise ValueError(f"periodic must name axes once each, as in 'yz'; got {periodic!r}")
    if axes and shape != "closed":
        raise ValueError(f"periodic takes walls from a closed box; got a {shape} one")
    return axes


def _differs(array: Any, default: float | None) -> bool:
    """Whether a value is not the default, or is traced and so may not be."""
    return default is None or not is_concrete(array) or bool(np.any(np.asarray(array) != default))


def _check_frequency(shaken: bool, frequency: Any) -> None:
    if shaken and not _differs(frequency, 0):
        raise ValueError("a box with an amplitude needs a frequency > 0")
