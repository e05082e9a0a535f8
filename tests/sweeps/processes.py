"""Starting sweeps as real processes. A cluster is on 127.0.0.1, with a coordinator of our own."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

import jaxgran as jg
from tests.gases import close

GAS = ["--set", "kappa=0.3", "--chunk-size", "24"]
GRID = ["--over", "alpha=0.1:0.9:23", "--over", "beta=-0.9:0.9:67"]
LONG_GRID = ["--over", "alpha=0.1:0.9:300", "--over", "beta=-0.9:0.9:150"]
COMMAND = "from jaxgran.cli import main; main()"


def start(*arguments, code=COMMAND, devices=1, folder=None):
    environment = os.environ | {
        "XLA_FLAGS": f"--xla_force_host_platform_device_count={devices}",
        "PYTHONPATH": str(Path(jg.__file__).parents[1]),
    }
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=environment,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def start_sweep(out, *options, **how):
    return start("sweep", *GAS, "--out", out, *options, **how)


def finish(process, seconds=240):
    try:
        errors = process.communicate(timeout=seconds)[1]
    finally:
        process.kill()
    return process.returncode, errors


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def cluster(out, grid, first=None, second=None):
    """Two processes of the command, each started with its own arguments of `start`."""
    address = free_address().replace("127.0.0.1", "localhost")
    options = [*grid, "--coordinator", address, "--process-count", 2, "--process-index"]
    processes = [
        start_sweep(out, *options, k, **how or {}) for k, how in enumerate((first, second))
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def blocks_done(out):
    return len(list(out.glob("progress/checksum/[0-9]*")))


def hosts_of(process):
    """The addresses at which a process listens, and those to which it talks."""
    sockets = psutil.Process(process.pid).net_connections()
    return {end.ip.removeprefix("::ffff:") for s in sockets for end in (s.laddr, s.raddr) if end}


def assert_matches_one_device(path):
    found = xr.open_zarr(path).load()
    expected = jg.sweep(
        jg.Mixture(alpha=1, beta=0, kappa=0.3), {k: found[k].values for k in ("alpha", "beta")}
    )
    assert found.converged.all()
    close(found.theta, expected.theta, 1e-12)
    close(found.cooling_rate, expected.cooling_rate, 1e-12)
