import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import jaxgran
from jaxgran.fitting.runner.program import Limits, OutOfRuns, Program, RunFailed

PYTHON = f"{shlex.quote(sys.executable)} -S"
SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "runs_v1"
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


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    (folder := tmp_path / "my {work}").mkdir()
    (folder / "product.py").write_text(PRODUCT)
    monkeypatch.chdir(folder)


def test_a_run_gets_its_values_and_leaves_nothing_behind():
    assert results(product(), [({"alpha": 0.123456}, 2)]) == [0.246912]
    assert results(product(command=f"env A=1 {COMMAND}.csv"), [({"alpha": 200.0}, 3)]) == [600]
    assert calls() == ["0.123456 2", "200 3"]
    assert sorted(os.listdir()) == ["calls", "product.py"]


def test_words_reach_the_program_as_written_and_it_may_print_its_output():
    Path("echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    command = f"{PYTHON} echo.py 'a {{alpha}}' --e={{alpha}} {{{{seed}}}} $HOME * 'x;y'"
    program = product(command=command, read=lambda path: json.loads(path.read_text()))
    (words,) = results(program, [({"alpha": -1e-7}, 1)])
    assert words == ["a -1e-07", "--e=-1e-07", "{seed}", "$HOME", "*", "x;y"]
    assert "seed" not in program.fields


@posix
@pytest.mark.parametrize("runs", [None, "runs", "old runs; $x"])
def test_a_script_that_neither_quotes_nor_stays_writes_to_the_right_file(runs):
    Path("../my").write_text("precious")
    Path("run.sh").write_text("cd ..; echo $1 | tee $2")
    assert results(product(runs, command="sh run.sh {alpha} {out}"), THREE[:1]) == [0.5]
    assert Path("../my").read_text() == "precious"
    assert sorted(os.listdir("..")) == ["my", "my {work}"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{COMMAND} {{mu}}", r"unknown field in \{mu\}; its fields are \{alpha\}, \{seed\}"),
        (f"{COMMAND} {{alpha.real}}", "unknown field"),
        (f"{COMMAND} {{alpha:.1f}}", "unknown field"),
        (f"{COMMAND} {{}}", "unknown field"),
        (f"{COMMAND} {{alpha", "lone brace"),
        (f"{PYTHON} product.py {{seed}}", "alpha is free, but"),
        ("no-such-program {alpha}", "no-such-program: it is neither a file nor on the PATH"),
        ("product.py {alpha}", "make it executable"),
        (f"THREADS=1 {COMMAND}", "begin with env"),
        (f"{COMMAND} < in.cell", "without a shell"),
        (f"{COMMAND} 2>&1", "without a shell"),
        (f"{COMMAND} 'open", "cannot split"),
        (" ", "empty"),
    ],
)
def test_a_bad_command_is_refused_before_anything_is_done(command, cause):
    with pytest.raises(ValueError, match=cause):
        product("runs", command=command)
    assert os.listdir() == ["product.py"]


def test_jobs_run_at_once_and_their_data_keep_the_order_asked_for():
    # The first ends only after the third, which can start only in the place of the second.
    Path("wait.py").write_text("""
import os, sys, time
seed = sys.argv[2]
if seed == "3":
    assert os.path.exists("reported2")
for _ in range(3000):
    if seed != "1" or os.path.exists("reported3"):
        break
    time.sleep(0.01)
print(seed)
""")
    reported = []

    def report(line):
        reported.append(int(line.partition("seed=")[2][0]))
        Path(f"reported{reported[-1]}").touch()

    program = product(jobs=2, command=f"{PYTHON} wait.py {{alpha}} {{seed}}")
    assert results(program, [({"alpha": 0.5}, 0), *THREE, THREE[0]], report) == [0, 1, 2, 3, 1]
    assert reported == [0, 2, 3, 1]


def test_an_output_of_no_use_costs_one_run_which_other_options_can_use():
    with pytest.raises(RunFailed, match=r"cannot be used.*Its files are in .*runs/0001"):
        results(product("runs", 3, read=lambda path: int(path.read_text())))
    assert calls() == ["0.5 1"]
    assert results(product("runs")) == [0.5, 1, 1.5]
    assert len(calls()) == 3


def test_a_failed_run_is_reported_and_a_resumed_calibration_repeats_only_that():
    Path("fail2").touch()
    with pytest.raises(RunFailed, match=r"alpha=0\.5, seed=2 failed with exit status 1") as failure:
        results(product("runs"))
    assert str(failure.value).endswith("  98\n  99\n  lost  [2J atoms")
    assert "  89\n" not in str(failure.value)
    Path("fail2").unlink()
    reported = []
    assert results(product("runs"), THREE, reported.append) == [0.5, 1, 1.5]
    assert ["reused" in line for line in reported] == [True, False, False]
    assert results(product("runs"), [({"alpha": 0.500001}, 1)]) == [0.500001]
    assert calls() == ["0.5 1", "0.5 2", "0.5 2", "0.5 3", "0.500001 1"]
    assert "lost" in Path("runs/0002/stderr.txt").read_text()


def test_runs_under_way_are_finished_and_kept_when_another_fails():
    Path("fail1").touch()
    Path("fail2").touch()
    Path("late.py").write_text(f"""
import os, sys, time
for _ in range(3000):
    if sys.argv[2] in "01" or os.path.exists("warned"):
        break
    time.sleep(0.01)
{PRODUCT}""")
    command = COMMAND.replace("product.py", "late.py")

    def warned(message, **_):
        assert "seed=1 failed" in message
        Path("fail2").unlink()
        Path("warned").touch()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", warned)
        with pytest.raises(RunFailed, match="seed=1 failed"):
            results(product("runs", 2, command), [({"alpha": 0.5}, 0), *THREE])
    assert results(product("runs", 2, command), THREE[1:2]) == [1]
    assert calls() == ["0.5 0", "0.5 1", "0.5 2"]


@pytest.mark.parametrize(
    ("code", "fields", "cause"),
    [
        ("print('done')", "{out}", r"(?s)status 0, but wrote nothing to the file \{out\}.*done"),
        ("pass", "", "printed nothing"),
        ("print('many')", "", "(?s)cannot be used: could not convert.*many"),
        ("print('0.2', end='')", "", "no line end"),
        ("os.kill(os.getpid(), 9)", "", "ended by signal 9"),
        ("open(sys.argv[2], 'w').write('ERROR'); sys.exit(3)", "{out}", "(?s)status 3.*ERROR"),
        ("[open(sys.argv[2] + n, 'w') for n in '12']", "{out}", "several files.*output1, output2"),
    ],
)
def test_a_run_without_usable_output_names_the_cause(code, fields, cause):
    command = f"{PYTHON} -c {shlex.quote('import os, sys;' + code)} {{alpha}} {fields}"
    with pytest.raises(RunFailed, match=cause) as failure:
        results(product(command=command))
    (folder,) = Path.cwd().glob("jaxgran-runs-*/0*")
    assert f"Its files are in {folder}" in str(failure.value)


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


def test_a_budget_of_runs_is_kept_and_the_next_command_goes_on():
    with pytest.raises(OutOfRuns, match="leaves 3 run"):  # they could not be kept
        results(product(runs_left=2))
    with pytest.raises(OutOfRuns, match="leaves 1 run"):
        results(product("runs", 3, runs_left=2))
    assert len(calls()) == 2
    assert results(product("runs", runs_left=1)) == [0.5, 1, 1.5]


@posix
def test_a_run_that_takes_too_long_is_ended_and_not_kept():
    command = "sh -c 'echo $$; exec sleep 100' {alpha}"
    with pytest.raises(RunFailed, match=r"stopped after the 1 s of --run-timeout.*0001"):
        results(product("runs", command=command, seconds=1))
    assert not is_running(int(Path("runs/0001/stdout.txt").read_text()))
    assert not Path("runs/0001/finished.json").exists()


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


# A run with a grandchild that ignores SIGTERM, one in a session of its own, and an orphan.
FAMILY = """
import os, signal, sys, time
if sys.argv[2] == "0":
    sys.exit(print(0))
def sleep():
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(100)
    os._exit(0)
if not os.fork():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sleep()
if not os.fork():
    os.setsid()
    sleep()
if not os.fork():
    os._exit(0) if os.fork() else sleep()
signal.signal(signal.SIGTERM, lambda *_: (print(1, flush=True), os._exit(0)))
sleep()
"""
CALIBRATION = """
import signal, sys
from jaxgran.fitting.runner import children, program
signal.signal(signal.SIGINT, signal.default_int_handler)
children.GRACE_SECONDS = 0.2
simulator = program.Program(sys.argv[1], ["alpha"], print, sys.argv[2] or None, program.Limits(2))
simulator.run_all([({"alpha": 0.5}, seed) for seed in range(4)], print)
"""


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix
@pytest.mark.parametrize(("number", "runs"), [(signal.SIGINT, "runs"), (signal.SIGTERM, "")])
def test_a_signal_leaves_no_descendant_and_no_run_that_counts_as_finished(number, runs):
    Path("family.py").write_text(FAMILY)
    calibration = subprocess.Popen(
        [sys.executable, "-c", CALIBRATION, f"{PYTHON} family.py {{alpha}} {{seed}}", runs],
        env=os.environ | {"PYTHONPATH": str(Path(jaxgran.__file__).parents[1])},
        stderr=subprocess.DEVNULL,
    )
    deadline = time.monotonic() + 60
    while len(list(Path().glob("*.pid"))) < 8 and time.monotonic() < deadline:
        time.sleep(0.02)
    calibration.send_signal(number)
    assert calibration.wait(60) == -number
    pids = [int(path.stem) for path in Path().glob("*.pid")]
    assert len(pids) == 8
    assert not any(map(is_running, pids))
    assert len([*Path().glob("runs/*/finished.json")]) == bool(runs)  # the first alone
    assert not [*Path().glob("jaxgran-runs-*")]
