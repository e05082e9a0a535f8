"""Calibrations that are killed at random moments, damaged, and resumed.

A small program stands in for the simulator. Most cases drive the runner alone, through two rounds
of which the second depends on the first. The others are of the whole `jaxgran fit` command.
"""

import collections
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .harness import ROOT, Experiment

# Haff's law with a drift, written slowly. It notes each run that it completes.
SIMULATOR = """
import contextlib, math, os, random, sys, time
alpha, seed, out, ledger = *sys.argv[1:], "completed"
random.seed(seed)
rate, drift = float(open("deck").read()) * (1 - float(alpha) ** 2), 0
with open(out, "w", buffering=1) as table:
    print("time,Ttr", file=table)
    for t in range(0, 400, 20):
        if t == 200:
            with contextlib.suppress(FileNotFoundError):
                os.remove("disk-full")
                sys.exit(print("200,0.", end="", file=table))
        print(t, math.exp(drift) / (1 + rate * t) ** 2, sep=",", file=table)
        drift += random.gauss(0, 0.003)
        time.sleep(0.002)
print(alpha, seed, os.path.dirname(out)[-4:], file=open(ledger, "a"))
"""
COMMAND = "sh run.sh {alpha} {seed} {out}"
ROUNDS = f"""
import json, sys
from jaxgran.fitting.runner.program import Limits, Program
program = Program({COMMAND!r}, ["alpha"], lambda path: path.read_text(), "runs", Limits(jobs=2))
alpha = 0.8
for number in (1, 2):
    runs = [({{"alpha": round(alpha + k / 100, 6)}}, 10 * number + k) for k in range(4)]
    alpha = 0.7 + sum(program.run_all(runs, lambda text: float(text.split(",")[-1])))
print(json.dumps({{"values": alpha}}))
"""
FIT = (
    "-m jaxgran fit measured.csv --geometry smooth3 --set density=0.01 --json --runs runs --jobs 2"
)
CALIBRATIONS = {
    "the runner": [sys.executable, "-c", ROUNDS],
    "`jaxgran fit`": [sys.executable, *FIT.split(), "--refine-with", COMMAND],
}
DECKS = ORIGINAL, EDITED = "0.0118\n", "0.0140\n"
# Of each kind of damage: the files that it may hit, and what it makes of one's text.
SPOILERS = {
    "output cut": ("runs/*/output", lambda text: text[: len(text) // 2]),
    "output altered": ("runs/*/output", lambda text: text.replace("7", "1")),
    "record cut": ("runs/*/*.json", lambda text: text[:30]),
    "mark emptied": ("runs/runs.json", lambda text: ""),
}
DAMAGES = ["disk full", "edit in mid-run", "edit in mid-run, undone", "edit", *SPOILERS, "none"]
MARGIN = 0.02  # seconds, for the coarse clock of files


def prepare(folder: Path, deck: str) -> None:
    (folder / "simulator.py").write_text(SIMULATOR)
    (folder / "run.sh").write_text(f'{shlex.quote(sys.executable)} -S simulator.py "$@"\n')
    (folder / "deck").write_text(ORIGINAL)
    subprocess.run(["sh", "run.sh", "0.8", "1", "measured.csv"], cwd=folder, check=True)
    (folder / "completed").write_text("")
    (folder / "deck").write_text(deck)


def start(kind: str, folder: Path) -> subprocess.Popen[str]:
    """It returns when the first run has begun, or the calibration has ended."""
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    process = subprocess.Popen(CALIBRATIONS[kind], cwd=folder, env=environment, text=True, **pipes)
    while process.poll() is None and not (folder / "runs" / "0001").exists():
        time.sleep(0.005)
    return process


def undisturbed(kind: str, deck: str) -> tuple[object, float]:
    """The result, and the seconds from the start of the first run to the end of the last."""
    with tempfile.TemporaryDirectory() as name:
        prepare(folder := Path(name), deck)
        process, begun = start(kind, folder), time.time()
        result = json.loads(process.communicate()[0])["values"]
        return result, (folder / "completed").stat().st_mtime - begun


def disturb(kind: str, folder: Path, damage: str, chance: random.Random) -> set[str]:
    """Kill a calibration and damage it. Returns the numbers of the runs that are not sound."""
    deck, process = folder / "deck", start(kind, folder)
    time.sleep(chance.uniform(0, references[kind, ORIGINAL][1]))
    if "mid-run" in damage:
        deck.write_text(EDITED)
        time.sleep(chance.uniform(0, 0.2))
    process.send_signal(chance.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
    process.communicate()
    if damage in SPOILERS:
        pattern, spoil = SPOILERS[damage]
        files = sorted(folder.glob(pattern))
        for path in (hit := chance.sample(files, min(2, len(files)))):
            path.write_text(spoil(path.read_text()))
        return {path.parent.name for path in hit}
    if damage == "disk full":
        (folder / "disk-full").touch()
    if damage == "edit":
        deck.write_text(EDITED)
    if "edit" not in damage:
        return set()
    edited, runs = deck.stat().st_mtime, [*folder.glob("runs/0*")]
    times = {run.name: [file.stat().st_mtime for file in run.iterdir()] or [edited] for run in runs}
    if "undone" in damage:
        deck.write_text(ORIGINAL)
        return {run for run, stamps in times.items() if max(stamps) > edited - MARGIN}
    return {run for run, stamps in times.items() if min(stamps) < edited + MARGIN}


def case(numbered: tuple[int, str]) -> dict[str, object]:
    number, kind = numbered
    damage = DAMAGES[number % len(DAMAGES)]
    with tempfile.TemporaryDirectory() as name:
        prepare(folder := Path(name), ORIGINAL)
        spoilt = disturb(kind, folder, damage, random.Random(number))
        recorded = {path.parent.name for path in folder.glob("runs/*/finished.json")}
        output, errors = start(kind, folder).communicate()
        named = "deck changed during" in errors or "cut short. Its files are in" in errors
        if named:
            output, errors = start(kind, folder).communicate()
        expected = references[kind, (folder / "deck").read_text()][0]
        made = collections.defaultdict(list)
        for line in (folder / "completed").read_text().splitlines():
            made[line[:-4]].append(line[-4:])
    repeated = {run for runs in made.values() for run in sorted(runs)[:-1]} - spoilt
    is_right = bool(output) and json.loads(output)["values"] == expected
    if not is_right:
        print(f"case {number}, {damage}: expected {expected}, got {output}{errors}")
    return {
        "kind": kind,
        "kills": 1,
        "undisturbed result at once": is_right and not named,
        "after naming a fault": is_right and named,
        "any other end": not is_right,
        "sound runs kept": len(recorded - spoilt - repeated),
        "repeated": len(repeated & recorded),
        "ended unseen, and repeated": len(repeated - recorded),
    }


experiment = Experiment(__doc__)
sizes = dict(zip(CALIBRATIONS, experiment.size((50, 9), (5, 0)), strict=True))
kinds = [kind for kind, size in sizes.items() for _ in range(size)]
references = {(kind, deck): undisturbed(kind, deck) for kind in {*kinds} for deck in DECKS}
cases = experiment.each("killed-calibrations", case, enumerate(kinds))
counts = [*cases[0]][1:]
rows = [
    [kind, *(sum(each[count] for each in cases if each["kind"] == kind) for count in counts)]
    for kind in dict.fromkeys(kinds)
]
experiment.table("killed-calibrations", ["", *counts], rows)
if any(each["any other end"] or each["repeated"] for each in cases):
    sys.exit("a calibration ended wrongly, or repeated a sound run")
