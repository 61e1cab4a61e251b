import re
from contextlib import closing
from datetime import datetime, timedelta

import pytest
import sqlalchemy as sa

from stagewise.service.accounts import passwords
from stagewise.storage import credentials, migrations, schema
from stagewise.storage.database import Database
from tests.compatibility import databases
from tests.compatibility.databases import all_kept, differences, uncovered
from tests.compatibility.history import PASSWORD
from tests.compatibility.keeping import keep
from tests.support.commands import succeeds
from tests.support.service import serving
from tests.support.stores import empty_store
from tests.support.tampering import tamper

KEPT = all_kept()


@pytest.fixture
def decades_later(monkeypatch):
    class Later(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=30 * 365)

    monkeypatch.setattr(schema, "datetime", Later)


def _check(kept, url):
    with serving(url) as service:
        assert list(kept.differences(service, "reads")) == []
        assert list(kept.differences(service, "repeats")) == []
        assert list(kept.differences(service, "sequel")) == []
        with service.database.read() as connection:
            assert passwords.matches(credentials.password_hash(connection, "statistician"), PASSWORD)
            count = connection.scalar(sa.select(sa.func.count()).select_from(schema.looks))
    assert "Intact" in succeeds(url, "audit", "verify", "--checkpoint", kept.folder / "checkpoint.json")
    assert count > 30 and f"Looks replayed: {count}." in succeeds(url, "replay")


@pytest.mark.parametrize("kept", KEPT, ids=str)
def test_a_kept_database_answers_as_it_did(kept, tmp_path, decades_later):
    with serving(kept.copy(tmp_path)) as service:
        assert list(kept.differences(service, "reads")) == []


@pytest.mark.slow
@pytest.mark.parametrize("kept", KEPT, ids=str)
def test_it_verifies_replays_and_carries_on(kept, tmp_path, decades_later):
    _check(kept, kept.copy(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("kept", KEPT, ids=str)
def test_so_does_its_backup_on_each_store(kept, store_url):
    _check(kept, kept.restore(store_url))


@pytest.mark.slow
def test_this_release_can_keep_a_database(tmp_path):
    keep(tmp_path)
    (made,) = all_kept(tmp_path)
    with empty_store("sqlite", tmp_path) as url:
        _check(made, made.restore(url))


def test_every_format_table_and_kind_of_trial_is_kept():
    assert uncovered(KEPT) == [], "add what is new to tests/compatibility/history.py, and run `make snapshots`"


def test_a_new_format_table_or_kind_is_missed(monkeypatch):
    metadata, kinds = sa.MetaData(), databases._kinds()
    sa.Table("visits", metadata)
    monkeypatch.setattr(schema, "metadata", metadata)
    monkeypatch.setattr(migrations, "formats", lambda: ("9999",))
    monkeypatch.setattr(databases, "_kinds", lambda: [*kinds, "platform"])
    assert uncovered(KEPT) == ["format 9999", "kind platform", "table visits"]


@pytest.mark.slow
def test_a_migration_that_changes_a_record_or_a_sequence_is_found(tmp_path):
    kept = KEPT[0]
    url = kept.copy(tmp_path)
    with closing(Database(url)) as database:
        tamper(
            database,
            "UPDATE releases SET reason = 'lost' WHERE trial = 'conduct'",
            "DROP TRIGGER randomizations_no_update",
            "UPDATE randomizations SET seed = zeroblob(32) WHERE trial = 'by-simple'",
        )
    with serving(url) as service:
        assert any(re.search("ListLooks of trials/conduct.*'lost'", x) for x in kept.differences(service, "reads"))
        assert any("AllocateSubject of trials/by-simple" in x for x in kept.differences(service, "sequel"))


def test_an_answer_may_only_gain_fields():
    old = {"looks": [{"p": 0.1, "zero": 0.0, "final": True}]}

    def found(exact=True, **change):
        return list(differences(old, {"looks": [old["looks"][0] | change]}, exact=exact))

    assert found(added=1) == found(exact=False, p=0.1 + 1e-15) == []
    assert found(p=0.1 + 1e-15) and found(exact=False, p=0.100001) and found(zero=-0.0) and found(final=1)
    assert list(differences(old, {"looks": []})) and list(differences(old, {}))
