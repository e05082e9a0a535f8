"""What tables and snapshots share: files, units, renaming and clocks."""

import bz2
import gzip
import io
import math
import sys

import numpy as np
import pytest

from jaxgran.tables.clocks import read_clock, superseded
from jaxgran.tables.packing import CHUNK, Damaged, Truncated, unpacked
from jaxgran.tables.renaming import parse_renaming
from jaxgran.tables.source import beginning, open_binary
from jaxgran.tables.units import convert, parse_unit

TEXT = "".join(f"{k} {math.sin(k):.6f}\n" for k in range(120)).encode()
PACKERS = pytest.mark.parametrize("pack", [gzip.compress, bz2.compress], ids=["gzip", "bzip2"])


def unpack(data, size=CHUNK):
    """What came out, and the error that ended it."""
    pieces, chunks = [], (data[k : k + size] for k in range(0, len(data), size))
    try:
        pieces.extend(unpacked("file", chunks))
    except ValueError as error:
        return b"".join(pieces), type(error)
    return b"".join(pieces), None


@PACKERS
@pytest.mark.parametrize("size", [7, CHUNK])
def test_members_padding_and_long_runs_are_unpacked(pack, size):
    long = b"1" * (3 * CHUNK + 5)
    assert unpack(pack(TEXT) + pack(long) + b"\0" * 20, size) == (TEXT + long, None)


@PACKERS
def test_a_file_that_is_cut_off_gives_a_sound_beginning(pack):
    whole = pack(TEXT)
    outcomes = [unpack(whole[:end]) for end in range(3, len(whole))]
    assert all(TEXT.startswith(text) and error for text, error in outcomes)
    assert np.mean([error is Truncated for _, error in outcomes]) > 0.99


@PACKERS
def test_no_flipped_bit_passes_as_sound_data(pack):
    whole = pack(TEXT)
    for bit in range(24, 8 * len(whole)):  # past the bytes that name the format
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        text, error = unpack(bytes(flipped))
        assert error is Damaged or text == TEXT or (error is Truncated and TEXT.startswith(text))


def test_standard_input_may_be_packed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    with open_binary("-") as stream:
        assert beginning(stream) == stream.read() == TEXT


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\x28\xb5\x2f\xfd\x04X", "zstd"),
        ((-10).to_bytes(8, "little", signed=True) + b"DUMPCUSTOM", "binary LAMMPS dump"),
        (np.sin(np.arange(99.0)).tobytes(), "binary file"),
    ],
    ids=["zstd", "dump", "floats"],
)
def test_binary_formats_are_named(tmp_path, content, named):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=named), open_binary(tmp_path / "file"):
        pass


@pytest.mark.parametrize(
    ("text", "size", "dimension"),
    [
        ("mm", 1e-3, (0, 1, 0)),
        ("µm/ms", 1e-3, (0, 1, -1)),
        ("cm s⁻¹", 1e-2, (0, 1, -1)),
        ("g/cm³", 1e3, (1, -3, 0)),
        ("1/mm^3", 1e9, (0, -3, 0)),
        ("RPM", math.pi / 30, (0, 0, -1)),
        ("°/s", math.pi / 180, (0, 0, -1)),
        ("mJ/g", 1, (0, 2, -2)),
    ],
)
def test_units(text, size, dimension):
    assert parse_unit(text).size == pytest.approx(size)
    assert parse_unit(text).dimension == dimension


def test_only_units_of_several_systems_go_to_si():
    for system in (["g", "mm", "mm/s", "rad/s", ""], ["kg", "mm", "ms", "J"], ["px", "px/s"]):
        assert convert("file", {u: u for u in system}) == (dict.fromkeys(system, 1), [], False)
    mixed = convert("file", {"m": "kg", "r": "mm", "v": "m/s", "w": "rpm"})
    assert mixed.factors == pytest.approx({"m": 1, "r": 1e-3, "v": 1, "w": math.pi / 30})
    assert "r from mm, w from rpm" in mixed.notes[0]
    assert convert("file", {"x": "mm", "a": "deg"}).factors == {"x": 1, "a": math.pi / 180}
    with pytest.raises(ValueError, match="'px' of 'x' is not known"):
        convert("file", {"r": "mm", "v": "m/s", "x": "px"})


def test_renaming_keeps_a_unit_and_tells_it_from_an_index():
    rename = parse_renaming("U=vx, c_e[1]=Etr, c_e=Erot, Note=_", str)
    renamed = [rename(h) for h in ("u (mm/s)", "c_e[1]", "c_e[2]", "note (s)")]
    assert renamed == ["vx [mm/s]", "Etr", "c_e[2]", "_"]
    with pytest.raises(ValueError, match="twice"):
        parse_renaming("a=vx,A=vy", str)


def test_clocks():
    agreeing = read_clock("file", time=[5, 6], step=[0, 100], timestep=0.01)
    assert (agreeing.time.tolist(), agreeing.notes) == ([0, 1], [])
    assert "disagree" in read_clock("file", time=[0, 2], step=[0, 100], timestep=0.01).notes[0]
    assert read_clock("file", frame=[0, 5], fps=10).time.tolist() == [0, 0.5]
    with pytest.raises(ValueError, match="no step number"):
        read_clock("file", time=[0, 1], timestep=1)
    assert np.flatnonzero(superseded([0, 10, 20, 30, 20, 25, 25, 40])).tolist() == [2, 3, 5]
