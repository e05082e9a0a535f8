"""Tune the closure's Gaussians and test functions on simulated states and time series.

Gauss–Newton steps move the logarithms of the constants, held near their start by a weak prior.
Only the tuning set enters; `accuracy` judges the result on other gases. With --update-docs the
result replaces jaxgran/closures/basis.json.
"""

import argparse
import json
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

import jaxgran as jg
from jaxgran.closures.basis import Basis
from jaxgran.closures.gaussian_pairs import plain_sum
from jaxgran.closures.gaussian_sum import GaussianSum
from jaxgran.model.geometry import as_geometry
from jaxgran.model.state import spell_out
from jaxgran.states.evolution import initial_value_problem
from jaxgran.states.homogeneous import solve_with

from ..harness import DATA, ROOT, Experiment
from .mixtures import Case, build
from .simulations import ROUGH, load

_PRIOR = 0.25  # on the logarithm of each constant
_LEAST_ERROR = 1e-3  # of a ratio; the simulation's time step costs about this much
_FAILED = 30.0  # the residual of a gas that has no solution
_STICKS = 1e6  # the friction of a gas without any, so that all share a compilation
_RATIOS = ("Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1")
_CUMULANTS = ("a20", "a02", "a11")
_SUBSTEPS = 8
# The rows of a series that enter, for Ttr and for Trot. Each costs one reverse pass.
_ROWS = (np.array([7, 11]), np.array([1, 4, 8, 11]))
_START_KURTOSIS = 0.02  # allowed in the a20 of a start without spin, which is truly 0
_START_WEIGHTS = 3.0  # allowed in the norm of its weights, since large ones mean "unreliable"

Group = tuple[Callable[[GaussianSum, Any], jax.Array], list[Any]]


class Constants:
    """The entries of a basis that move, as one vector. Zeros and the first Gaussian stay."""

    def __init__(self, geometry: str, first: dict[str, list]) -> None:
        self.geometry, self.count = as_geometry(geometry), len(first["nodes"])
        self.table = np.array(first["nodes"] + first["tests"], float)
        self.moves = np.nonzero((self.table != 0) & (np.arange(len(self.table)) > 0)[:, None])
        self.correlated = int(np.count_nonzero(self.table[: self.count, 2]))

    def moved(self, steps: Any) -> tuple[jax.Array, jax.Array]:
        table = jnp.asarray(self.table).at[self.moves].set(self.table[self.moves] * jnp.exp(steps))
        return table[: self.count], table[self.count :]

    def closure(self, steps: Any) -> GaussianSum:
        basis = Basis(self.geometry, *self.moved(steps), self.correlated)
        return GaussianSum(basis, summed=plain_sum)


def _as_binary(gas: jg.Mixture) -> jg.Mixture:
    """One species as two equal ones, so that all states share a compilation."""
    if gas.n_species == 2:
        return gas
    values = {k: v if k == "geometry" else np.ravel(v)[0] for k, v in gas.to_dict().items()}
    return jg.Mixture(**values | {"mass": [values["mass"]] * 2, "density": values["density"] / 2})


def _with_friction(gas: jg.Mixture) -> jg.Mixture:
    return gas if gas.friction is not None else gas.replace(friction=_STICKS)


def _state_input(case: Case) -> tuple:
    """The gas and drive; ln of three ratios, then the first species' cumulants; their errors."""
    gas, drive = build(case, always_drag=True)
    gas = _as_binary(gas if drive is None else _with_friction(gas))
    ratios, errors = np.transpose([case["ratios"].get(name, (1, np.inf)) for name in _RATIOS])
    cumulants = np.array([np.ravel(case.get("cumulants", {}).get(k, 9))[0] for k in _CUMULANTS])
    # A large cumulant comes from a tail that a simulation samples badly.
    allowed = np.where(abs(cumulants) < 1, 0.003 + 0.08 * abs(cumulants), np.inf)
    errors = np.concatenate([np.hypot(errors / ratios, _LEAST_ERROR), allowed])
    return gas, drive, np.concatenate([np.log(ratios), cumulants]), errors


def _state_residuals(closure: GaussianSum, given: tuple) -> jax.Array:
    gas, drive, simulated, errors = given
    state = solve_with(closure, gas, drive)
    logs = [jnp.log(state.ratio(name)) for name in _RATIOS]
    return (jnp.array(logs + [state.cumulants[k][0] for k in _CUMULANTS]) - simulated) / errors


def _series_input(case: Case) -> tuple:
    gas, drive = build(case, always_drag=True)
    drive = drive or (jg.WhiteNoise(1e-30), jg.Drag(0))
    t_tr, t_rot = (np.array(case[name])[:, 0] for name in ("t_tr", "t_rot"))
    start = spell_out(gas, jg.State(t_tr[0], t_rot[0]))
    logs = np.log(np.concatenate([t_tr[_ROWS[0]], t_rot[_ROWS[1]]]))
    return _with_friction(gas), drive, start, np.array(case["time"]), logs


def _series_residuals(closure: GaussianSum, given: tuple) -> jax.Array:
    """Fixed Runge–Kutta steps, through which reverse mode is cheap."""
    gas, drive, start, times, logs = given
    run = initial_value_problem(closure, gas, start, drive)

    def ahead(y: Any, slope: Any, span: jax.Array) -> Any:
        return jax.tree.map(lambda value, change: value + span * change, y, slope)

    def step(y: Any, span: jax.Array) -> tuple:
        def stage(carry: tuple, shares: jax.Array) -> tuple:
            slope = run.dynamics.slopes(ahead(y, carry[0], shares[0] * span))[0]
            return (slope, ahead(carry[1], slope, shares[1] * span)), None

        shares = jnp.array([[0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]])
        (_, after), _ = jax.lax.scan(stage, (y, y), shares)
        return after, (after.log_scale, after.theta[0])

    spans = jnp.repeat(jnp.diff(times) * run.rate / _SUBSTEPS, _SUBSTEPS)
    _, (log_scale, theta) = jax.lax.scan(step, run.start, spans)
    tr, rot = (_SUBSTEPS * rows - 1 for rows in _ROWS)
    found = jnp.concatenate([log_scale[tr], log_scale[rot] + jnp.log(theta[rot])])
    first = run.dynamics.gas, run.start.scaled_state(), run.start.shape
    a20, weights = closure.cumulants(*first)["a20"], closure.weights(*first)
    misfit = (found + jnp.log(run.temperature) - logs) / (2 * _LEAST_ERROR)
    return jnp.concatenate(
        [misfit, a20 / _START_KURTOSIS, jnp.linalg.norm(weights, axis=1) / _START_WEIGHTS]
    )


def tuning_groups(geometry: str, quick: bool) -> dict[str, Group]:
    stored = load("tuning")
    states = stored["states"] + json.loads((DATA / "closure_first_states.json").read_text())
    states, series = (
        [case for case in cases if case["gas"]["geometry"] == geometry]
        for cases in (states, stored["series"])
    )
    cooling = [_state_input(case) for case in states if not case.get("white_noise")]
    if quick:
        return {"cooling": (_state_residuals, cooling[:2])}
    return {
        "cooling": (_state_residuals, cooling),
        "driven": (_state_residuals, [_state_input(c) for c in states if c.get("white_noise")]),
        "series": (_series_residuals, [_series_input(case) for case in series]),
    }


def tune(constants: Constants, groups: dict[str, Group], evaluations: int) -> np.ndarray:
    """The logarithmic steps of the constants that fit best."""

    def linearised(residuals: Callable) -> Callable:
        def twice(steps: jax.Array, given: tuple) -> tuple:
            found = residuals(constants.closure(steps), given)
            return found, found

        return jax.jit(jax.jacrev(twice, has_aux=True))

    compiled = {residuals: linearised(residuals) for residuals, _ in groups.values()}
    latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if steps.tobytes() not in latest:
            slopes, values = [np.eye(len(steps)) / _PRIOR], [steps / _PRIOR]
            for name, (residuals, inputs) in groups.items():
                found = [compiled[residuals](steps, given) for given in inputs]
                slopes.append(np.nan_to_num(np.concatenate([each[0] for each in found])))
                values.append(np.nan_to_num(np.concatenate([e[1] for e in found]), nan=_FAILED))
                sizes = np.percentile(abs(values[-1][values[-1] != 0]), [50, 90, 100])
                print(f"{name} {sizes.round(1)}", end="  ", flush=True)
            print()
            latest.clear()
            latest[steps.tobytes()] = np.concatenate(values), np.concatenate(slopes)
        return latest[steps.tobytes()]

    print("median, 90th percentile and largest residual, in errors:")
    return least_squares(
        lambda steps: at(steps)[0],
        np.zeros(len(constants.moves[0])),
        lambda steps: at(steps)[1],
        loss="soft_l1",
        f_scale=3,
        x_scale=0.3,
        max_nfev=evaluations,
    ).x


def as_text(bases: dict[str, dict[str, list]]) -> str:
    text = (
        json.dumps(bases)
        .replace('"nodes": [', '\n "nodes": [')
        .replace('"tests": [', '\n "tests": [')
    )
    return text.replace("], [", "],\n  [").replace("[[", "[\n  [").replace("]]}, ", "]]},\n") + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", choices=ROUGH, help="one of the two geometries")
    experiment = Experiment(__doc__, options=parser)
    first = json.loads((DATA / "closure_first_basis.json").read_text())
    target = ROOT / "jaxgran" / "closures" / "basis.json"
    for geometry in (
        [experiment.options.only] if experiment.options.only else experiment.size(ROUGH, ["disks"])
    ):
        constants = Constants(geometry, first[geometry])
        steps = tune(constants, tuning_groups(geometry, experiment.quick), experiment.size(16, 2))
        nodes, tests = (np.asarray(part).round(4).tolist() for part in constants.moved(steps))
        print(json.dumps({geometry: {"nodes": nodes, "tests": tests}}))
        if experiment.update_docs:
            bases = json.loads(target.read_text()) | {geometry: {"nodes": nodes, "tests": tests}}
            target.write_text(as_text(bases))
