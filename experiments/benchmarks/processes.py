"""The wall time and the peak memory of a new Python process (Linux)."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# Linux starts a child's peak memory at its parent's. So a small process starts the measured one.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def run_python(
    arguments: list[str], folder: Path | str | None = None, env: dict[str, str] | None = None
) -> Cost:
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{arguments} failed:\n{done.stdout}{done.stderr}")
    *output, figures = done.stdout.splitlines()
    seconds, kibibytes = map(float, figures.split())
    return Cost(seconds, kibibytes * 1024 / 1e6, "\n".join(output))
