"""Names, arguments, commands, flags, JSON keys and stored formats are a promise.

`released_surface.json` is what programs may rely on. Never remove or change an entry of it.
`public_surface.json` is today's list, so that nothing becomes public by accident.
"""

import inspect
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import jaxgran as jg
from tests.gases import DATA, ROOT, close
from tests.surface import JSON_COMMANDS, LISTED, command_surface, json_keys, python_surface

RELEASED = json.loads((ROOT / "tests" / "released_surface.json").read_text("utf-8"))
TODAY = json.loads(LISTED.read_text("utf-8"))


def accepts_every_call(now, released):
    """Whether a signature only adds optional arguments, and moves no positional one."""
    # None is the Maxwellian closure for every gas and drive that the released default served.
    now, released = (
        text.replace("closure=None", "closure='maxwellian'") for text in (now, released)
    )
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
def test_released_json_keys_remain_and_new_ones_are_listed(command):
    keys = json_keys(command)
    assert set(RELEASED["json"][command]) <= set(keys)
    assert keys == TODAY["json"][command], "run python -m tests.surface"


def test_todays_names_and_flags_are_listed():
    assert python_surface() == TODAY["python"], "run python -m tests.surface"
    assert command_surface() == TODAY["commands"], "run python -m tests.surface"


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
assert not {"pandas", "xarray", "matplotlib", "zarr", "optax"} & set(sys.modules)
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
