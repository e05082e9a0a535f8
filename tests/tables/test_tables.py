import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgran as jg
from jaxgran.tables import read as tables
from jaxgran.tables.headers import understand
from jaxgran.tables.numbers import NumberReader
from tests.gases import DATA, close

CLEAN = (DATA / "tables" / "clean.csv").read_text()
HEADER, *ROWS = CLEAN.splitlines()
BODY = CLEAN.removeprefix(HEADER)
GREEK = "ε,θ" + BODY.replace(",0.002", " ± 0.002")


def assert_is_the_sample(data):
    ((name, values),) = data.values.items()
    close(values, [0.1818, 0.6464, 1.4327, 3.0515])
    close(data.errors[name], 0.002)
    close(data.parameters["rotational_share"], [0, 0.25, 0.5, 0.75])


@pytest.mark.parametrize("path", sorted((DATA / "tables").iterdir()), ids=lambda path: path.name)
def test_tables_as_people_saved_them(path):
    columns = HEADER if path.name == "no_header.txt" else None
    assert_is_the_sample(jg.read_measurements(path, columns))


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas with spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "\n".join('"' + r.replace(",", '"|"') + '"' for r in CLEAN.split())
    .replace(".", ",")
    .replace("|", ","),
    "old line ends": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": GREEK.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "greek code page": GREEK.encode("cp1253"),
    "chinese code page": GREEK.encode("gbk"),
    "a stray byte": b"caf\xe9\n" + GREEK.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "title and metadata": "sep=,\nTheta of disks\nruns,4\n\n" + CLEAN,
    "savetxt": "# " + CLEAN,
    "lammps": "# Time-averaged theta for fix 1\n# "
    + CLEAN.replace(",", " ")
    + "# theta is steady\n",
    "aligned words": "Rotational share  Theta  Theta err" + BODY.replace(",", "     "),
    "units": "Rotational share [-],T_rot / T_tr (1),error" + BODY,
    "spaced units": "epsilon (1) theta (-) theta_err" + BODY.replace(",", " "),
    "units row": HEADER + "\n-,[1],[1]" + BODY,
    "per cent": CLEAN.replace("\n0.25", "\n25%").replace("\n0.5", "\n50 %"),
    "markdown": "\n".join(f"| {r.replace(',', ' | ')} |" for r in [HEADER, "---,---,---", *ROWS]),
    "concatenated": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "inline comment": CLEAN.replace("0.002\n", "0.002 # checked\n"),
    "total and footnote": "run,"
    + HEADER
    + "".join(f"\nr,{r}" for r in ROWS)
    + "\nMean,0.4,1.3,0.002\nSource: lab",
    "stray quote": HEADER
    + ",note"
    + "".join(f'\n{r},"5 inch' for r in ROWS[:1])
    + "".join(f"\n{r}," for r in ROWS[1:]),
    "line break in a cell": HEADER + ",note" + "".join(f'\n{r},"a\nb"' for r in ROWS),
    "pandas index": "," + HEADER + "".join(f"\n{k},{r}" for k, r in enumerate(ROWS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    assert_is_the_sample(read(FORMS[form]))


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("T_rot/T_tr", "Trot/Ttr"),
        (r"$T_2^\mathrm{rot}/T_1^\mathrm{tr}$", "Trot2/Ttr1"),
        ("TTR 2 / ttr 1 Error", "Ttr2/Ttr1_err"),
        ("θ₂", "theta_2"),
        ("Δθ", "theta_err"),
        ("theta (err)", "theta_err"),
        ("time (s)", "time"),
        ("t", "time"),
        ("T", "T"),
        ("β21", "beta_12"),
        ("alpha_3_12", "alpha_3_12"),
        ("Packing Fraction", "packing_fraction"),
        ("v_Ttr1", "Ttr1"),
        ("temperature of the room", None),
        ("d_Ttr1/d_alpha", None),
    ],
)
def test_headings(heading, expected):
    found = understand(heading)
    assert (found and found.name + "_err" * found.is_error) == expected


@pytest.mark.parametrize(
    ("text", "value", "error"),
    [
        ("1.818D-01", 0.1818, None),
        ("1.5-100", 1.5e-100, None),
        ("−0.2", -0.2, None),
        ("1.2 × 10^-3", 0.0012, None),
        ("12,345.6", 12345.6, None),
        ("1 234,5", 1234.5, None),
        ("0.1818(20)", 0.1818, 0.002),
        ("1.818(2)e-3", 0.001818, 2e-6),
        ("12.3(1.4)", 12.3, 1.4),
        ("0.18 +/- 0.002", 0.18, 0.002),
        ("(1.8 ± 0.2)e-3", 0.0018, 0.0002),
        ("0.5 ± 2%", 0.5, 0.01),
    ],
)
def test_numbers(text, value, error):
    found = NumberReader([text], "\t").read(text)
    assert found == pytest.approx((value, error or np.nan), rel=1e-12, abs=0, nan_ok=True)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_survives_a_decimal_comma(number):
    text = repr(number).replace(".", ",")
    assert NumberReader([text], ";").read(text)[0] == number


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BODY, 'no header.*columns="'),
        (CLEAN.replace("theta_err", "Trot1/Ttr1"), r"duplicate column.*column 2.*column 3"),
        (CLEAN.replace("0.6464", "lost"), "row 3, column 'theta': 'lost' is not a number"),
        ("theta\nabout 0.6\n0.5\n", "row 2, column 'theta': 'about 0.6' is not a number"),
        (CLEAN + "bad,bad,bad\n", "row 6, .* is not a number"),
        (CLEAN.replace("0.6464", "1_0"), "is not a number"),
        (CLEAN.replace("0.6464", "1e999"), "not a finite number"),
        (CLEAN.replace("0.6464", "-0.6"), "row 3, column 'theta': '-0.6' must be > 0"),
        (CLEAN.replace("0.6464,0.002", "0.6464,0"), "row 3, column 'theta_err'.*must be > 0"),
        (CLEAN.replace("0.75", "75"), r"row 5, column 'rotational_share'.*must be in \[0, 1\]"),
        (CLEAN.replace("0.6464", "0,6464"), "row 3: 4 cells, but the header has 3"),
        (CLEAN.replace(",", " ").replace("0.6464 ", ""), "row 3: 2 cells"),
        (CLEAN.replace(",", "\t").replace("1.4327", "1,432"), "row 4, column 'theta'.*ambiguous"),
        ("time\tTtr1\n0\t1,500\n1\t1,200\n", "ambiguous"),
        ("time,Ttr1\n0,1\n2,0.5\n1,0.7\n", "row 4, column 'time'.*out of order"),
        ("time,Ttr1,Trot1\n0,1,0\n1,0.5,0\n", "row 3, column 'Trot1'.*must be > 0"),
        ("Ttr1 (J),Trot1 (K)\n1,2\n", "share one unit"),
        ("theta (×10⁻³)\n181\n", "apply the scale"),
        ("theta,Ttr1_err\n1,2\n", "has no column of values"),
        ("share,thetta\n0,0.2\n", "did you mean theta"),
        ("# time Ttr1\n0 1\n# Ttr1 time\n0.5 2\n", "second, different header"),
        ("theta\nnan\n", "no usable row"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "save it as CSV or xlsx"),
        (b"PK\x03\x04 damaged", "not an xlsx workbook"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_what_is_skipped_is_said(read):
    data = read(
        "fraction_1,theta_1,thta_err,note\n0.1,0.5,1,a\n0.2,nan,1,b\n,0.7,1,c\n#0.4,0.8,1,d\n0.5,#N/A,1,e\n"
    )
    assert data.rows.tolist() == [2]
    said = " ".join(data.warnings)
    for part in (
        "2 empty or NaN",
        "rows 3, 6",
        "Skipped row 4",
        "Row 5 is commented",
        "did you mean theta_err",
        "'note'",
    ):
        assert part in said


def test_errors_in_per_cent_are_relative(read):
    close(read("theta,theta_err (%)\n0.5,2\n").errors["theta"], 0.01)


def test_columns_name_rename_and_skip(read):
    foreign = "eps_rot,ratio,dr,alpha" + BODY.replace("0.002", "0.002,7")
    assert_is_the_sample(read(foreign, HEADER + ",_"))
    assert_is_the_sample(read(foreign, "eps_rot=ε, Ratio=theta, dr=theta_err, alpha=_"))
    assert_is_the_sample(read(CLEAN.replace("theta,", "y,"), {"y": "theta"}))
    for columns, message in [
        ("theta,theta_err", "has 3 columns, but columns names 2"),
        ("x=alpha", "no column 'x' to rename"),
        ("tehta,_,_", "did you mean theta"),
        ("theta,a=beta", "either name every column"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(CLEAN, columns)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes only"])
    sheet = book.create_sheet("disks")
    for row in [
        ["March"],
        [],
        [None, *HEADER.split(",")],
        *([None, *map(float, r.split(","))] for r in ROWS),
    ]:
        sheet.append(row)
    sheet["C5"] = "0,6464"
    book.save(path)
    assert_is_the_sample(jg.read_measurements(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="sheet=…"):
        jg.read_measurements(path)
    assert_is_the_sample(jg.read_measurements(path, sheet="disks"))


def test_the_size_limit_holds_for_packed_files_too(read, monkeypatch):
    monkeypatch.setattr(tables, "SIZE_LIMIT", 10**6)
    for content in (b"1\n" * 10**6, gzip.compress(b"1\n" * 10**6)):
        with pytest.raises(ValueError, match="limit of 1 MB"):
            read(content)


def test_frames_and_dicts_get_the_same_checks():
    frame = pd.read_csv(DATA / "tables" / "clean.csv")
    for data in (
        frame,
        frame.convert_dtypes(),
        frame.set_index("rotational_share"),
        dict(frame) | {"theta_err": 0.002},
    ):
        assert_is_the_sample(tables.as_measurements(data))
    with pytest.raises(ValueError, match="row 2, column 'theta'"):
        tables.as_measurements({"theta": [1, 0]})
    with pytest.raises(ValueError, match="of one length"):
        tables.as_measurements({"theta": [1, 2], "alpha": [1, 1, 1]})
