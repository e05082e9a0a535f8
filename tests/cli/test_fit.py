"""`jaxgran fit` of several tables, and with a user's simulator."""

import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from jaxgran.cli.app import commands

# Driven disks without spin in the drive have θ = (1 + β)/(2(2 − β)). This program's is 20% higher.
PROGRAM = """
import sys
beta, out = float(sys.argv[1]), sys.argv[3]
open("calls", "a").write("x")
open(out, "w").write(f"rotational_share,ratio\\n0,{1.2 * (1 + beta) / (4 - 2 * beta)}\\n")
"""
DISKS = "--geometry disks --set alpha=0.9 --free beta --json --columns ratio=theta"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "a.csv").write_text("rotational_share,ratio,theta_err\n0,0.3,0.001\n")
    (tmp_path / "b.csv").write_text("rotational_share,ratio,theta_err\n0,0.2,0.001\n")
    return lambda text, *more: CliRunner().invoke(commands, ["fit", *shlex.split(text), *more])


def test_a_users_program_is_calibrated_and_no_run_is_repeated(fit, tmp_path):
    program = f"{shlex.quote(sys.executable)} -S program.py {{beta}} {{seed}} {{out}}"
    arguments = f"a.csv {DISKS} --runs runs --jobs 2", "--refine-with", program
    first = fit(*arguments)
    result, calls = json.loads(first.stdout), (tmp_path / "calls").read_text()
    assert result["values"]["beta"] == pytest.approx(0, abs=1e-5)
    assert result["plain"]["values"]["beta"] == pytest.approx(0.125)
    assert "A round takes 4 runs" in first.stderr
    assert len(calls) == 4 * result["rounds"]
    assert first.stderr.count(": finished in") == len(calls)
    again = fit(*arguments, "--max-runs", "0")
    assert json.loads(again.stdout)["values"] == result["values"]
    assert again.stderr.count("Reusing 4 of 4 runs") == result["rounds"]
    assert (tmp_path / "calls").read_text() == calls


def test_kept_runs_serve_an_estimate_that_has_moved_a_little(fit, tmp_path):
    program = f"{shlex.quote(sys.executable)} -S program.py {{beta}} {{seed}} {{out}}"
    arguments = f"a.csv {DISKS} --runs runs", "--refine-with", program
    fit(*arguments)
    (tmp_path / "a.csv").write_text("rotational_share,ratio,theta_err\n0,0.301,0.001\n")
    result = json.loads(fit(*arguments, "--max-runs", "0").stdout)
    theta = 0.301 / 1.2
    assert result["values"]["beta"] == pytest.approx((4 * theta - 1) / (2 * theta + 1), abs=1e-5)


def test_each_table_has_its_own_settings(fit):
    # θ = κ(1 + β)/(1 + 2κ − β), which at β = 0 is 0.3 for κ = 3/4, and 0.2 for κ = 1/3.
    result = fit(f"a.csv b.csv {DISKS} --set a.csv:kappa=0.75 --set b.csv:kappa={1 / 3}")
    assert json.loads(result.stdout)["values"]["beta"] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv --set c.csv:kappa=0.4", "c.csv, which is not among the tables"),
        ("a.csv ./a.csv", "given twice"),
        ("a.csv b.csv --set b.csv:mass=1,2", "the same species"),
        ("a.csv --runs runs", "give that too"),
        ("a.csv --max-runs 0", "--max-runs is for the runs of --refine-with"),
        ("a.csv --refine-with 'echo {beta} {gamma}'", "gamma"),
        ("a.csv --refine-with 'echo {beta}' --run-timeout nan", "--run-timeout must be finite"),
        ("a.csv --refine-with 'echo {beta}' --runs a.csv/runs", "cannot write"),
    ],
)
def test_bad_input_is_refused(fit, arguments, message):
    result = fit(f"{arguments} {DISKS}")
    assert result.exit_code == 2
    assert message in result.stderr


# Haff's law of smooth spheres with m = σ = 1, whose ln T drifts. A fourth argument damages it.
COOLING = """
import math, random, sys
alpha, seed, out, fault = *sys.argv[1:4], "".join(sys.argv[4:])
open("calls", "a").write("x")
random.seed(0 if fault == "deaf" else seed)
rate, drift, rows = 4 / 3 * math.pi**0.5 * 0.01 * (1 - float(alpha) ** 2), 0, []
for time in range(0, 400, 10):
    rows.append(f"{time},{math.exp(drift) / (1 + rate * time / 2) ** 2}\\n")
    drift += random.gauss(0, 0.003)
if fault == "nan":
    rows[20:] = [row.split(",")[0] + ",nan\\n" for row in rows[20:]]
rows = {"two": rows[::39], "short": rows[:25], "cut": [*rows[:30], "300,0."]}.get(fault, rows)
open(out, "w").write("time,Ttr\\n" + "".join(rows))
"""
SMOOTH = "--geometry smooth3 --set density=0.01 --json"


@pytest.fixture
def calibrate(fit, tmp_path):
    (tmp_path / "cooling.py").write_text(COOLING)
    subprocess.run([sys.executable, "-S", "cooling.py", "0.8", "1", "run.csv"], check=True)
    (tmp_path / "calls").unlink()
    program = f"{shlex.quote(sys.executable)} -S cooling.py {{alpha}}"

    def invoke(fields="{seed} {out}", table="run.csv"):
        return fit(f"{table} {SMOOTH} --runs runs --jobs 2", "--refine-with", f"{program} {fields}")

    return invoke


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("cut", "cut short"), ("nan", "must cover"), ("two", "wide gaps"), ("short", "must cover")],
)
def test_a_damaged_output_is_a_failed_run_and_the_only_one(calibrate, tmp_path, fault, cause):
    result = calibrate(f"{{seed}} {{out}} {fault}")
    assert result.exit_code == 2
    assert cause in result.stderr
    assert f"Its files are in {tmp_path / 'runs' / '0001'}" in result.stderr
    assert (tmp_path / "calls").read_text() == "x"


@pytest.mark.parametrize(
    "table", ["run.csv --since 100 --until 295", "run.csv --rows 12:31", "late.xlsx --sheet B"]
)
def test_the_choice_of_the_tables_rows_does_not_cut_the_output(calibrate, table):
    late = pd.read_csv("run.csv")[10:30]
    with pd.ExcelWriter("late.xlsx") as workbook:
        for sheet in "AB":
            late.to_excel(workbook, sheet_name=sheet, index=False)
    result = json.loads(calibrate(table=table).stdout)
    assert result["values"]["alpha"] == pytest.approx(0.8, abs=0.015)


def test_a_program_without_a_working_seed_is_pointed_out(calibrate, tmp_path):
    seeded = json.loads(calibrate().stdout)
    assert "seed" not in " ".join(seeded["warnings"])
    assert len((tmp_path / "calls").read_text()) == 4 * seeded["rounds"]
    for fields, cause in (("0 {out}", "has no {seed}"), ("{seed} {out} deaf", "ignores its seed")):
        result = json.loads(calibrate(fields).stdout)
        assert any(cause in warning for warning in result["warnings"])
        assert result["errors"]["alpha"] > seeded["errors"]["alpha"] / 2


def test_a_calibration_that_is_out_of_runs_says_where_it_stands(calibrate, tmp_path):
    result = calibrate(table="run.csv --max-runs 5")
    assert result.exit_code == 1
    assert re.search(r"leaves 3 run.*around alpha = 0\.(79|8)", result.stderr)
    assert len((tmp_path / "calls").read_text()) == 5
