"""A simulator of the user's own as the costlier model of a refinement."""

import dataclasses
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Array

from ...progress import progress_bar
from ...tables.measurements import Measurements
from ..program import Program
from ..search.objective import Objective
from ..trials.problem import Problem, Setting, as_posed, in_columns, read_trials
from ..trials.trial import PosedTrial
from .simulators import Defects, OwnGas, Simulator

_DIGITS = 6  # of the values that a program is given, so that a resumed fit asks for the same
_LARGEST_SEED = 900_000_000  # LAMMPS takes no more
_SAME_SETTING = 0.02


@dataclass(frozen=True)
class UsersSimulator(Simulator):
    """Functions of (values, seed): one that serves every trial, or one for each."""

    functions: tuple[Callable[..., Any], ...]
    timestep: float | None

    label: ClassVar = "your simulator"

    def replicas(self, quietness: float) -> int:
        """A run may take hours: twice what a regression needs."""
        return 2 * (len(self.problem.free) + 1)

    def shows_noise(self, trial: PosedTrial) -> bool:
        return True

    def defects(self, objective: Objective, points: np.ndarray, number: int) -> Defects:
        unknowns, trials = objective.unknowns, self.problem.trials
        values = [
            {name: float(f"{x:.{_DIGITS}g}") for name, x in unknowns.free_values(point).items()}
            for point in points
        ]
        if number == 1 and self.progress is not False:
            runs = len(points) * len(self.functions)
            print(
                f"A round takes {runs} runs of {self.label}; expect two or three.", file=sys.stderr
            )
        defects: list[list[np.ndarray]] = [[] for _ in trials]
        for point, given, tables in zip(points, values, self._run(values, number), strict=True):
            asked = unknowns.point(unknowns.values(point) | given)
            for k, table in enumerate(tables):
                logs = _logs_like(trials[k], self.problem.settings[k], table)
                start = _with_start_of(logs, trials[k], objective.loss.terms[k].positions, asked)
                with np.errstate(invalid="ignore"):
                    defects[k].append(logs - objective.theory_at(k, start)[0].logs)
        return Defects([np.array(each) for each in defects], [])

    def _run(self, values: list[dict[str, float]], number: int) -> list[list[Measurements]]:
        """For each of the values, a table for each trial."""
        entropy = np.asarray(jax.random.key_data(self.key)).tolist()
        shape = len(self.functions), len(values)
        seeds = np.random.default_rng([*entropy, number]).integers(1, _LARGEST_SEED, shape).tolist()
        outputs = []
        with progress_bar(shape[0] * shape[1], f"runs, round {number}", self.progress) as bar:
            for function, own_seeds in zip(self.functions, seeds, strict=True):
                runs = list(zip(values, own_seeds, strict=True))
                outputs.append(_outputs(function, runs, bar.update))
        return [self._tables(each) for each in zip(*outputs, strict=True)]

    def _tables(self, outputs: Sequence[Any]) -> list[Measurements]:
        tables, count = [], len(self.problem.trials)
        for output in outputs:
            try:
                timestep = None if isinstance(output, Measurements) else self.timestep
                tables += [trial.data for trial in read_trials(output, timestep)]
            except ValueError as error:
                raise ValueError(f"the simulator's result: {error}") from None
        if len(tables) not in (1, count):
            raise ValueError(f"the simulator gave {len(tables)} tables for {count} trial(s)")
        named = [dataclasses.replace(t, source=f"{t.source} of the simulator") for t in tables]
        return named * (count // len(tables))


def _outputs(
    function: Callable[..., Any], runs: list[tuple[dict[str, float], int]], tick: Callable[[], Any]
) -> list[Any]:
    if isinstance(function, Program):
        return function.run_all(runs, lambda _: tick())
    outputs = []
    for values, seed in runs:
        outputs.append(function(dict(values), seed))
        tick()
    return outputs


def _logs_like(trial: PosedTrial, setting: Setting, table: Measurements) -> np.ndarray:
    """ln of a simulated table in the cells of the trial, which it must stand for."""
    parameters = {
        name: column for name, column in table.parameters.items() if name not in trial.free
    }
    other = as_posed(setting, dataclasses.replace(table, parameters=parameters))
    columns = {
        o.identity: name for name, o in zip(trial.data.values, trial.observables, strict=True)
    }
    logs = trial.matching(in_columns(other, columns))
    if (lacking := np.isnan(logs) & (trial.measured > 0)).any():
        row, column = np.argwhere(lacking)[0]
        raise ValueError(
            f"{table.source} has no {list(trial.data.values)[column]} for row "
            f"{trial.data.rows[row]} of {trial.data.source}; it needs the same columns"
        )
    for name in other.data.parameters.keys() & trial.data.parameters.keys():
        ours, theirs = (np.resize(t.data.parameters[name], len(trial.data)) for t in (trial, other))
        if not np.allclose(theirs, ours, rtol=_SAME_SETTING, atol=0):
            row = np.abs(theirs - ours).argmax()
            raise ValueError(
                f"{table.source} has {name} = {theirs[row]:.6g}, but {trial.data.source} has "
                f"{ours[row]:.6g}; each table needs a simulator of its own setting"
            )
    return logs


def _with_start_of(
    logs: np.ndarray, trial: PosedTrial, positions: tuple[int, ...], point: np.ndarray
) -> np.ndarray:
    """A program starts where it likes, so the theory follows it from its own first row."""
    first = {o.identity: log for o, log in zip(trial.observables, logs[0], strict=True)}
    point = point.copy()
    for name, position in zip(trial.start_guesses(), positions[len(trial.free) :], strict=True):
        if np.isfinite(first.get((name,), np.nan)):
            point[position] = first[name,]
    return point


def as_simulator(
    refine: Any, problem: Problem, key: Array, timestep: float | None, progress: bool | None
) -> Simulator:
    """What `fit`'s `refine` asks for."""
    if not callable(refine) and not isinstance(refine, list | tuple | str):
        return OwnGas(problem, key, progress)
    functions = tuple(refine) if isinstance(refine, list | tuple) else (refine,)
    if not all(map(callable, functions)):
        raise ValueError(
            f"refine must be True, a function simulator(values, seed) or a list of those; got "
            f"{refine!r}"
        )
    if len(functions) not in (1, len(problem.trials)):
        raise ValueError(
            f"there are {len(functions)} simulators for {len(problem.trials)} trial(s); give one "
            "for all, or one for each"
        )
    return UsersSimulator(problem, key, progress, functions, timestep)
