"""Real processes: several devices, two hosts on loopback, signals and deaths."""

import shutil
import signal
import time

import jax
import numpy as np
import pytest
import xarray as xr

import jaxgran as jg
from jaxgran.cli.cluster import Place, _arguments
from tests.sweeps.processes import (
    COMMAND,
    GRID,
    LONG_GRID,
    assert_matches_one_device,
    blocks_done,
    cluster,
    finish,
    free_address,
    hosts_of,
    start,
    start_sweep,
    wait_until,
)

# A process is then given up after three seconds of silence, and not a minute.
QUICK_BEATS = "import jaxgran.sweeps.processes as p; p.BEAT_SECONDS = 0.1\n"
# The process takes blocks, says so in the file `held`, and writes none before `release` exists.
HELD = """
import pathlib, time
from jaxgran.sweeps.store import Store
write = Store.write
def held(*arguments):
    pathlib.Path("held").touch()
    while not pathlib.Path("release").exists():
        time.sleep(0.02)
    write(*arguments)
Store.write = held
"""


def held_in(folder):
    folder.mkdir()
    return {"code": QUICK_BEATS + HELD + COMMAND, "folder": folder}


@pytest.mark.parametrize(
    ("host", "bound"),
    [
        ("localhost", "127.0.0.1:8476"),
        ("LocalHost.", "127.0.0.1:8476"),
        ("127.0.0.2", "127.0.0.2:8476"),
        ("[::1]", "[::1]:8476"),
        ("node1", None),
    ],
)
def test_a_coordinator_on_loopback_listens_nowhere_else(host, bound):
    arguments = _arguments(Place(f"{host}:8476", 2, 0))
    assert arguments["coordinator_bind_address"] == bound
    assert arguments["coordinator_address"] == (bound or "node1:8476")


@pytest.mark.parametrize("name", ["map.zarr", "map.nc"])
def test_a_host_of_a_pod_without_a_coordinator_is_told_so(tmp_path, monkeypatch, name):
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    with pytest.raises(ValueError, match=r"one of 4 processes.*jax\.distributed\.initialize"):
        jg.sweep(jg.Mixture(alpha=0.9, beta=0), {"beta": [0.0]}, out=tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_processes_with_one_and_three_devices_share_a_store_on_loopback(tmp_path):
    out, folders = tmp_path / "map.zarr", (tmp_path / "first", tmp_path / "second")
    first, second = held_in(folders[0]), held_in(folders[1]) | {"devices": 3}
    with cluster(out, GRID, first, second) as processes:
        wait_until(lambda: all((folder / "held").exists() for folder in folders))
        assert [hosts_of(process) for process in processes] == [{"127.0.0.1"}] * 2
        for folder in folders:
            (folder / "release").touch()
        results = [finish(process) for process in processes]
    assert [status for status, _ in results] == [0, 0], results
    assert_matches_one_device(out)
    assert not list(out.glob(".mark*"))


@pytest.mark.slow
def test_four_devices_on_a_grid_that_they_do_not_divide(tmp_path):
    status, errors = finish(start_sweep(tmp_path / "map.zarr", *GRID, devices=4))
    assert status == 0, errors
    assert_matches_one_device(tmp_path / "map.zarr")


@pytest.mark.slow
def test_many_species_on_many_devices_do_not_deadlock(tmp_path):
    options = ["--set", "mass=1,2,3,4,5", "--chunk-size", "4096", "--wrt", "alpha"]
    grid = ["--over", "alpha=0.5:1:201", "--over", "beta=-0.9:1:191"]
    status, errors = finish(start_sweep(tmp_path / "map.zarr", *options, *grid, devices=4))
    assert status == 0, errors
    assert xr.open_zarr(tmp_path / "map.zarr").converged.all()


@pytest.mark.slow
def test_a_failure_on_one_process_stops_both_and_both_say_why(tmp_path):
    with cluster(tmp_path / "absent" / "map.zarr", GRID) as processes:
        (first, first_errors), (second, second_errors) = map(finish, processes)
    assert first == second == 2
    assert "does not exist" in first_errors
    assert "another process, number 0" in second_errors
    assert "does not exist" in second_errors


@pytest.mark.slow
def test_without_a_shared_file_system_both_name_that_cause(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    second.mkdir()
    for _ in ("the second sees nothing", "it sees a copy of its own"):
        with cluster("map.zarr", GRID, {"folder": first}, {"folder": second}) as processes:
            for status, errors in map(finish, processes):
                assert status == 2
                assert "a file system that all processes share" in errors
        assert blocks_done(first / "map.zarr") == blocks_done(second / "map.zarr") == 0
        shutil.copytree(first / "map.zarr", second / "map.zarr", dirs_exist_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("partner", ["is slow", "dies"])
def test_an_early_process_waits_for_a_slow_partner_but_not_for_a_dead_one(tmp_path, partner):
    out, early, late = tmp_path / "map.zarr", tmp_path / "early", tmp_path / "late"
    with cluster(out, GRID, held_in(early), held_in(late)) as (first, second):
        wait_until((late / "held").exists)
        (early / "release").touch()
        wait_until(lambda: blocks_done(out) == 10)  # of 12: the partner holds two
        time.sleep(6)  # twice the silence after which a process counts as dead
        assert first.poll() is None
        if partner == "is slow":
            (late / "release").touch()
            assert [finish(process)[0] for process in (first, second)] == [0, 0]
        else:
            second.kill()
            status, errors = finish(first, seconds=60)
            assert status == 2
            assert "process 1 of the sweep has died" in errors
            assert finish(start_sweep(out, *GRID))[0] == 0
    assert_matches_one_device(out)


@pytest.mark.slow
def test_a_process_whose_coordinator_died_says_so_and_exits(tmp_path):
    first, second = held_in(tmp_path / "first"), held_in(tmp_path / "second")
    with cluster(tmp_path / "map.zarr", GRID, first, second) as (coordinator, other):
        wait_until((tmp_path / "second" / "held").exists)
        coordinator.kill()
        status, errors = finish(other, seconds=150)
    assert status != 0
    assert "another task died" in errors  # JAX's own words


@pytest.mark.slow
def test_sigterm_stops_a_cluster_and_its_store_resumes_alone(tmp_path):
    out = tmp_path / "map.zarr"
    with cluster(out, LONG_GRID) as (first, second):
        wait_until(lambda: blocks_done(out) > 5)
        for process in (second, first):
            process.terminate()
        assert [finish(process, 30)[0] for process in (first, second)] == [-signal.SIGTERM] * 2
    assert 0 < np.mean(xr.open_zarr(out).converged.values) < 1
    assert finish(start_sweep(out, *LONG_GRID))[0] == 0
    assert_matches_one_device(out)


@pytest.mark.slow
def test_sigterm_stops_a_python_program_that_joined_the_cluster_itself(tmp_path):
    program = """
import sys, jax, jaxgran as jg
jax.config.update("jax_cpu_collectives_implementation", None)
jax.distributed.initialize(
    sys.argv[1], 1, 0, cluster_detection_method="deactivate", coordinator_bind_address=sys.argv[1]
)
jg.sweep(jg.Mixture(alpha=0.9, beta=0), {"beta": [0.0]}, out="map.zarr")
"""
    process = start(free_address(), code=HELD + program, folder=tmp_path)
    try:
        wait_until((tmp_path / "held").exists)
    finally:
        process.terminate()
    assert finish(process, 30)[0] == -signal.SIGTERM


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    process = start_sweep(out := tmp_path / "map.zarr", *LONG_GRID)
    try:
        wait_until(lambda: blocks_done(out) > 5)
    finally:
        process.kill()
    finish(process)
    assert 0 < np.mean(xr.open_zarr(out).converged.values) < 1
    assert finish(start_sweep(out, *LONG_GRID))[0] == 0
    assert_matches_one_device(out)
