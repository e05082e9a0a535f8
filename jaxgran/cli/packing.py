"""Refusing a command line whose grains cannot fit, before any work is done."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..model.arrays import Values
from ..model.composition import check_packing
from ..model.names import DENSITY_KINDS, parse_parameter
from .description import Described

_FILLING = {*DENSITY_KINDS, "diameter", "fraction"}


def check_room(
    described: Described, varied: Mapping[str, Values] | None = None, free: Iterable[str] = ()
) -> None:
    """Of a `varied` packing fraction the largest counts, and of any other name the first value.

    A bare density is not judged: a dilute model in reduced units may have any.
    """
    values = dict(described.settings)
    for name, column in (varied or {}).items():
        values[name] = np.max(column) if name == "packing_fraction" else np.ravel(column)[0]
    kinds = {name: parse_parameter(name).kind for name in values}
    stated = {*kinds.values()} & {*DENSITY_KINDS}
    is_real = described.gas.box is not None or isinstance(values.get("chi"), str)
    is_known = not any(parse_parameter(name).kind in _FILLING for name in free)
    if is_known and stated and (is_real or "packing_fraction" in stated):
        try:
            gas = described.gas.replace(**{k: v for k, v in values.items() if kinds[k] in _FILLING})
        except ValueError:
            return  # the command refuses these values itself, and can name their row or axis
        check_packing(gas.geometry, gas.density, gas.diameter)
