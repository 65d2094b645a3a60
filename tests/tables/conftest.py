import pytest

from formulagen.tables import TableOptions, read_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file and read it. Other keywords are the options."""
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(content, required=("z",), optional=(), time=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, required, optional, time, TableOptions(**options))

    return read
