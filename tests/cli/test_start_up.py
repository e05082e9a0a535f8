import subprocess
import sys

import pytest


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
