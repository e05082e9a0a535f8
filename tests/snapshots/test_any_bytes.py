"""Whatever a file holds, `measure` gives a table or a `ValueError`."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgran as jg
from tests.snapshots.samples import SAMPLES, UNIT_GRAINS, dump, measured, pair

pytestmark = pytest.mark.slow
TRACKS = "frame,particle,type,x,y,angle\n" + "".join(
    f"{frame},{k},{k % 2},{k + frame * k / 9:.2f},{k - frame},{frame * k % 6}\n"
    for frame in range(5)
    for k in range(4)
)
# A sound file for each parser, with the arguments that read it.
SOUND = {
    "lammps": ((SAMPLES / "lmp_time_vs_timestep.dump").read_bytes(), {}),
    "tilted": ((SAMPLES / "lmp_sheared.dump").read_bytes(), {"mass": [2]}),
    "dynamo": ((SAMPLES / "dynamo_rough_cross_interaction.xml").read_bytes(), {}),
    "xyz": ((SAMPLES / "extended.xyz").read_bytes() * 2, {"geometry": "smooth3"}),
    "mercury": (
        b"2 0.5 0 0 4 5\n7 7 1 2 0.5 9 3 0\n7 7 -1 -2 0.5 9 -3 1\n" * 2,
        {"geometry": "disks", "material_density": 1},
    ),
    "table": ((SAMPLES / "table_units_rpm_mm.csv").read_bytes(), {}),
    "tracks": (TRACKS.encode(), {"geometry": "disks", "fps": 2, **UNIT_GRAINS}),
    "wide": (
        b"t,x1,y1,x2,y2\n0,1,1,5,5\n1,2,1,4,6\n2,3,1,3,7\n",
        {"geometry": "smooth2", "box": jg.Box(9), **UNIT_GRAINS},
    ),
    "counted": (
        b"2\n1 1 2 3\n1 -1 0 1\n" * 2,
        {"geometry": "smooth3", "columns": "type,vx,vy,vz", "fps": 1, **UNIT_GRAINS},
    ),
    "momenta": (
        (SAMPLES.parent / "inputs" / "ase_momenta.xyz").read_bytes(),
        {"geometry": "smooth3", "diameter": 1},
    ),
}
WORDS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 30, b"x", b"\n", b"ITEM:"]
EDITS = st.lists(
    st.tuples(st.integers(0, 2000), st.sampled_from(WORDS) | st.binary(max_size=8)), max_size=4
)


@pytest.mark.parametrize("name", SOUND)
def test_a_table_or_a_value_error(name, file):
    content, options = SOUND[name]
    assert len(measured(file(content), **options)[0])

    @settings(max_examples=50)
    @given(EDITS, st.none() | st.integers(0, len(content)))
    def check(edits, length):
        words = re.split(rb"([\w.+-]+)", content[:length])
        for place, word in edits:
            words[place % len(words)] = word
        try:
            table, _ = measured(file(b"".join(words)), **options)
        except ValueError as error:
            assert "snapshot" in str(error)  # noqa: PT017  it is ours, as it names the file
        else:
            assert not np.isinf(table.to_numpy(float)).any()
            assert not (table.filter(like="Ttr") < 0).any(axis=None)

    check()


def test_one_flipped_bit_of_a_gzip_dump_never_changes_a_number_in_silence(file):
    packed = b"".join(gzip.compress(dump(k, pair(3 - k)).encode(), mtime=0) for k in range(2))
    sound, _ = measured(file(packed), "smooth3")
    for bit in range(8 * len(packed)):
        damaged = bytearray(packed)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            table, notes = measured(file(bytes(damaged)), "smooth3")
        except ValueError:
            continue
        pd.testing.assert_frame_equal(table, sound[: len(table)] if "cut off" in notes else sound)
