import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxgran.cli import cache


@pytest.mark.parametrize(
    ("line", "shown"), [("--help", "sweep"), ("--version", "version"), ("fit --help", "--free")]
)
def test_help_waits_for_no_array_library(line, shown):
    command = [sys.executable, "-X", "importtime", "-m", "jaxgran", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert shown in done.stdout
    assert "click" in imported
    assert not {"jax", "numpy"} & imported


def start_state(folder):
    environment = {k: value for k, value in os.environ.items() if "COMPIL" not in k}
    line = "state --geometry smooth3 --set alpha=0.9"
    return subprocess.Popen(
        [sys.executable, "-m", "jaxgran", *line.split()],
        env=environment | {"JAXGRAN_CACHE": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.mark.slow
def test_two_commands_share_a_cache_and_a_damaged_one_heals(tmp_path):
    first, second = [run.communicate()[0] for run in (start_state(tmp_path), start_state(tmp_path))]
    assert "Cooling state" in first
    assert second == first
    largest = max(tmp_path.glob("compiled/*/*-cache"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert start_state(tmp_path).communicate()[0] == first
    assert largest.stat().st_size > 100


@pytest.fixture
def cache_settings(monkeypatch):
    """What `use_cache` tells JAX, for a value of the setting."""

    def settings(value):
        told = {}
        with monkeypatch.context() as patch:
            patch.setenv("JAXGRAN_CACHE", str(value))
            patch.setattr(cache, "_folder_in_use", lambda: None)
            patch.setattr(cache.jax.config, "update", told.__setitem__)
            cache.use_cache()
        return told

    return settings


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_the_cache_is_private_or_else_unused(tmp_path, cache_settings):
    folder = Path(cache_settings(tmp_path)["jax_compilation_cache_dir"])
    assert folder.parent == tmp_path / "compiled"
    assert folder.parent.stat().st_mode & 0o777 == 0o700
    folder.parent.chmod(0o777)
    assert not cache_settings(tmp_path)
    (tmp_path / "file").touch()
    assert not cache_settings(tmp_path / "file")
    assert not cache_settings("off")


def test_the_oldest_entries_go_first_and_other_files_stay(tmp_path):
    (tmp_path / "cpu").mkdir()
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes.txt"]):
        (tmp_path / "cpu" / name).write_bytes(bytes(100))
        os.utime(tmp_path / "cpu" / name, (1000 - age, 1000 - age))
    cache.prune(tmp_path, 250)
    assert sorted(os.listdir(tmp_path / "cpu")) == ["middle-cache", "new-cache", "notes.txt"]
