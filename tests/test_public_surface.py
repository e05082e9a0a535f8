"""Names, arguments, commands, flags, JSON keys and stored formats are a promise.

`released_surface.json` is what programs may rely on. Never remove or change an entry of it.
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

RELEASED = json.loads((ROOT / "tests" / "released_surface.json").read_text("utf-8"))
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
        name: [option for p in commands.get_command(None, name).params for option in p.opts]
        for name in commands.list_commands(None)
    }


def json_keys(command):
    return list(
        json.loads(
            CliRunner().invoke(commands, [command, *JSON_COMMANDS[command], "--json"]).stdout
        )
    )


def accepts_every_call(now, released):
    """Whether a signature only adds optional arguments, and moves no positional one."""
    new, old = (inspect.signature(eval(f"lambda {text[1:-1]}: 0")) for text in (now, released))
    positional = [
        [p for p in each.parameters.values() if p.kind != p.KEYWORD_ONLY] for each in (new, old)
    ]
    added = [p for name, p in new.parameters.items() if name not in old.parameters]
    return (
        all(new.parameters.get(name) == p for name, p in old.parameters.items())
        and positional[0][: len(positional[1])] == positional[1]
        and all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in added)
    )


def keeps(now, released):
    """Whether a name, with its signature if it has one, still serves as it did."""
    (name, *call), (old_name, *old_call) = now.partition("("), released.partition("(")
    if name != old_name or now == released:
        return now == released
    return accepts_every_call("".join(call), "".join(old_call))


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("f(a, b=1, c=2, *, k=0, m=1)", True),
        ("f(a, c=2, b=1, *, k=0)", False),
        ("f(a, b=2, *, k=0)", False),
        ("f(a, b=1, *, k=0, m)", False),
        ("f(a, b=1)", False),
        ("g(a, b=1, *, k=0)", False),
    ],
)
def test_what_counts_as_a_break(now, kept):
    assert keeps(now, "f(a, b=1, *, k=0)") == kept


def test_released_names_and_arguments_remain():
    surface = python_surface()
    for name, released in RELEASED["python"].items():
        now = np.atleast_1d(surface[name])
        for entry in np.atleast_1d(released):
            assert any(keeps(member, entry) for member in now), f"{name}: {entry}"


def test_released_commands_and_flags_remain():
    surface = command_surface()
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= set(surface[name])


@pytest.mark.parametrize("command", JSON_COMMANDS)
def test_released_json_keys_remain(command):
    assert set(RELEASED["json"][command]) <= set(json_keys(command))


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
jaxgran.homogeneous_state, jaxgran.evolve, jaxgran.sweep, jaxgran.simulate, jaxgran.measure
assert not {"pandas", "xarray", "matplotlib", "diffrax", "zarr", "optax"} & set(sys.modules)
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
