import json

import numpy as np
import pytest
import xarray as xr

import jaxgran as jg
from jaxgran.sweeps.blocks import BlockSolver
from jaxgran.sweeps.plan import FORMAT_VERSION
from jaxgran.sweeps.store import Store
from tests.gases import close

GAS = jg.Mixture(alpha=0.9, beta=0)
GRID = {"alpha": np.linspace(0.1, 0.9, 21), "beta": np.linspace(-0.9, 0.9, 100)}


def run(out, gas=GAS, over=GRID, **options):
    return jg.sweep(gas, over, out=out, **{"wrt": "beta", "chunk_size": 64} | options)


def contents(path):
    return {
        str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()
    }


@pytest.fixture
def solved_blocks(monkeypatch):
    calls, solve = [], BlockSolver.solve
    monkeypatch.setattr(BlockSolver, "solve", lambda *args: calls.append(1) or solve(*args))
    return calls


def test_a_store_holds_what_memory_does(tmp_path):
    expected = run(None)
    xr.testing.assert_identical(run(tmp_path / "map.zarr").load(), expected)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "map.zarr").load(), expected)
    assert expected.attrs["format_version"] == 2


def test_an_interrupted_sweep_resumes_to_the_same_store(tmp_path, monkeypatch, solved_blocks):
    run(tmp_path / "whole.zarr")
    blocks, write = len(solved_blocks), Store.write

    def die_midway(self, block, values):
        if block >= 2:
            self.arrays["converged"][self.grid.region(block)] = True
            raise KeyboardInterrupt
        write(self, block, values)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", die_midway)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "cut.zarr")
    solved_blocks.clear()
    run(tmp_path / "cut.zarr")
    assert len(solved_blocks) == blocks - 2 > 0
    assert contents(tmp_path / "cut.zarr") == contents(tmp_path / "whole.zarr")


def test_damaged_chunks_are_solved_again(tmp_path, solved_blocks):
    path = tmp_path / "map.zarr"
    run(path)
    whole = contents(path)
    (path / "t_rot" / "0.0.0").write_bytes(whole["t_rot/0.0.0"][:100])
    (path / "theta" / "1.0.0").unlink()
    (path / "cooling_rate" / "2.0").write_bytes(bytes(len(whole["cooling_rate/2.0"])))
    (path / "progress" / "checksum" / "3").write_bytes(b"")
    (path / "t_rot" / "4.0.0").write_bytes(b"cut")  # the last block is only partly used
    solved_blocks.clear()
    run(path)
    assert len(solved_blocks) == 5
    assert contents(path) == whole


def test_resuming_with_other_chunks_keeps_the_stores_blocks(tmp_path):
    expected = run(tmp_path / "map.zarr").load()
    (tmp_path / "map.zarr" / "theta" / "1.0.0").unlink()
    close(run(tmp_path / "map.zarr", chunk_size=1024).theta, expected.theta)


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"gas": GAS.replace(kappa=0.3)}, "gas"),
        ({"drive": jg.WhiteNoise()}, "drive"),
        ({"wrt": ()}, "wrt"),
        ({"gas": GAS.replace(friction=0.3)}, "gas"),
        ({"closure": "gaussian-sum"}, "closure"),
        ({"over": GRID | {"alpha": GRID["alpha"] + 0.01}}, "alpha"),
        ({"over": GRID | {"beta": GRID["beta"][:50]}}, "beta"),
    ],
)
def test_another_sweeps_store_is_refused_and_untouched(tmp_path, change, what):
    run(path := tmp_path / "map.zarr")
    before = contents(path)
    with pytest.raises(ValueError, match=f"another sweep, with a different {what}"):
        run(path, **change)
    assert contents(path) == before


def test_what_is_not_ours_is_refused_and_untouched(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.txt").write_text("mine")
    xr.Dataset({"x": ("n", [1])}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    run(newer := tmp_path / "newer.zarr")
    attributes = json.loads((newer / ".zattrs").read_text())
    (newer / ".zattrs").write_text(json.dumps(attributes | {"format_version": FORMAT_VERSION + 1}))
    before = contents(tmp_path)
    for name in ("thesis", "thesis/draft.txt", "other.zarr", "newer.zarr"):
        with pytest.raises(ValueError, match="left untouched"):
            run(tmp_path / name)
    assert contents(tmp_path) == before


def test_a_block_with_no_solved_point_has_all_its_chunks(tmp_path):
    def unsolvable():
        with pytest.warns(RuntimeWarning, match="2 of 2 points"):
            jg.sweep(GAS.replace(alpha=1), {"beta": [-1, 1]}, jg.WhiteNoise(), out=path)

    path = tmp_path / "map.zarr"
    unsolvable()
    whole = contents(path)
    assert whole["converged/0"] == bytes(2)
    assert np.isnan(np.frombuffer(whole["cooling_rate/0"])).tolist() == [True, True]
    (path / "converged" / "0").unlink()  # as the first release left it
    unsolvable()
    assert contents(path) == whole


@pytest.mark.parametrize("target", ["empty", "absent"])
def test_a_store_may_be_a_link(tmp_path, target):
    (tmp_path / "empty").mkdir()
    (link := tmp_path / "map.zarr").symlink_to(tmp_path / target)
    run(link)
    run(tmp_path / "plain.zarr")
    assert link.is_symlink()
    assert contents(tmp_path / target) == contents(tmp_path / "plain.zarr")
