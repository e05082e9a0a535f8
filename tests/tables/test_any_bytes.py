"""Whatever a file holds, a reader gives a result or a ValueError."""

import contextlib
import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxgran as jg
from jaxgran.tables.headers import understand
from jaxgran.tables.numbers import NumberReader
from jaxgran.tables.temperatures import for_gas
from jaxgran.tables.units import convert
from tests.gases import DATA

pytestmark = pytest.mark.slow
many = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
WORDS = [
    *'\n\r\t ,;|"#%()[]±/^-.0\0é٣²',
    *("nan", "inf", "1e999", "1e308", "1e-999", "9" * 500, "(1)", "(mm)", "(%)", "mm^9", "e5"),
    *("Step", "Time", "Atoms", "time", "count", "volume", "Ttr", "Erot", "_err", "theta"),
    *("\nclear\n", "\nunits\n", "\nunfix move\n", "\ntimestep nan\n", "\nLoop time of 1\n"),
    *("\nfix w all wall/gran xplane ", "\nset type ", "\ngroup ", "\necho none\n", '"""', "&\n"),
]
PIECES = st.sampled_from(WORDS).map(str.encode) | st.binary(max_size=4)
EDITS = st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 12), PIECES), max_size=6)
TEXT = st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=8).map("".join)
SAMPLES = {
    "tables/clean.csv": {},
    "tables/plus_minus.csv": {},
    "tables/no_header.txt": {"columns": "rotational_share,theta,theta_err"},
    "printed/several.log": {"columns": "KinEng=Etr,c_rot=Erot"},
    "inputs/frozen_atoms.log": {"columns": "c_tr=Etr,c_rot=Erot"},
    "inputs/liggghts_lj.log": {"columns": "KinEng=Etr,rot=Erot"},
    "inputs/shot_1.log": {"columns": "KinEng=Etr,c_rot=Erot"},
    "printed/several.ave": {"timestep": 0.001},
    "printed/energies.ene": {},
}
GAS = jg.Mixture(alpha=0.5, beta=0)


def edited(content, edits):
    for place, length, piece in edits:
        start = place % (len(content) + 1)
        content = content[:start] + piece + content[start + length :]
    return content


def assert_sound_or_refused(read, content, **options):
    try:
        data, _ = for_gas(read(content, **options), GAS, {"count": 32}, ())
    except ValueError as error:
        if "table.csv" not in str(error):  # then it is some library's, and names no cause
            raise
        return
    for column in data.values.values():
        assert len(column) == len(data)
        assert not (np.isinf(column) | (column < 0)).any()


@pytest.mark.parametrize("sample", SAMPLES)
@many
@given(edits=EDITS)
def test_an_edited_text_file(read, sample, edits):
    assert_sound_or_refused(read, edited((DATA / sample).read_bytes(), edits), **SAMPLES[sample])


@many
@given(st.sampled_from([b"", b"\x1f\x8b\x08", b"BZh", b"PK\x03\x04", b"\xff\xfe"]), st.binary())
def test_any_bytes(read, start, rest):
    assert_sound_or_refused(read, start + rest)


@settings(many, max_examples=25)
@given(st.integers(0, 99), EDITS)
def test_an_edited_workbook(read, part, edits):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(DATA / "cells" / "xlsx_percent_error.xlsx") as whole,
        zipfile.ZipFile(content, "w") as changed,
    ):
        for k, name in enumerate(names := whole.namelist()):
            chosen = k == part % len(names)
            changed.writestr(name, edited(whole.read(name), edits if chosen else []))
    assert_sound_or_refused(read, content.getvalue())


@many
@given(TEXT)
def test_any_cell_heading_or_unit(text):
    heading = understand(text)
    assert heading is None or heading.name
    with contextlib.suppress(ValueError):
        assert not np.isinf(NumberReader([text], ";").read(text)[0])
    with contextlib.suppress(ValueError):
        assert 0 < convert("file", {"a": text, "b": "m/s"}).factors["a"] < np.inf


def test_no_flipped_bit_of_a_gzip_file_changes_a_number(read):
    text = (DATA / "tables" / "clean.csv").read_bytes()
    whole, expected, refused = gzip.compress(text, mtime=0), read(text), 0
    for bit in range(8 * len(whole)):
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        try:
            data = read(bytes(flipped))
        except ValueError:
            refused += 1
            continue
        for kind in ("values", "errors", "parameters"):
            np.testing.assert_equal(getattr(data, kind), getattr(expected, kind))
    assert refused > 7 * len(whole)
