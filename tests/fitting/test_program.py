import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import jaxgran
from jaxgran.fitting.program import Program, RunFailed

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
THREE = [({"alpha": 0.5}, seed) for seed in (1, 2, 3)]


def number(path):
    return float(path.read_text())


def calls():
    return Path("calls").read_text().splitlines()


def product(runs=None, jobs=1, command=COMMAND):
    return Program(command, ["alpha"], number, runs, jobs)


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    (folder := tmp_path / "my {work}").mkdir()
    (folder / "product.py").write_text(PRODUCT)
    monkeypatch.chdir(folder)


def test_a_run_gets_its_values_and_leaves_nothing_behind():
    assert product()({"alpha": np.float64(0.123456)}, np.int32(2)) == 0.246912
    assert product(command=f"env A=1 {COMMAND}.csv")({"alpha": 200.0}, 3) == 600
    assert calls() == ["0.123456 2", "200 3"]
    assert sorted(os.listdir()) == ["calls", "product.py"]


def test_words_reach_the_program_as_written_and_it_may_print_its_output():
    Path("echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    command = f"{PYTHON} echo.py 'a {{alpha}}' --e={{alpha}} {{{{seed}}}} $HOME * 'x;y'"
    program = Program(command, ["alpha"], lambda path: json.loads(path.read_text()))
    assert program({"alpha": -1e-7}, 1) == ["a -1e-07", "--e=-1e-07", "{seed}", "$HOME", "*", "x;y"]
    assert not program.takes_seed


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


def test_bad_values_and_jobs_are_refused_before_any_run():
    for values in ({"alpha": np.nan}, {"beta": 0.5}):
        with pytest.raises(ValueError, match="a finite value for each of alpha"):
            product().run_all([*THREE, (values, 1)])
    with pytest.raises(ValueError, match="jobs must be 1 or more"):
        product(jobs=0)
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

    def report(run):
        reported.append(run.seed)
        Path(f"reported{run.seed}").touch()

    program = product(jobs=2, command=f"{PYTHON} wait.py {{alpha}} {{seed}}")
    assert program.run_all([*THREE, THREE[0]], report) == [1, 2, 3, 1]
    assert reported == [2, 3, 1]


def test_a_failed_run_is_reported_and_a_resumed_calibration_repeats_only_that():
    Path("fail2").touch()
    with pytest.raises(RunFailed, match=r"alpha=0\.5, seed=2 failed with exit status 1") as failure:
        product("runs").run_all(THREE)
    assert str(failure.value).endswith("  98\n  99\n  lost  [2J atoms")
    assert "  89\n" not in str(failure.value)
    Path("fail2").unlink()
    reported = []
    assert product("runs").run_all(THREE, reported.append) == [0.5, 1, 1.5]
    assert [run.seconds is None for run in reported] == [True, False, False]
    assert product("runs")({"alpha": 0.500001}, 1) == 0.500001
    assert calls() == ["0.5 1", "0.5 2", "0.5 2", "0.5 3", "0.500001 1"]
    assert "lost" in Path("runs/0002/stderr.txt").read_text()


def test_runs_under_way_are_finished_and_kept_when_another_fails():
    Path("fail1").touch()
    Path("fail2").touch()
    Path("late.py").write_text(f"""
import os, sys, time
for _ in range(3000):
    if sys.argv[2] == "1" or os.path.exists("warned"):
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
            product("runs", 2, command).run_all(THREE)
    assert product("runs", 2, command)(*THREE[1]) == 1
    assert calls() == ["0.5 1", "0.5 2"]


@pytest.mark.parametrize(
    ("code", "fields", "cause"),
    [
        ("print('done')", "{out}", r"(?s)status 0, but wrote nothing to the file \{out\}.*done"),
        ("pass", "", "printed nothing"),
        ("print('many')", "", "(?s)cannot read the output.*could not convert.*many"),
        ("os.kill(os.getpid(), 9)", "", "ended by signal 9"),
        ("open(sys.argv[2], 'w').write('ERROR'); sys.exit(3)", "{out}", "(?s)status 3.*ERROR"),
        ("[open(sys.argv[2] + n, 'w') for n in '12']", "{out}", "several files.*output1, output2"),
    ],
)
def test_a_run_without_usable_output_names_the_cause(code, fields, cause):
    command = f"{PYTHON} -c {shlex.quote('import os, sys;' + code)} {{alpha}} {fields}"
    with pytest.raises(RunFailed, match=cause):
        product(command=command)(*THREE[0])


def test_a_kept_run_that_was_damaged_is_made_again():
    product("runs").run_all(THREE)
    Path("runs/0001/output").write_text("0.")
    Path("runs/0002/finished.json").write_text('{"outp')
    assert product("runs").run_all(THREE) == [0.5, 1, 1.5]
    assert calls()[3:] == ["0.5 1", "0.5 2"]


def test_a_folder_that_holds_anything_else_is_refused_and_left_alone():
    product("runs")(*THREE[0])
    before = sorted(Path().rglob("*"))
    with pytest.raises(ValueError, match="the runs of another command"):
        product("runs", command=f"env {COMMAND}")
    with pytest.raises(ValueError, match="holds other files"):
        product(".")
    with pytest.raises(ValueError, match="it is a file"):
        product("calls")
    Path("product.py").write_text(PRODUCT.replace("*", "+"))
    with pytest.raises(ValueError, match=r"product\.py is not as it was"):
        product("runs")
    Path("runs/runs.json").write_text('{"format": "jaxgran-runs", "format_version": 2}')
    with pytest.raises(ValueError, match="format version 2"):
        product("runs")
    assert sorted(Path().rglob("*")) == before


def test_a_file_that_the_command_names_and_writes_is_no_input():
    Path("product.py").write_text(PRODUCT.replace("[1:]", "[1:4]"))
    Path("calls").touch()
    os.utime("calls", (0, 0))
    for runs in (THREE[:1], THREE):
        product("runs", command=f"{COMMAND} --log=calls").run_all(runs)
    assert len(calls()) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="the sample's program is POSIX's")
def test_a_folder_of_version_1_resumes():
    shutil.copytree(SAMPLE, "runs")
    reported = []
    program = product("runs", command="echo {alpha}{seed}")
    assert program.run_all([({"alpha": 0.85}, 7)], reported.append) == [0.857]
    assert reported[0].seconds is None


# A run with a grandchild that ignores SIGTERM, one in a session of its own, and an orphan.
FAMILY = """
import os, signal, time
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
from jaxgran.fitting import children, program
signal.signal(signal.SIGINT, signal.default_int_handler)
children.GRACE_SECONDS = 0.2
simulator = program.Program(sys.argv[1], ["alpha"], print, sys.argv[2] or None, jobs=2)
simulator.run_all([({"alpha": 0.5}, seed) for seed in range(3)])
"""


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "runs"), [(signal.SIGINT, "runs"), (signal.SIGTERM, "")])
def test_a_signal_leaves_no_descendant_and_no_run_that_counts_as_finished(number, runs):
    Path("family.py").write_text(FAMILY)
    calibration = subprocess.Popen(
        [sys.executable, "-c", CALIBRATION, f"{PYTHON} family.py {{alpha}}", runs],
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
    assert not [*Path().glob("runs/*/finished.json"), *Path().glob("jaxgran-runs-*")]
