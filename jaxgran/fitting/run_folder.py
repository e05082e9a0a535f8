"""The folder that keeps the runs of a user's program, so that a calibration can resume.

Each attempt gets a new numbered folder, and nothing is ever removed or written twice. So a killed
run, even one whose program lives on, cannot spoil the attempt that replaces it.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..files import written_whole
from ..version import __version__

FORMAT, FORMAT_VERSION = "jaxgran-runs", 1
_MARK, _STARTED, _FINISHED = "runs.json", "parameters.json", "finished.json"


class RunInputs(NamedTuple):
    """What tells one run of a command from another."""

    values: tuple[tuple[str, float], ...]  # sorted by name
    seed: int

    def __str__(self) -> str:
        return ", ".join(
            [*(f"{name}={value:g}" for name, value in self.values), f"seed={self.seed}"]
        )


class RunFolder:
    """The runs of one command. Making one only looks; the first run creates the folder."""

    def __init__(self, path: Path, command: Sequence[str], directory: Path) -> None:
        self.path, self._command, self._directory = directory / path, list(command), directory
        self._finished: dict[RunInputs, tuple[Path, str]] = {}
        self._files_at_start: dict[Path, dict[str, int]] = {}
        self._check_format()
        for record in sorted(self.path.glob(f"*/{_FINISHED}")):
            self._take_over(record.parent)

    def output_of(self, asked: RunInputs) -> Path | None:
        """The output of a finished run, if it is still as the program left it."""
        if asked not in self._finished:
            return None
        output, digest = self._finished[asked]
        return output if _digest(output) == digest else None

    def begin(self, asked: RunInputs) -> Path:
        """A new folder for this run."""
        if not (self.path / _MARK).exists():
            self.path.mkdir(parents=True, exist_ok=True)
            mark = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
            _write(self.path / _MARK, mark)
        for number in itertools.count(len(os.listdir(self.path))):
            with contextlib.suppress(FileExistsError):
                (folder := self.path / f"{number:04}").mkdir()
                break
        parameters = {"values": dict(asked.values), "seed": asked.seed}
        _write(folder / _STARTED, {"command": self._command, **parameters})
        self._files_at_start[folder] = self._named_files()
        return folder

    def finish(self, asked: RunInputs, output: Path, seconds: float) -> None:
        """Record that a run has ended well, and which input files it ran with."""
        # A file that changed during the run is one that the program writes.
        unchanged = self._files_at_start.pop(output.parent).items() & self._named_files().items()
        inputs = {name: _digest(self._directory / name) for name, _ in sorted(unchanged)}
        digest = _digest(output)
        record = {"output": output.name, "sha256": digest, "inputs": inputs, "seconds": seconds}
        _write(output.parent / _FINISHED, record)
        self._finished[asked] = output, digest

    def _named_files(self) -> dict[str, int]:
        """The files that the command names, as in `FILE` or `--in=FILE`, and when each changed."""
        found = {}
        for name in {*self._command, *(word.partition("=")[2] for word in self._command)}:
            with contextlib.suppress(OSError):  # a word may be too long for a file's name
                if (path := self._directory / name).is_file():
                    found[name] = path.stat().st_mtime_ns
        return found

    def _check_format(self) -> None:
        if not self.path.exists():
            return
        if not self.path.is_dir():
            raise ValueError(f"cannot keep the runs in {self.path}: it is a file")
        if all(name.startswith(".") for name in os.listdir(self.path)):
            return
        mark = _read(self.path / _MARK)
        if mark.get("format") != FORMAT:
            raise ValueError(
                f"cannot keep the runs in {self.path}: it holds other files; name a new or empty "
                "folder"
            )
        if mark.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"{self.path} holds runs in format version {mark.get('format_version')}, and this "
                f"jaxgran reads version {FORMAT_VERSION}; upgrade it, or name another folder"
            )

    def _take_over(self, folder: Path) -> None:
        record = _read(folder / _STARTED) | _read(folder / _FINISHED)
        try:
            asked = RunInputs(tuple(sorted(record["values"].items())), record["seed"])
            command, inputs = shlex.join(record["command"]), record["inputs"].items()
            self._finished[asked] = folder / record["output"], record["sha256"]
        except (KeyError, TypeError, AttributeError):
            return  # a damaged record: the run is made again
        if command != shlex.join(self._command):
            raise ValueError(
                f"{self.path} holds the runs of another command, {command}; repeat that, or name "
                "another folder"
            )
        for name, digest in inputs:
            if _digest(self._directory / name) != digest:
                raise ValueError(
                    f"{name} is not as it was when the runs in {self.path} were made; restore it, "
                    "or name another folder"
                )


def _digest(path: Path) -> str:
    """The SHA-256 of a file, or nothing if it cannot be read."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


def _read(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _write(path: Path, record: dict[str, Any]) -> None:
    with written_whole(path) as scratch:
        scratch.write_text(json.dumps(record, indent=2) + "\n")
