from contextlib import closing

import pytest
import sqlalchemy as sa

from stagewise.storage import audit, audit_hashes, conduct, looks, schema, trials
from stagewise.storage.audit_verification import verify
from stagewise.storage.database import Database
from stagewise.storage.migrations import migrate
from tests.support.simon import at_once
from tests.support.tampering import tamper

BEFORE_CHAINS = "0005"
LOOK = {"number": 1, "final": False, "subject_count": 1, "next_subjects": None, "engine_version": "1"}
LOOK |= {"recommendation": "DECISION_CONTINUE", "closed": {"p": 0.1}, "created_at": schema.now()}
OF_T = "trial = 't' AND sequence"


def _fill(database):
    """Trial t has five entries. Trial u has one, and no records."""
    with database.write("t") as connection:
        trials.create(connection, "ada", "t", {})
        audit.add(connection, "ada", "note", "Žluťoučký", "t")
        looks.add(connection, "ada", "t", looks.NewLook(**LOOK), [{"value": 1.0}])
        looks.release(connection, "ada", "t", 1, "DECISION_CONTINUE", automatic=True)
        for trial in ("t", "u", None):
            audit.add(connection, "ada", "note", "last", trial)


def _verdict(database, checkpoint=None):
    with database.read() as connection:
        return verify(connection, checkpoint)


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        (f"UPDATE audit_entries SET created_by = 'eve' WHERE {OF_T} = 2", "entry 2 was altered"),
        (f"UPDATE audit_entries SET created_at = '2001-01-01 00:00:00' WHERE {OF_T} = 5", "entry 5 was altered"),
        (f"DELETE FROM audit_entries WHERE {OF_T} = 2", "entry 2 was removed"),
        (
            "INSERT INTO audit_entries SELECT trial, 6, created_at, created_by, action, detail, record, salt, seal, "
            f"hash FROM audit_entries WHERE {OF_T} = 5",
            "entry 6 was altered or inserted",
        ),
        (f"DELETE FROM audit_entries WHERE {OF_T} > 3", "stored release 1 has no entry"),
        ("DELETE FROM audit_entries WHERE trial = 'u'", "Trial u: its whole trail was removed"),
        ("DELETE FROM audit_entries WHERE trial = ''", "installation's trail does not record"),
        ("""UPDATE looks SET data = '[{"value": 0.0}]'""", "look 1 that entry 3 seals was altered"),
        ("UPDATE trials SET seed = -1", "plan that entry 1 seals was altered"),
        ("UPDATE releases SET meaning = 'approved'", "release 1 that entry 4 seals was altered"),
        ("UPDATE looks SET plan_version = 2", "look 1 that entry 3 seals was altered"),
        ("DELETE FROM releases", "release 1 that entry 4 seals was removed"),
    ],
)
def test_tampering_is_found(database, statement, problem):
    _fill(database)
    assert _verdict(database).problems == []
    tamper(database, statement)
    assert problem in "".join(_verdict(database).problems)


def test_amendments_and_state_changes_are_sealed(database):
    _fill(database)
    version = conduct.PlanVersion(version=2, plan={}, created_at=schema.now(), created_by="ada", reason="slow")
    with database.write("t") as connection:
        conduct.amend(connection, "t", version)
        conduct.change_state(connection, "ada", "t", conduct.Action.PAUSE, "supply")
    assert _verdict(database).problems == []
    tamper(database, "UPDATE amendments SET reason = ''", "DELETE FROM state_changes")
    assert _verdict(database).problems == [
        "Trial t: the amendment 2 that entry 6 seals was altered.",
        "Trial t: the state change 1 that entry 7 seals was removed.",
    ]


def test_values_of_the_wrong_type_are_reported(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/x.db")) as database:
        migrate(database)
        _fill(database)
        tamper(database, f"UPDATE audit_entries SET created_at = 'x' WHERE {OF_T} = 2", "UPDATE looks SET closed = '{'")
        assert len(_verdict(database).problems) == 2
        tamper(
            database, f"UPDATE audit_entries SET detail = x'00' WHERE {OF_T} = 5", "UPDATE releases SET digest = x'00'"
        )
        assert len(_verdict(database).problems) == 4


def test_only_a_checkpoint_shows_a_cut_or_rewritten_end(database):
    _fill(database)
    checkpoint = _verdict(database).heads
    with database.write("t") as connection:
        audit.add(connection, "ada", "note", "later", "t")
    assert _verdict(database, checkpoint).problems == []
    tamper(database, f"DELETE FROM audit_entries WHERE {OF_T} > 4")
    assert _verdict(database).problems == []
    assert _verdict(database, checkpoint).problems == ["Trial t: the trail ends at entry 4, but the checkpoint has 5."]
    with database.write("t") as connection:
        audit.add(connection, "eve", "note", "last", "t")
    assert "rewritten since the checkpoint" in _verdict(database, checkpoint).problems[0]


def test_writers_in_other_scopes_neither_fork_nor_deadlock(database):
    def write(index):
        for _ in range(5):
            with database.write(f"scope{index}") as connection:
                for trial in ("a", None, "b", "c")[:: 1 if index % 2 else -1]:
                    audit.add(connection, "ada", "note", "", trial)

    at_once(write, 6)
    verdict = _verdict(database)
    assert verdict.problems == []
    assert {trial: head.sequence for trial, head in verdict.heads.items()} == {"": 33, "a": 30, "b": 30, "c": 30}


def test_a_seal_is_not_a_function_of_its_record(database):
    _fill(database)
    with database.read() as connection:
        assert len({audit_hashes.new_seal(connection, "t", "look 1")["seal"] for _ in range(2)}) == 2


def test_the_migration_chains_what_was_there(store_url):
    with closing(Database(store_url)) as database:
        migrate(database, BEFORE_CHAINS)
        time = "'2026-01-02 03:04:05.000006+00:00'"
        with database.write("t") as connection:
            connection.exec_driver_sql(f"INSERT INTO trials VALUES ('t', '{{}}', 1, {time}, 'a')")
            old = sa.table("looks", *(sa.column(c.name, c.type) for c in schema.looks.c))
            connection.execute(old.insert().values(trial="t", data=[], created_by="a", **LOOK))
            for entry in ("'t', 'trial.create', ''", "NULL, 'note', ''", "'t', 'look.run', 'look 1 with 9 subjects'"):
                columns = "trial, action, detail, created_at, created_by"
                connection.exec_driver_sql(f"INSERT INTO audit_entries ({columns}) VALUES ({entry}, {time}, 'a')")
        migrate(database)
        with database.write("t") as connection:
            audit.add(connection, "ada", "note", "", "t")
        assert _verdict(database).problems == []
        with database.read() as connection:
            entries = audit.entries(connection, "t")
        assert [(entry.sequence, entry.record) for entry in entries] == [(1, "plan"), (2, "look 1"), (3, "")]
        assert audit_hashes.time_text(entries[0].created_at) == "2026-01-02T03:04:05.000006Z"
