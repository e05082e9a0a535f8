import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import jaxgran
from jaxgran.fitting.runner.program import OutOfRuns, RunFailed

from .stand_in import COMMAND, PRODUCT, PYTHON, THREE, calls, posix, product, results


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
