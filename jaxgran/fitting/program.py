"""The user's own simulator: a command, run without a shell for given values and a seed."""

import contextlib
import math
import operator
import os
import re
import shlex
import shutil
import signal
import string
import subprocess
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..files import PathLike
from .children import deferred_signals, signal_group, stop
from .run_folder import RunFolder, RunInputs

_POLL_SECONDS = 0.02
_LINES_SHOWN = 10
_OUTPUT, _STDOUT, _STDERR = "output", "stdout.txt", "stderr.txt"
_SHELL_OPERATOR = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12])?")


class RunFailed(ChildProcessError):
    """The program ended with an error, or left no output that can be read."""


class Finished(NamedTuple):
    """A run whose output has been read."""

    values: dict[str, float]
    seed: int
    seconds: float | None  # None for a run that was kept from before


class _Child(NamedTuple):
    asked: RunInputs
    process: subprocess.Popen[bytes]
    folder: Path
    started: float


class Program:
    """A command as a `simulator(values, seed)`. All that can be checked is checked here.

    Args:
        command: Its words may hold `{seed}`, `{out}` and each of `names` in braces. Without `{out}`
            the output is what the program prints.
        names: The free names, each of which the command must use.
        read: Turns an output file into data, and keeps no hold on the file.
        runs: A folder that keeps the runs. One that has finished there is not made again.
        jobs: The most runs at once.
    """

    def __init__(
        self,
        command: str,
        names: Sequence[str],
        read: Callable[[Path], Any],
        runs: PathLike | None = None,
        jobs: int = 1,
    ) -> None:
        if jobs < 1:
            raise ValueError(f"the number of jobs must be 1 or more; got {jobs}")
        self.names, self.jobs, self._read = tuple(names), jobs, read
        self._words, self._directory = _split(command), Path.cwd()
        fields = _fields_in(self._words, self.names)
        self.takes_seed, self._takes_out = "seed" in fields, "out" in fields
        _check_program(self._words[0])
        self._kept = None if runs is None else self._run_folder(Path(runs).expanduser())

    def __call__(self, values: Mapping[str, float], seed: int) -> Any:
        return self.run_all([(values, seed)])[0]

    def run_all(
        self,
        runs: Iterable[tuple[Mapping[str, float], int]],
        on_finished: Callable[[Finished], Any] | None = None,
    ) -> list[Any]:
        """The data of each `(values, seed)`, in their order. Two that are equal share one run."""
        wanted = [self._inputs(values, seed) for values, seed in runs]
        data: dict[RunInputs, Any] = {}

        def collect(asked: RunInputs, output: Path, seconds: float | None) -> None:
            data[asked] = self._data_in(output, asked)
            if on_finished is not None:
                on_finished(Finished(dict(asked.values), asked.seed, seconds))

        with deferred_signals() as caught, self._kept_or_scratch() as folder:
            waiting: deque[RunInputs] = deque()
            for asked in dict.fromkeys(wanted):
                if output := folder.output_of(asked):
                    collect(asked, output, None)
                else:
                    waiting.append(asked)
            self._run(waiting, folder, collect, caught)
        return [data[asked] for asked in wanted]

    def _inputs(self, values: Mapping[str, float], seed: int) -> RunInputs:
        numbers = {name: float(value) for name, value in values.items()}
        if numbers.keys() != {*self.names} or not all(map(math.isfinite, numbers.values())):
            names = ", ".join(self.names)
            raise ValueError(f"a run needs a finite value for each of {names}; got {numbers}")
        return RunInputs(tuple(sorted(numbers.items())), operator.index(seed))

    def _run_folder(self, path: Path) -> RunFolder:
        return RunFolder(path, self._words, self._directory)

    @contextlib.contextmanager
    def _kept_or_scratch(self) -> Iterator[RunFolder]:
        if self._kept is not None:
            yield self._kept
            return
        # The nodes of a cluster share the working directory, but not the one for temporary files.
        parent = self._directory if os.access(self._directory, os.W_OK) else None
        with tempfile.TemporaryDirectory(
            prefix="jaxgran-runs-", dir=parent, ignore_cleanup_errors=True
        ) as scratch:
            yield self._run_folder(Path(scratch))

    def _run(
        self,
        waiting: deque[RunInputs],
        folder: RunFolder,
        collect: Callable[[RunInputs, Path, float], None],
        caught: list[int],
    ) -> None:
        running: list[_Child] = []
        failure: RunFailed | None = None
        try:
            while (waiting or running) and not caught:
                ended = next((child for child in running if child.process.poll() is not None), None)
                if ended is not None:
                    running.remove(ended)
                    try:
                        collect(*self._close(ended, folder))
                    except RunFailed as error:
                        if self._kept is None:
                            raise
                        # The others may have run for hours, and will be there to resume from.
                        if failure is None and running:
                            note = "The runs that have started will finish first, and be kept"
                            warnings.warn(f"{error}\n{note}", stacklevel=3)
                        failure = failure or error
                        waiting.clear()
                elif waiting and len(running) < self.jobs:
                    running.append(self._start(waiting.popleft(), folder))
                else:
                    time.sleep(_POLL_SECONDS)
        finally:
            stop([child.process for child in running])
        if failure is not None:
            raise failure

    def _start(self, asked: RunInputs, runs: RunFolder) -> _Child:
        folder = runs.begin(asked)
        fields = {name: repr(value).removesuffix(".0") for name, value in asked.values}
        fields |= {"seed": str(asked.seed), "out": str(folder / _OUTPUT)}
        words = [word.format_map(fields) for word in self._words]
        with (folder / _STDOUT).open("wb") as stdout, (folder / _STDERR).open("wb") as stderr:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=self._directory,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,  # so that all it starts can be signalled as one group
                )
            except OSError as error:
                raise RunFailed(f"could not start {words[0]}: {error.strerror}") from None
        return _Child(asked, process, folder, time.monotonic())

    def _close(self, child: _Child, runs: RunFolder) -> tuple[RunInputs, Path, float]:
        """Record a run that has ended, or raise its failure."""
        seconds, status = round(time.monotonic() - child.started, 3), child.process.returncode
        signal_group(child.process, "SIGKILL")  # whatever it left in the background
        # The command or the program may have added an ending to the name.
        found = sorted(child.folder.glob(f"{_OUTPUT}*" if self._takes_out else _STDOUT))
        outputs = [path for path in found if path.name == _OUTPUT] or found
        if status < 0:
            fault = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        elif status > 0:
            fault = f"failed with exit status {status}"
        elif len(outputs) > 1:
            fault = f"wrote several files in place of {{out}}: {', '.join(p.name for p in outputs)}"
        elif not (outputs and outputs[0].is_file() and outputs[0].stat().st_size):
            nothing = "wrote nothing to the file {out}" if self._takes_out else "printed nothing"
            fault = f"ended with exit status 0, but {nothing}"
        else:
            runs.finish(child.asked, outputs[0], seconds)
            return child.asked, outputs[0], seconds
        ending = _tail(child.folder / _STDOUT) + _tail(child.folder / _STDERR)
        ending = ending or "".join(map(_tail, outputs))
        place = "" if self._kept is None else f". Its files are in {child.folder}"
        shown = f". Its output ends:{ending}" if ending else ""
        raise RunFailed(f"the run of {self._words[0]} with {child.asked} {fault}{place}{shown}")

    def _data_in(self, output: Path, asked: RunInputs) -> Any:
        try:
            return self._read(output)
        except ValueError as error:
            remedy = "" if self._kept is None else f". To run it again, delete {output.parent}"
            raise RunFailed(
                f"cannot read the output of the run with {asked}: {error}{remedy}. It ends:"
                f"{_tail(output)}"
            ) from error


def _split(command: str) -> list[str]:
    try:
        # On Windows a backslash parts a path, and escapes nothing.
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise ValueError(f"cannot split the command into words ({error}): {command}") from None
    if not words:
        raise ValueError("the command is empty")
    for word in filter(_SHELL_OPERATOR.fullmatch, words):
        raise ValueError(
            f"the command runs without a shell, so {word} would only be one more argument; put "
            "such a line into a script, and name that"
        )
    return [os.path.expanduser(word) if word.startswith("~/") else word for word in words]


def _fields_in(words: list[str], names: tuple[str, ...]) -> set[str]:
    allowed = (*names, "seed", "out")
    advice = (
        f"its fields are {', '.join(f'{{{name}}}' for name in allowed)}. For a brace itself, "
        "write it twice"
    )
    used = set()
    for word in words:
        try:
            parts = [part[1:] for part in string.Formatter().parse(word) if part[1] is not None]
        except ValueError:
            raise ValueError(f"the command has a lone brace in {word}; {advice}") from None
        for field, layout, conversion in parts:
            if field not in allowed or layout or conversion:
                raise ValueError(f"the command has an unknown field in {word}; {advice}")
            used.add(str(field))
    for name in names:
        if name not in used:
            raise ValueError(
                f"{name} is free, but the command has no {{{name}}}, so the program would never "
                "hear of it"
            )
    return used


def _check_program(word: str) -> None:
    if shutil.which(word) is not None:
        return
    if os.path.isfile(word):
        advice = f"make it executable and write {os.path.join('.', word)}, or name its interpreter"
    elif "=" in word:
        advice = "to set a variable, begin with env"
    else:
        advice = "it is neither a file nor on the PATH"
    raise ValueError(f"cannot run the program {word}: {advice}")


def _tail(path: Path) -> str:
    """The last lines of a file, indented, with nothing in them that a terminal would obey."""
    if not path.is_file():
        return ""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 200 * _LINES_SHOWN))
        lines = stream.read().decode(errors="replace").rstrip().splitlines()[-_LINES_SHOWN:]
    return "".join("\n  " + "".join(c if c.isprintable() else " " for c in line) for line in lines)
