import pytest

from .stand_in import PRODUCT


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    (folder := tmp_path / "my {work}").mkdir()
    (folder / "product.py").write_text(PRODUCT)
    monkeypatch.chdir(folder)
