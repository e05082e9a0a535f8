"""Real processes: several devices, two hosts on loopback, and a kill."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import jaxgran as jg
from tests.gases import close

GAS = ["--set", "kappa=0.3", "--chunk-size", "24"]
GRID = ["--over", "alpha=0.1:0.9:23", "--over", "beta=-0.9:0.9:67"]


def start(out, *options, devices=1):
    command = [sys.executable, "-m", "jaxgran", "sweep", *GAS, "--out", str(out), *options]
    environment = os.environ | {"XLA_FLAGS": f"--xla_force_host_platform_device_count={devices}"}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        errors = process.communicate(timeout=240)[1]
    finally:
        process.kill()
    return process.returncode, errors


def assert_matches_one_device(path):
    found = xr.open_zarr(path).load()
    expected = jg.sweep(
        jg.Mixture(alpha=1, beta=0, kappa=0.3), {k: found[k].values for k in ("alpha", "beta")}
    )
    assert found.converged.all()
    close(found.theta, expected.theta, 1e-12)
    close(found.cooling_rate, expected.cooling_rate, 1e-12)


def test_four_devices_on_a_grid_that_they_do_not_divide(tmp_path):
    status, errors = finish(start(tmp_path / "map.zarr", *GRID, devices=4))
    assert status == 0, errors
    assert_matches_one_device(tmp_path / "map.zarr")


def cluster(out):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    options = [*GRID, "--distributed", "--coordinator", address, "--process-count", "2"]
    return [finish(p) for p in [start(out, *options, "--process-index", str(k)) for k in (0, 1)]]


def test_two_processes_share_one_store(tmp_path):
    results = cluster(tmp_path / "map.zarr")
    assert [status for status, _ in results] == [0, 0], results
    assert_matches_one_device(tmp_path / "map.zarr")


@pytest.mark.slow
def test_a_failure_on_one_process_stops_both(tmp_path):
    (first, first_errors), (second, second_errors) = cluster(tmp_path / "absent" / "map.zarr")
    assert first == second == 2
    assert "does not exist" in first_errors
    assert "other process" in second_errors


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    out, grid = (
        tmp_path / "map.zarr",
        ["--over", "alpha=0.1:0.9:300", "--over", "beta=-0.9:0.9:150"],
    )
    process, deadline = start(out, *grid), time.monotonic() + 120
    while not (out / "progress" / "checksum" / "5").exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    process.kill()
    finish(process)
    assert 0 < np.mean(xr.open_zarr(out).converged.values) < 1
    assert finish(start(out, *grid))[0] == 0
    assert_matches_one_device(out)


def test_many_species_on_many_devices_do_not_deadlock(tmp_path):
    options = ["--set", "mass=1,2,3,4,5", "--chunk-size", "4096", "--wrt", "alpha"]
    grid = ["--over", "alpha=0.5:1:201", "--over", "beta=-0.9:1:191"]
    status, errors = finish(start(tmp_path / "map.zarr", *options, *grid, devices=4))
    assert status == 0, errors
    assert xr.open_zarr(tmp_path / "map.zarr").converged.all()
