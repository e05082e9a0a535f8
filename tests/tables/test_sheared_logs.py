"""The log of a sheared run, and that log with other commands. The numbers are its last row's."""

import math

import pytest

from jaxgran.cli.description import with_shown_box
from tests.gases import EXAMPLES, close

LOG = (EXAMPLES / "shear.log").read_text()
DEFORM, PECULIAR = "1 xy erate 1 remap v", "compute peculiar all temp/deform"
LAST = {"Ttr": 1.3723287, "Trot": 0.29342497, "Pxx": 0.68809358, "Pyy": 0.41760789}
LAST |= {"Pzz": 0.44617443, "Pxy": -0.24948807}


def edited(*pairs):
    text = LOG
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def last(data):
    return {name: column[-1] for name, column in data.values.items()}


def test_the_log_needs_no_names(read):
    data = read(LOG)
    assert (last(data), set(data.parameters["shear_rate"]), data.warnings) == (LAST, {1}, ())
    close(500 * math.pi / 6 / data.sizes["volume"], 0.12, rtol=1e-6)
    assert with_shown_box(data, [], None)[1] == "periodic"
    assert list(read(LOG, "f_mean[2]=_,f_mean[3]=_").values) == ["Ttr", "Trot", "Pxx", "Pxy"]


def test_a_negative_rate_is_mirrored(read):
    data = read(edited("erate 1", "erate -2"))
    assert (last(data), set(data.parameters["shear_rate"])) == (LAST | {"Pxy": 0.24948807}, {2})


@pytest.mark.parametrize(
    "other",
    [
        "1 xy erate 1 remap x",
        "1 xy erate 1",
        "1 xz erate 1 remap v",
        "1 xy trate 1 remap v",
        "1 xy erate 1 z scale 0.9 remap v",
    ],
)
def test_another_deformation_is_named_and_gives_no_stress(read, other):
    data = read(edited(DEFORM, other), "c_peculiar=Ttr")
    assert (list(data.values), data.parameters) == (["Ttr", "Trot"], {})
    assert any(other[2:] in warning for warning in data.warnings)
    assert with_shown_box(data, [], None)[1] is None


def test_without_shear_a_stress_is_read_only_if_it_is_named(read):
    text = edited(f"fix shear all deform {DEFORM}", "", " f_mean[1]  ", " Pxx ")
    assert list(read(text, "c_peculiar=Ttr").values) == ["Ttr", "Trot"]
    assert last(read(text, "Pxx=Pxx"))["Pxx"] == LAST["Pxx"]


@pytest.mark.parametrize(
    ("edits", "columns", "message"),
    [
        (("temp/deform", "temp"), "c_peculiar=Ttr", "c_peculiar includes the shear flow"),
        (("temp/deform", "temp/com"), "c_peculiar=Ttr", "includes the shear flow"),
        (("temp/deform", "ke"), "c_peculiar=Etr", "includes the shear flow"),
        (("erotate/sphere", "ke"), None, "v_Trot includes the shear flow"),
        (("  c_peculiar  ", " KinEng "), "KinEng=Etr", "KinEng includes the shear flow"),
        (("  c_peculiar  ", " Pxy "), None, "Pxy includes the shear flow"),
        (("pressure peculiar", "pressure thermo_temp"), "f_mean[1]=Pxx", "includes the shear"),
        (("pressure peculiar", "pressure NULL virial"), "f_mean[1]=Pxx", "lacks the stress"),
        ((), "f_mean[1]=Pyy", "call it Pxx"),
    ],
)
def test_what_includes_the_flow_or_is_misnamed_is_refused(read, edits, columns, message):
    with pytest.raises(ValueError, match=message):
        read(edited(*edits), columns)


@pytest.mark.parametrize(
    ("edits", "said"),
    [
        (("velocity all set v_flow NULL NULL", ""), "no command that starts the shear flow"),
        (("box = (0 0 0)", "box = (0 -1 0)"), "does not begin at y = 0"),
        (("deform 1 xy", "deform 50 xy"), "every 50 steps"),
        ((PECULIAR, f"{PECULIAR}\nfix m all momentum 9 linear 1 1 1"), "fix momentum acting"),
        (("temp/deform", "temp"), "Ignored c_peculiar, which includes the shear flow"),
        (("start 1", "ave running"), "Ignored f_mean[4], which is a mean over earlier steps"),
        (("5 2500 12500", "1 1 12500"), "very noisy"),
    ],
)
def test_a_doubt_is_named(read, edits, said):
    assert any(said in warning for warning in read(edited(*edits)).warnings)
