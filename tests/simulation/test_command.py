import json
import shlex

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import jaxgran as jg
from jaxgran.cli.app import commands
from tests.gases import close

CELL = "simulate --box closed:16,12,12 --set count=100 --set alpha=0.9 --set beta=0.3"


def invoke(line, status=0):
    result = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_command_runs_a_box_from_a_start_for_a_time(tmp_path):
    line = f"{CELL} --particles 300 --start Ttr=2,Trot=0 --time 4 --points 3"
    assert "Event-driven gas of 100 grains, 3 runs" in invoke(line).stdout
    found = json.loads(invoke(f"{line} --json --history {tmp_path}/h.csv").stdout)
    table = pd.read_csv(tmp_path / "h.csv")
    close(table[["time", "repeats"]].T, [[0, 2, 4], [3, 3, 3]])
    close(table.loc[0, ["Ttr1", "Trot1"]], [2, 0])
    close(table["Ttr1"], np.ravel(found["history"]["t_tr"]))
    assert found["replicas"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--time 3", "--time needs --start"),
        ("--time 3 --collisions 5", "either --time or --collisions"),
        ("--points 3", "--points needs --time"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    assert message in invoke(f"{CELL} {options}", status=2).stderr


def test_the_figure_shows_the_first_replicas_grains_to_scale():
    gas = jg.Mixture(alpha=0.9, beta=0, diameter=[1, 2], box=jg.Box([16, 12, 12]), count=[30, 10])
    run = jg.simulate(gas, key=jax.random.key(0), particles=80, times=[0, 1])
    (grains,) = jg.plot.cell(run, Figure().subplots()).collections
    far_to_near = np.argsort(run.positions[:40, 2])
    close(grains.get_offsets(), run.positions[far_to_near, :2])
    close(grains.get_widths(), np.where(far_to_near < 30, 1, 2))
