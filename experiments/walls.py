"""The theory with walls, beside event-driven dynamics of twelve still cells and three shaken ones.

The theory has no adjustable constant, so none of these runs has shaped it.
"""

import json
from typing import Any

import numpy as np

import jaxgran as jg
from jaxgran.model.observables import standard_ratios, temperature_names
from jaxgran.model.state import spell_out
from jaxgran.states.evolution import Explicit, integrate

from .harness import DATA, Experiment


def gas_of(case: dict[str, Any]) -> jg.Mixture:
    return jg.Mixture(**case["gas"], box=jg.Box(**case["box"]), count=case["count"])


def worst_error(case: dict[str, Any], closure: str, walls: bool) -> float:
    """The largest relative error of any temperature at any time, from the run's own start."""
    gas, table = gas_of(case), case["table"]
    names = temperature_names(gas.geometry, gas.n_species)
    start = jg.State(*np.reshape([table[name][0] for name in names], (2, -1)))
    gas, times = gas if walls else gas.replace(box=None), np.array(table["time"])
    # `evolve` with the steps of a fit, which compile several times as fast: no two cells share one.
    steps = Explicit(capacity=2048, tolerance=1e-6)
    run = integrate(gas, spell_out(gas, start), times, None, closure=closure, explicit=steps)
    assert run.converged
    return max(float(np.abs(run.ratio(name) / np.array(table[name]) - 1).max()) for name in names)


def shaken_row(case: dict[str, Any]) -> list[str]:
    gas, table = gas_of(case), {name: np.ravel(cell)[0] for name, cell in case["table"].items()}
    state, names = jg.homogeneous_state(gas), standard_ratios(gas.geometry, gas.n_species)
    ratios = [state.ratio(n) * table["Ttr1"] / table[n.removesuffix("/Ttr1")] for n in names]
    return [
        f"{' + '.join(map(str, case['count']))} {gas.geometry.name}",
        f"{state.t_tr[0] / table['Ttr1']:.2f}",
        f"{np.abs(np.array(ratios) - 1).max():.0%}",
    ]


experiment = Experiment(__doc__)
cases = [c for c in json.loads((DATA / "boxes.json").read_text()) if gas_of(c).has_walls]
still = [case for case in cases if not gas_of(case).is_shaken][: experiment.size(None, 1)]
shaken = [case for case in cases if gas_of(case).is_shaken][: experiment.size(None, 1)]
theories = {
    "Maxwellian, with walls": ("maxwellian", True),
    "Gaussian sum, with walls": ("gaussian-sum", True),
    "Maxwellian, without walls": ("maxwellian", False),
}
rows = []
for label, theory in list(theories.items())[: experiment.size(None, 1)]:
    errors = [worst_error(case, *theory) for case in still]
    print(label, np.round(errors, 3), flush=True)
    rows.append([label, len(errors), f"{np.median(errors):.1%}", f"{max(errors):.1%}"])
experiment.table("walls-still", ["theory", "cells", "median", "largest"], rows)
header = ["shaken cell", "T₁^tr, theory over truth", "worst error of a ratio"]
experiment.table("walls-shaken", header, map(shaken_row, shaken))
