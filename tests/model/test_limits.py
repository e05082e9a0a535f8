import json
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import psutil
import pytest

import jaxgran as jg
from jaxgran.model import limits

GAS = "--set alpha=0.9 --set beta=0"
BEYOND_CLOSURE = f"--closure gaussian-sum --set mass={','.join(['1'] * 33)}"
COMMANDS = {
    f"state {GAS} {BEYOND_CLOSURE}": "at most 32 species; got 33",
    f"evolve {GAS} {BEYOND_CLOSURE} --start Ttr=1,Trot=0 --time 1": "at most 32 species",
    f"sweep {GAS} {BEYOND_CLOSURE} --over kappa=0.4 --out map.zarr": "at most 32 species",
    "fit wide.csv": "10,000",
    f"state {GAS} --set mass={','.join(['1'] * 5000)}": "at most 4,000 species",
    f"state {GAS} --set mass_1000000000=2": "at most 4,000 species",
    f"sweep {GAS} --over mass_5000=1,2 --out map.nc": "at most 4,000 species",
    f"simulate {GAS} --particles 10000000000": "at most 1,000,000,000",
    f"sweep {GAS} --over kappa=0.1:0.4:1e10 --out map.zarr": "kappa has 10,000,000,000",
    f"sweep {GAS} --over mass=1:2:3e8 --over chi=1:2:3e8 --out map.zarr": "a grid may have at most",
}
CALLS = {
    "jg.fit(many, {'theta_1': [1]}, 'beta', closure='gaussian-sum')": "at most 32 species",
    "jg.Mixture(alpha=0.9, beta=0, mass=np.ones(10**6))": "at most 4,000 species",
    "jg.simulate(gas, key=jax.random.key(0), particles=1e12)": "at most 1,000,000,000",
    "jg.sweep(gas, {'mass': range(1, 10**30)})": "an axis may have at most",
    "jg.sweep(gas, dict.fromkeys(['mass', 'chi'], range(1, 10**9)))": "a grid may have at most",
}
# The caps are set once JAX has started, whose threads reserve much address space.
CAPPED = """
import json, resource, sys, time, jax, numpy as np, psutil, jaxgran as jg
from click.testing import CliRunner
from jaxgran.cli.app import commands
gas = jg.Mixture(alpha=0.9, beta=0)
many = jg.Mixture(alpha=0.9, beta=0, mass=np.ones(33))
jax.random.key(0)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 15,) * 2)
lines, calls = json.load(sys.stdin)
said = [CliRunner().invoke(commands, line.split()).stderr for line in lines]
for call in calls:
    try:
        eval(call)
    except ValueError as error:
        said.append(str(error))
print(json.dumps(said))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory and time")
def test_too_much_is_refused_within_a_gigabyte_and_seconds(tmp_path):
    wide = tmp_path / "wide.csv"
    wide.write_text(",".join(f"c{k}" for k in range(200_000)) + "\n" + "1," * 199_999 + "1\n")
    run = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps([list(COMMANDS), list(CALLS)]),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr
    for said, expected in zip(json.loads(run.stdout), (COMMANDS | CALLS).values(), strict=True):
        assert expected in said
    assert list(tmp_path.iterdir()) == [wide]


def test_what_exceeds_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    gas = jg.Mixture(alpha=0.9, beta=0)
    with pytest.raises(ValueError, match=r"1,000,000 particles needs 0.2 GB, and 0.1 GB"):
        jg.simulate(gas, key=jax.random.key(0), particles=10**6)
    with pytest.raises(ValueError, match="use shorter axes"):
        jg.sweep(gas, {"mass": np.broadcast_to(1.0, 10**7)})


def test_the_limits_themselves_are_allowed():
    assert jg.WhiteNoise(np.ones(4000)).power.shape == (4000,)
    limits.check_grid({"alpha": 10**6, "beta": 10**6})
    limits.check_closure_species(32, "gaussian-sum")
