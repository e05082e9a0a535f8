"""`jaxgran fit` of several tables, and with a user's simulator."""

import json
import shlex
import sys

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
    assert json.loads(fit(*arguments).stdout)["values"] == result["values"]
    assert (tmp_path / "calls").read_text() == calls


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
        ("a.csv --refine-with 'echo {beta} {gamma}'", "gamma"),
    ],
)
def test_bad_input_is_refused(fit, arguments, message):
    result = fit(f"{arguments} {DISKS}")
    assert result.exit_code == 2
    assert message in result.stderr
