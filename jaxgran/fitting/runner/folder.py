"""The folder that keeps the runs of a user's program, so that a calibration can resume.

Each attempt gets a new numbered folder, and nothing is ever removed or written twice. So a killed
run, even one whose program lives on, cannot spoil the attempt that replaces it.
"""

import contextlib
import functools
import hashlib
import itertools
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...files import PathLike, check_output, written_whole
from ...version import __version__
from .command import named_files

FORMAT, FORMAT_VERSION = "jaxgran-runs", 1
_MARK, _STARTED, _FINISHED = "runs.json", "parameters.json", "finished.json"


class Request(NamedTuple):
    """What tells one run of a command from another."""

    values: tuple[tuple[str, float], ...]  # sorted by name
    seed: int

    def __str__(self) -> str:
        return ", ".join([*(f"{name}={x:g}" for name, x in self.values), f"seed={self.seed}"])


class Record(NamedTuple):
    """Of a run that ended with exit status 0."""

    command: list[str]
    request: Request
    output: Path
    sha256: str
    inputs: dict[str, str]  # the SHA-256 of each named file that the run left as it was
    changed: set[str]  # the other files that were there: written by the program, or edited
    created: set[str]
    was_usable: bool  # with the options of that time


class Attempt:
    """A new folder for one run, and the state of the named files before it."""

    def __init__(self, runs: Path, command: list[str], request: Request) -> None:
        for number in itertools.count(len([*runs.glob("[!.]*")])):
            with contextlib.suppress(FileExistsError):
                (folder := runs / f"{number:04}").mkdir()
                break
        self.folder, self.request, self._command = folder, request, command
        _write(folder / _STARTED, command=command, values=dict(request.values), seed=request.seed)
        self._before = {name: _stamp(name) for name in named_files(command)}

    def finish(self, output: Path, seconds: float, is_usable: bool) -> Record:
        named = named_files(self._command, self._is_unchanged)
        hashes = {name: digest(name) for name in sorted(named) if self._is_unchanged(name)}
        # This comes after the hashes, so that none is of a file that was saved just now.
        changed = sorted(name for name in self._before if not self._is_unchanged(name))
        _write(
            self.folder / _FINISHED,
            output=output.name,
            sha256=digest(output),
            inputs={name: sha256 for name, sha256 in hashes.items() if name not in changed},
            changed=changed,
            created=sorted(named - self._before.keys()),
            usable=is_usable,
            seconds=seconds,
        )
        return _record_in(self.folder)

    def _is_unchanged(self, name: str) -> bool:
        return name in self._before and _stamp(name) == self._before[name]


def records_in(runs: Path) -> Iterator[Record]:
    for path in sorted(runs.glob(f"*/{_FINISHED}")):
        with contextlib.suppress(KeyError, TypeError, AttributeError):  # the run is made again
            yield _record_in(path.parent)


def _record_in(folder: Path) -> Record:
    found = _read(folder / _STARTED) | _read(folder / _FINISHED)
    request = Request(tuple(sorted(found["values"].items())), found["seed"])
    inputs = {os.path.normpath(name): sha256 for name, sha256 in found["inputs"].items()}
    changed, created = ({*found.get(key, ())} for key in ("changed", "created"))
    files = folder / found["output"], found["sha256"], inputs, changed, created
    return Record(found["command"], request, *files, found.get("usable", True))


def edited(runs: list[Record], witnesses: list[Record]) -> str:
    """The names of the inputs that are not as they were all through these runs.

    A program writes its own files in every sound run. So one that another such run of the same
    script left alone is an input, and a run during which that changed may have read any version.
    """
    now = functools.cache(digest)
    edited = {name for run in runs for name, then in run.inputs.items() if now(name) != then}
    for run, other in itertools.product(runs, (each for each in witnesses if each.was_usable)):
        if all(run.inputs.get(name, then) == then for name, then in other.inputs.items()):
            edited |= run.changed & other.inputs.keys()
    return ", ".join(sorted(edited))


def check_folder(runs: Path) -> None:
    """Refuse a folder that cannot be made, or that holds anything else. This only looks."""
    mark, refusal = _read(runs / _MARK), f"cannot keep the runs in {runs}"
    if not runs.exists():
        check_output(next(path for path in (runs, *runs.parents) if path.parent.exists()))
    elif not runs.is_dir():
        raise ValueError(f"{refusal}: it is a file")
    elif mark.get("format") != FORMAT:
        has_runs = any({"command", "seed"} <= {*_read(p)} for p in runs.glob(f"*/{_STARTED}"))
        if any(runs.glob("[!.]*")) and not has_runs:
            raise ValueError(f"{refusal}: it holds other files; name a new or empty folder")
    elif (version := mark.get("format_version")) != FORMAT_VERSION:
        raise ValueError(f"{refusal}: it has format version {version}; upgrade jaxgran")


@contextlib.contextmanager
def locked(runs: Path) -> Iterator[None]:
    """The system frees the lock of a killed process. Without locks, a run may be made twice."""
    runs.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            lock = stack.enter_context((runs / ".lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                print(f"Waiting for another calibration, which is using {runs}.", file=sys.stderr)
                fcntl.flock(lock, fcntl.LOCK_EX)
        if not _read(runs / _MARK):
            _write(runs / _MARK, format=FORMAT, format_version=FORMAT_VERSION, version=__version__)
        yield


def digest(path: PathLike) -> str:
    """The SHA-256 of a file, or nothing if it cannot be read."""
    with contextlib.suppress(OSError), open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def _stamp(name: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        return os.stat(name).st_mtime_ns, os.path.getsize(name)
    return None


def _read(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return {**json.loads(path.read_bytes())}
    return {}


def _write(path: Path, **record: object) -> None:
    with written_whole(path) as scratch:
        scratch.write_text(json.dumps(record, indent=2) + "\n")
