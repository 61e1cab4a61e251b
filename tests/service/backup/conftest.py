import pytest

from tests.compatibility.databases import all_kept
from tests.support.commands import succeeds


@pytest.fixture
def kept():
    return all_kept()[-1]


@pytest.fixture
def source(kept, tmp_path):
    """A SQLite store with rows in every table."""
    return kept.copy(tmp_path)


@pytest.fixture
def file(source, tmp_path):
    succeeds(source, "backup", path := tmp_path / "one.backup")
    return path
