"""A small program to run, and short ways to run it."""

import shlex
import sys
from pathlib import Path

import pytest

from jaxgran.fitting.runner.program import Limits, Program

PYTHON = f"{shlex.quote(sys.executable)} -S"
SAMPLE = Path(__file__).parents[2] / "data" / "formats" / "runs_v1"
# Notes each call, and writes alpha × seed. It fails once it has written, if a file says so.
PRODUCT = """
import os, sys
alpha, seed, out = sys.argv[1:]
with open("calls", "a") as calls:
    print(alpha, seed, file=calls)
with open(out, "w") as output:
    print(float(alpha) * int(seed), file=output)
if os.path.exists(f"fail{seed}"):
    print(*range(100), sep="\\n")
    sys.exit("lost \\x1b[2J atoms")
"""
COMMAND = f"{PYTHON} product.py {{alpha}} {{seed}} {{out}}"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell and its signals")
THREE = [({"alpha": 0.5}, seed) for seed in (1, 2, 3)]


def number(path):
    return float(path.read_text())


def calls():
    return Path("calls").read_text().splitlines()


def product(runs=None, jobs=1, command=COMMAND, read=number, **limits):
    return Program(command, ["alpha"], read, runs, Limits(jobs, **limits))


def results(program, runs=THREE, report=str):
    return program.run_all(runs, lambda data: data, report)


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))
