"""The stored table of collisions. Its sample is of disks of two species, between walls."""

import numpy as np
import pandas as pd
import pytest

from jaxgran.tables.collisions import as_table, holds_collisions, read_collisions
from tests.gases import DATA

SAMPLE = DATA / "formats" / "collisions_v1.csv"


def test_version_1_opens_whole():
    hits, table = read_collisions(SAMPLE), pd.read_csv(SAMPLE)
    assert hits.geometry.name == "disks"
    assert 0 < hits.with_wall.sum() == table["wall"].notna().sum() < len(table)
    assert np.allclose(hits.velocity[:, 1, 0, 1], table["vy_j_before"])
    assert np.allclose(hits.spin[:, 0, 1, 0], table["omegaz_i_after"])
    numeric = table.select_dtypes("number").columns.drop(
        ["id_i", "id_j", "length_unit", "time_unit"]
    )
    assert list(as_table(hits)) == list(table)
    assert np.allclose(as_table(hits)[numeric], table[numeric], rtol=1e-4, equal_nan=True)
    before, after = np.einsum("nsa,na->sn", hits.velocity[:, 0] - hits.velocity[:, 1], hits.normal)
    assert -after / before == pytest.approx(np.where(hits.with_wall, 0.9, 0.8), abs=0.03)


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
        lambda table, path: table[table.columns[::-1]].to_csv(path, sep="\t", encoding="utf-16"),
        lambda table, path: table.to_excel(path, index=False),
    ],
)
def test_it_may_be_saved_in_other_forms(tmp_path, save):
    table, path = pd.read_csv(SAMPLE), tmp_path / "hits.xlsx"
    save(table, path)
    assert holds_collisions(path)
    assert holds_collisions(table)
    for source in (path, table):
        assert np.allclose(read_collisions(source).vector(), read_collisions(SAMPLE).vector())
        assert (read_collisions(source).id == read_collisions(SAMPLE).id).all()


def test_other_tables_are_told_apart():
    assert not holds_collisions(DATA / "tables" / "clean.csv")
    assert not holds_collisions({"theta": [1]})
    with pytest.raises(ValueError, match="no table of collisions"):
        read_collisions(DATA / "tables" / "clean.csv")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("collisions_format", 2, "not version 1"),
        ("geometry", "spheres", "differs from the first row"),
        ("vx_i_after", np.nan, "row 2, column 'vx_i_after'.* not a number"),
        ("v_i_after_err", -1, "must be > 0"),
        ("species_i", 0, "must be 1, 2, 3"),
        ("nx", 3, "unit vector"),
        ("ny", None, "0 columns ny"),
    ],
)
def test_damage_is_named(column, value, message):
    table = pd.read_csv(SAMPLE)
    table.loc[1, column] = value
    with pytest.raises(ValueError, match=message):
        read_collisions(table.drop(columns=column) if value is None else table)
