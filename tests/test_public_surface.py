"""Names, arguments, commands, flags, JSON keys and stored formats are a promise.

Add to `public_surface.json` when the surface grows. Never remove or change an entry.
"""

import dataclasses
import inspect
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from tests.gases import DATA, EXAMPLES, ROOT, close

PROMISED = json.loads((ROOT / "tests" / "public_surface.json").read_text("utf-8"))
BUILT_BY_USERS = ("Mixture", "State", "WhiteNoise", "Velocities", "PairState")
GAS = ["--set", "alpha=0.9", "--set", "beta=0"]
JSON_COMMANDS = {
    "fit": [str(EXAMPLES / "driven_disks.csv"), "--geometry", "disks"],
    "state": [*GAS, "--wrt", "beta"],
    "simulate": GAS,
}


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def describe(thing):
    if not inspect.isclass(thing):
        return signature(thing) if callable(thing) else type(thing).__name__
    fields = (
        [f.name for f in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else thing._fields
    )
    own = {name: getattr(thing, name) for name in dir(thing) if name not in (*fields, *dir(tuple))}
    members = [name + (signature(value) if callable(value) else "") for name, value in own.items()]
    members = sorted(name for name in (*fields, *members) if not name.startswith("_"))
    return [signature(thing.__init__ if dataclasses.is_dataclass(thing) else thing)] * (
        thing.__name__ in BUILT_BY_USERS
    ) + members


def python_surface():
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in (jg, jg.theory, jg.plot)
        for name in module.__all__
    }


def command_surface():
    return {
        name: [option for p in command.params for option in p.opts]
        for name, command in commands.commands.items()
    }


def json_keys(command):
    return list(
        json.loads(
            CliRunner().invoke(commands, [command, *JSON_COMMANDS[command], "--json"]).stdout
        )
    )


def test_python_names_and_arguments():
    assert python_surface() == PROMISED["python"]


def test_commands_and_flags():
    assert command_surface() == PROMISED["commands"]


@pytest.mark.parametrize("command", JSON_COMMANDS)
def test_json_keys(command):
    assert json_keys(command) == PROMISED["json"][command]


def test_a_version_1_store_opens_and_resumes(tmp_path):
    path = shutil.copytree(DATA / "formats" / "sweep_v1.zarr", tmp_path / "map.zarr")
    beta = np.array([-0.5, 0, 0.5])
    expected = 0.4 * (1 + beta) / (1.8 - beta)
    close(xr.open_zarr(path).theta[:, 0], expected)
    (path / "theta" / "0.0").unlink()
    resumed = jg.sweep(jg.Mixture(alpha=0.9, beta=0), {"beta": beta}, jg.WhiteNoise(), out=path)
    close(resumed.theta[:, 0], expected)


def test_a_version_1_fit_gives_its_gas_back():
    document = json.loads((DATA / "formats" / "fit_v1.json").read_text("utf-8"))
    gas, drive = jg.Mixture(**document["gas"]), jg.WhiteNoise(**document["drive"])
    close(jg.homogeneous_state(gas, drive).theta, 0.1818, 1e-3)


def test_importing_is_light_and_changes_nothing():
    code = """
import sys, jax, jaxgran
assert not {"pandas", "xarray", "matplotlib", "diffrax", "zarr", "optax"} & set(sys.modules)
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
