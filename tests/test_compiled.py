import dataclasses
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgran import compiled as keeping
from jaxgran.compiled import Compiled, compiled


@dataclasses.dataclass(frozen=True)
class Power:
    exponent: float


class Term(eqx.Module):
    x: Any
    power: Any = eqx.field(static=True, default=Power(2))


class Answer(NamedTuple):
    term: Term
    extras: dict


def polynomial(term, factor=1, *, offset=None):
    value = factor * term.x**term.power.exponent + (0 if offset is None else offset)
    return Answer(Term(value, term.power), {"none": None, "one": jnp.ones(())})


def through_the_host(x):
    return jax.pure_callback(np.negative, x, x)


def fresh(**options):
    """The function as a new process has it, with no executable in memory."""
    return compiled(static_argnames="factor", **options)(polynomial)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping, "_LIBRARIES", (*keeping._LIBRARIES, "tests"))
    monkeypatch.setattr(keeping, "_source_is_as_imported", lambda: True)
    keeping.keep_in(tmp_path)
    yield tmp_path
    keeping.keep_in(None)


def test_a_kept_executable_gives_the_whole_result_without_compiling(folder, monkeypatch):
    fresh()(Term(np.array([1.0, 2.0])), 3, offset=1.0)
    monkeypatch.delattr(Compiled, "_compile")
    term, extras = fresh()(Term(jnp.array([3.0, 4.0])), 3, offset=2.0)
    assert term.x.tolist() == [29, 50]
    assert term.power == Power(2)
    assert extras == {"none": None, "one": 1}
    assert not term.x.committed


def test_threads_share_one_compilation(folder, monkeypatch):
    function, stored = fresh(), []
    monkeypatch.setattr(keeping, "_store", lambda path, *_: stored.append(path))

    def square(x):
        with jax.default_device(jax.devices()[0]):
            return function(Term(x)).term.x

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(square, [1.0, 2.0, 3.0, 4.0])) == [1, 4, 9, 16]
    assert len(stored) == 1


def test_whatever_changes_the_program_changes_the_entry(folder, monkeypatch):
    two = np.float64(2)
    assert fresh()(Term(two)).term.x == 4
    assert fresh()(Term(two), 5).term.x == 20
    assert fresh()(Term(two), factor=6).term.x == 24
    assert fresh()(Term(two, Power(3))).term.x == 8
    assert fresh()(Term(two), offset=two).term.x == 6
    assert fresh()(Term(np.full(1, two))).term.x.shape == (1,)
    assert fresh()(Term(np.float32(2))).term.x.dtype == np.float32
    assert fresh()(Term(2.0)).term.x.weak_type
    assert fresh()(Term(np.int64(2)), 5).term.x.dtype == np.int64
    assert fresh()(Term(np.int64(2)), 5.0).term.x.dtype == np.float64
    function = fresh()
    assert function(Term(np.float32(2))).extras["one"].dtype == np.float64
    with jax.enable_x64(False):
        assert function(Term(np.float32(2))).extras["one"].dtype == np.float32
    assert len(os.listdir(folder)) == 11
    fresh(compiler_options={"xla_backend_optimization_level": 0})(Term(two))
    monkeypatch.setenv("EQX_ON_ERROR", "nan")
    fresh()(Term(two))
    assert len(os.listdir(folder)) == 13


def test_a_static_tree_structure_is_described_down_to_its_static_fields():
    from jaxgran import Mixture

    gases = [Mixture(alpha=0.9, beta=0, geometry=name) for name in ("disks", "spheres", "disks")]
    disks, spheres, again = (keeping._describe(jax.tree.structure(gas)) for gas in gases)
    assert disks == again != spheres


def test_what_has_no_exact_description_is_not_kept(folder):
    class Opaque:
        exponent = 3

    @dataclasses.dataclass(frozen=True)
    class Local:
        exponent: int

    assert fresh()(Term(2.0, Opaque())).term.x == 8
    assert fresh()(Term(2.0, Local(4))).term.x == 16
    assert [compiled(lambda x, k=k: k * x)(1.0) for k in (2, 3)] == [2, 3]
    assert compiled(through_the_host)(jnp.ones(())) == -1
    assert fresh()(Term(jax.device_put(3.0, jax.devices()[0]))).term.x == 9
    assert not os.listdir(folder)


def test_under_a_transformation_it_is_jit(folder):
    function = fresh()
    assert jax.grad(lambda x: function(Term(x)).term.x)(3.0) == 6
    assert jax.vmap(lambda x: function(Term(x), 2).term.x)(jnp.arange(3.0)).tolist() == [0, 2, 8]
    assert "polynomial" in str(jax.make_jaxpr(lambda: function(Term(3.0)))())
    with pytest.raises(TypeError, match="abstract array"):
        function(Term("three"))
    assert not os.listdir(folder)


def test_a_damaged_or_foreign_entry_is_replaced(folder):
    fresh()(Term(2.0), 7)
    (other,) = folder.iterdir()
    fresh()(Term(2.0))
    (entry,) = set(folder.iterdir()) - {other}
    sound = entry.read_bytes()
    flipped = bytearray(sound)
    flipped[len(sound) // 2] ^= 1
    for content in (b"", sound[:-1], bytes(flipped), other.read_bytes()):
        entry.write_bytes(content)
        assert fresh()(Term(2.0)).term.x == 4
        assert entry.read_bytes() != content
    shutil.rmtree(folder)
    assert fresh()(Term(2.0)).term.x == 4


SOLVER = """
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import jax
import numpy as np
from .compiled import compiled, keep_in

HERE = Path(__file__).parent

@compiled
def solve(matrix):
    print("traced")
    return jax.numpy.linalg.solve(matrix, np.full(2, float((HERE / "data.txt").read_text())))

jax.config.update("jax_compilation_cache_dir", "cache")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
keep_in(Path("cache"))
if "edit" in sys.argv:
    (HERE / "data.txt").write_text("12")
print(solve(np.diag([2.0, 4.0])))
"""


@pytest.mark.slow
def test_a_later_process_does_not_trace_until_a_file_of_the_package_changes(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name in ("compiled.py", "files.py", "language.py"):
        shutil.copy(Path(keeping.__file__).with_name(name), package)
    (package / "solver.py").write_text(SOLVER)

    def run(data, *arguments):
        (package / "data.txt").write_text(data)
        for path in package.iterdir():
            os.utime(path, (0, 0))
        command = [sys.executable, "-c", "import toy.solver", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()

    def entries():
        return list(tmp_path.glob("cache/solve-*"))

    assert run("4") == ["traced", "[2. 1.]"]
    # Made again while JAX's own cache is warm, the entry must still hold its machine code.
    entries()[0].unlink()
    assert run("4") == ["traced", "[2. 1.]"]
    assert run("4") == ["[2. 1.]"]
    assert run("8") == ["traced", "[4. 2.]"]
    assert run("8", "edit") == ["traced", "[6. 3.]"]
    assert len(entries()) == 2
