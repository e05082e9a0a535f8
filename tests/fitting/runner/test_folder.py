import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jaxgran.fitting.runner.program import RunFailed

from .stand_in import COMMAND, PRODUCT, PYTHON, SAMPLE, THREE, calls, edit, posix, product, results


def test_a_kept_run_that_was_damaged_is_made_again():
    results(product("runs"))
    Path("runs/0001/output").write_text("0.")
    Path("runs/runs.json").write_text("")
    Path("runs/0002/finished.json").write_text('{"outp')
    assert results(product("runs")) == [0.5, 1, 1.5]
    assert calls()[3:] == ["0.5 1", "0.5 2"]


def test_a_half_written_output_does_not_block_the_folder():
    edit(
        "product.py",
        "file=output",
        'file=output, end="" if os.path.exists(f"full{seed}") else "\\n"',
    )
    Path("full2").touch()
    with pytest.raises(RunFailed, match=r"cut short. Its files are in .*0002"):
        results(product("runs"))
    Path("full2").unlink()
    assert results(product("runs")) == [0.5, 1, 1.5]
    assert calls() == ["0.5 1", "0.5 2", "0.5 2", "0.5 3"]


@posix
def test_a_run_that_broke_off_does_not_make_an_input_of_what_the_others_write():
    Path("ledger").write_text("runs\n")
    Path("run.sh").write_text("if rm full$2; then printf 0.; else echo $2 | tee -a ledger; fi")
    Path("full2").touch()
    with pytest.raises(RunFailed, match="cut short"):
        results(product("runs", command="sh run.sh {alpha} {seed}"))
    assert results(product("runs", command="sh run.sh {alpha} {seed}")) == [1, 2, 3]
    assert Path("ledger").read_text().split() == ["runs", "1", "2", "3"]


def test_a_folder_that_holds_anything_else_is_refused_and_left_alone():
    results(product("runs"), THREE[:1])
    before = sorted(Path().rglob("*"))
    with pytest.raises(ValueError, match="holds other files"):
        product(".")
    with pytest.raises(ValueError, match="it is a file"):
        product("calls")
    with pytest.raises(ValueError, match="cannot write"):
        product("calls/runs/1")
    Path("runs/runs.json").write_text('{"format": "jaxgran-runs", "format_version": 2}')
    with pytest.raises(ValueError, match="format version 2"):
        product("runs")
    assert sorted(Path().rglob("*")) == before


def test_one_folder_serves_several_commands_and_versions_of_a_script(capsys):
    for _ in range(2):
        assert results(product("runs")) == [0.5, 1, 1.5]
        assert results(product("runs", command=f"env {COMMAND}")) == [0.5, 1, 1.5]
        edit("product.py", " * ", " + ")
        assert results(product("runs")) == [1.5, 2.5, 3.5]
        edit("product.py", " + ", " * ")
    assert len(calls()) == 9
    said = capsys.readouterr().err
    assert "0003: product.py changed" in said
    assert "3 run(s) of another command" in said
    assert said.count("Reusing 0 of 3") == said.count("Reusing 3 of 3") == 3


@posix
@pytest.mark.parametrize(
    "wrapper",
    [
        "cat sub/factor",
        'cat "sub/the factor"',
        "cd sub; cat factor",
        "sh sub/inner.sh",
        'cat "$PWD"/sub/factor',
        f"{PYTHON} -B sub/inner.py",
        "inner.sh",
    ],
)
def test_an_edit_behind_a_wrapper_is_noticed(wrapper, monkeypatch):
    Path("sub").mkdir()
    Path("sub/inner.sh").write_text('#!/bin/sh\nHERE=$(dirname "$0")\ncat "$HERE/factor"')
    Path("sub/inner.sh").chmod(0o755)
    Path("sub/inner.py").write_text("from constants import FACTOR\nprint(FACTOR)")
    Path("run.sh").write_text(wrapper)
    monkeypatch.setenv("PWD", os.getcwd())
    monkeypatch.setenv("PATH", f"{Path('sub').absolute()}:{os.environ['PATH']}")
    command = "inner.sh {alpha}" if wrapper == "inner.sh" else "sh run.sh {alpha}"
    for factor in (2, 3):
        for name in ("factor", "the factor"):
            Path("sub", name).write_text(f"{factor}\n")
        Path("sub/constants.py").write_text(f"FACTOR = {factor}")
        assert results(product("runs", command=command), THREE[:1]) == [factor]


@posix
def test_what_a_script_only_mentions_or_writes_costs_no_run(capsys):
    Path("run.sh").write_text(
        "# see notes\necho x >> calls; cp notes.in scratch; [ $2 = 2 ] && echo odd >> warnings\n"
        "echo $1"
    )
    for name in ("notes", "notes.in", "warnings"):
        Path(name).write_text("other")
    for _ in range(2):
        Path("notes").write_text(f"{time.time()}")
        assert results(product("runs", command="sh run.sh {alpha} {seed}")) == [0.5] * 3
    assert len(calls()) == 3
    assert "Checked: notes.in, run.sh. Could not check: scratch," in capsys.readouterr().err


@posix
@pytest.mark.parametrize("during", [1, 2, 3])
@pytest.mark.parametrize("factor", [2, 10])
def test_after_an_edit_in_mid_run_either_version_resumes(during, factor):
    """The run stands in for the user, and edits a file before it reads it."""
    Path("factor").write_text("2")
    Path("run.sh").write_text(
        "echo $2 >> calls; if rm edit$2; then echo 10 > factor; fi; echo $(($2 * $(cat factor)))"
    )
    Path(f"edit{during}").touch()
    command = "sh run.sh {alpha} {seed}"
    with pytest.raises(RunFailed, match="factor changed during the calibration"):
        results(product("runs", command=command))
    assert len(calls()) == max(during, 2)
    Path("calls").unlink()
    Path("factor").write_text({2: "2", 10: "10\n"}[factor])
    assert results(product("runs", command=command)) == [factor, 2 * factor, 3 * factor]
    sound = range(1, during) if factor == 2 else [2] * (during == 1)
    assert calls() == [str(seed) for seed in (1, 2, 3) if seed not in sound]


def test_an_edit_between_rounds_is_noticed_before_a_run_and_without_a_folder():
    results(program := product(), THREE[:1])
    edit("product.py", " * ", " + ")
    with pytest.raises(RunFailed, match=r"product\.py changed"):
        results(program, THREE[1:])
    assert len(calls()) == 1


@posix
def test_an_input_may_become_a_file_that_the_script_writes():
    Path("deck").write_text("7\n")
    for script, expected in (("cat deck", [7] * 3), ("echo $2 > deck; cat deck", [1, 2, 3])):
        Path("run.sh").write_text(script)
        assert results(product("runs", command="sh run.sh {alpha} {seed}")) == expected


@posix
def test_two_calibrations_at_once_make_each_run_once():
    with ThreadPoolExecutor() as threads:
        found = [*threads.map(results, [product("runs"), product("runs")])]
    assert found == [[0.5, 1, 1.5]] * 2
    assert len(calls()) == 3


def test_a_file_that_the_command_names_and_writes_is_no_input():
    Path("product.py").write_text(PRODUCT.replace("[1:]", "[1:4]"))
    Path("calls").write_text("first\n")
    for runs in (THREE[:1], THREE):
        results(product("runs", command=f"{COMMAND} --log=calls"), runs)
    assert len(calls()) == 4


@posix
def test_a_folder_of_version_1_resumes():
    shutil.copytree(SAMPLE, "runs")
    reported = []
    program = product("runs", command="echo {alpha}{seed}")
    assert results(program, [({"alpha": 0.85}, 7)], reported.append) == [0.857]
    assert reported == ["alpha=0.85, seed=7: reused"]


@posix
def test_a_run_without_a_record_of_a_file_is_reused_and_the_file_named():
    Path("factor").write_text("2\n")
    Path("run.sh").write_text("echo x >> calls; cat factor")
    results(product("runs", command="sh ./run.sh {alpha}"), THREE[:1])
    record = json.loads((path := Path("runs/0001/finished.json")).read_text())
    del record["changed"], record["created"], record["usable"]  # as the first release wrote it
    path.write_text(json.dumps(record | {"inputs": {"./run.sh": record["inputs"]["run.sh"]}}))
    assert results(program := product("runs", command="sh ./run.sh {alpha}"), THREE[:1]) == [2]
    assert (program.unchecked, calls()) == ({"factor"}, ["x"])
