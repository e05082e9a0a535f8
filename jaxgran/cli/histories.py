"""Temperatures in time, as the table that `fit` reads."""

import warnings

import numpy as np
import pandas

from ..model.observables import temperature_names
from ..states.evolution import Evolution

_COLDEST = 1e-290


def history_table(run: Evolution) -> pandas.DataFrame:
    names = temperature_names(run.geometry, run.t_tr.shape[-1])
    columns = {"time": run.time} | {name: run.ratio(name) for name in names}
    table = pandas.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    representable = (table["Ttr1"] > _COLDEST) & np.isfinite(table["time"])
    if not representable.all():
        warnings.warn("The history ends where the temperature underflows.", stacklevel=1)
    return table[representable]
