import pytest

import jaxgran as jg


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *arguments, **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jg.read_measurements(path, *arguments, **keywords)

    return write_and_read
