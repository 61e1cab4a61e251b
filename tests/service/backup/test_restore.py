import gzip
import hashlib
import io
import json
import random
from contextlib import closing
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from stagewise.engine import VERSION
from stagewise.storage import migrations, schema
from stagewise.storage.backup import restoring, values
from stagewise.storage.backup.file import BackupError, Reader
from stagewise.storage.backup.taking import LEFT_OUT
from stagewise.storage.database import Database
from tests.support.commands import fails, succeeds
from tests.support.contents import contents, execute
from tests.support.stores import empty_store


def _rewritten(content, change):
    """A file with other lines, and a checksum that fits them."""
    lines = change([json.loads(line) for line in gzip.decompress(content).splitlines()[:-1]])
    text = "".join(f"{json.dumps(line)}\n" for line in lines).encode()
    return gzip.compress(text + f'{{"sha256":"{hashlib.sha256(text).hexdigest()}"}}\n'.encode())


def _header(content, **changes):
    return _rewritten(content, lambda lines: [lines[0] | changes, *lines[1:]])


def test_sqlite_to_postgresql_and_back_changes_no_value(source, tmp_path):
    odd = {"nul": "a\0b", "half": "\ud800", "numbers": [5e-324, -0.0, 1.7976931348623157e308, 2**63 + 1, 0.1 + 0.2]}
    execute(
        source,
        schema.jobs.update().values(progress=0.1 + 0.2, client_data="\u2028\r\n\t\\N 🧬 %s", result=odd),
        schema.jobs.update().where(schema.jobs.c.state == "queued").values(result=sa.JSON.NULL),
        schema.tokens.update().values(used_at=datetime(2026, 3, 29, 1, 30, 0, 999_999, UTC)),
    )
    succeeds(source, "backup", tmp_path / "out")
    with empty_store("postgresql", tmp_path) as middle, empty_store("sqlite", tmp_path) as back:
        name = sa.make_url(middle).database
        execute(
            middle, *(f"ALTER DATABASE {name} SET {x}" for x in ("timezone='Asia/Kathmandu'", "extra_float_digits=0"))
        )
        assert "Webhook deliveries and REDCap pulls waiting: 1" in succeeds(middle, "restore", tmp_path / "out")
        succeeds(middle, "backup", tmp_path / "back")
        succeeds(back, "restore", tmp_path / "back")
        before, after = contents(source), contents(back)
        for url in (middle, back):
            with pytest.raises(sa.exc.IntegrityError, match="append-only"):
                execute(url, "DELETE FROM unblindings")
        with closing(Database(middle)) as database, database.read() as connection:
            assert sa.inspect(connection).get_sequence_names() == [], "a restore would have to set their next values"
    assert all(before.values())
    added = sorted(after["audit_entries"] - before["audit_entries"])
    assert [row.split("'backup.")[1][:5] for row in added] == ["resto", "start", "resto"]
    before["audit_entries"] |= set(added)
    before["tokens"] = {row for row in before["tokens"] if "'bearer'" in row}
    assert after == before | {name: set() for name in LEFT_OUT}


@pytest.mark.slow
def test_every_column_of_every_format_can_be_written():
    for revision in migrations.formats():
        for table in migrations.tables_at(revision):
            assert table.primary_key and list(values.portable(table)[1]) == table.c.keys()


def test_a_store_with_trials_is_never_replaced(source, kept):
    before = contents(source)
    for more in ([], ["--replace-accounts"]):
        assert "holds trials" in fails(source, "restore", kept.backup, *more)
    assert contents(source) == before


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_accounts_in_use_are_replaced_only_when_asked_and_only_by_a_sound_file(kind, kept, tmp_path):
    with empty_store(kind, tmp_path) as url:
        succeeds(url, "token", "create", "ada", "--role", "edc")
        before = contents(url)
        assert "--replace-accounts" in fails(url, "restore", kept.backup)
        assert "incomplete" in fails(url, "restore", "-", "--replace-accounts", stdin=kept.backup.read_bytes()[:-1])
        assert contents(url) == before
        assert "1 account(s) and 2 audit entries" in succeeds(url, "restore", kept.backup, "--replace-accounts")
        assert "no account ada" in fails(url, "token", "list", "ada")
        assert any("in place of 1 account" in row for row in contents(url)["audit_entries"])


def _without_last_table(lines):
    return lines[: max(i for i, line in enumerate(lines) if isinstance(line, dict))]


BAD_FILES = {
    "empty": (lambda good: b"", "is empty"),
    "text": (lambda good: b"subject,value\n1,0\n", "is not a file written by"),
    "other gzip": (lambda good: gzip.compress(b"[" * 10**6), "is not a file written by"),
    "other JSON": (lambda good: gzip.compress(b'{"format": 1}\n'), "is not a file written by"),
    "half": (lambda good: good[: len(good) // 2], "is incomplete"),
    "no last line": (lambda good: gzip.compress(gzip.decompress(good)[:-78]), "is incomplete"),
    "twice": (lambda good: good + good, "something follows"),
    "edited": (lambda good: gzip.compress(gzip.decompress(good).replace(b"Two deaths", b"One death")), "checksum"),
    "newer file": (lambda good: _header(good, format="stagewise-backup-2"), "newer release"),
    "newer store": (lambda good: _header(good, schema="9999", release="9.0"), "Stagewise 9.0, a newer release"),
    "wrong store": (lambda good: _header(good, schema="0001"), "tables are not those of format 0001"),
    "table missing": (lambda good: _rewritten(good, _without_last_table), "lacks the table"),
    "row twice": (lambda good: _rewritten(good, lambda lines: lines + lines[-1:]), "has a row in the table"),
    "row short": (lambda good: _rewritten(good, lambda lines: [*lines, ["Two deaths"]]), "has a row in the table"),
}


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize("case", BAD_FILES)
@pytest.mark.slow
def test_a_bad_file_is_refused_and_leaves_nothing(case, kind, kept, tmp_path):
    spoil, words = BAD_FILES[case]
    with empty_store(kind, tmp_path) as url:
        output = fails(url, "restore", "-", stdin=spoil(kept.backup.read_bytes()))
        assert words in output and "Nothing was restored" in output and "deaths" not in output
        assert contents(url) == {}


@pytest.mark.slow
def test_no_cut_or_flipped_bit_passes(kept):
    good, chance = kept.backup.read_bytes(), random.Random(1)
    checksum = Reader(io.BytesIO(good)).finish()
    for place in [*range(40), *chance.sample(range(len(good)), 150), *range(len(good) - 20, len(good))]:
        with pytest.raises(BackupError):
            Reader(io.BytesIO(good[:place])).finish()
        flipped = good[:place] + bytes([good[place] ^ 1 << chance.randrange(8)]) + good[place + 1 :]
        try:
            found = Reader(io.BytesIO(flipped)).finish()
        except BackupError:
            continue
        assert found == checksum and gzip.decompress(flipped) == gzip.decompress(good)  # gzip has bits without meaning


@pytest.mark.slow
def test_text_that_postgresql_cannot_hold_is_named(source, tmp_path):
    execute(source, schema.jobs.update().values(client_data="a\0b"))
    succeeds(source, "backup", tmp_path / "x")
    with empty_store("postgresql", tmp_path) as url:
        assert "NUL character in the table jobs" in fails(url, "restore", tmp_path / "x")
    with empty_store("sqlite", tmp_path) as url:
        succeeds(url, "restore", tmp_path / "x")
        assert contents(url)["jobs"] == contents(source)["jobs"]


@pytest.mark.slow
def test_tables_that_stay_in_use_end_the_restore(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(restoring, "_LOCK_SECONDS", 0.1)
    with empty_store("postgresql", tmp_path) as url, closing(Database(url)) as database:
        migrations.migrate(database)
        with database.read() as connection:
            connection.execute(schema.jobs.select())
            assert "Stop the servers" in fails(url, "restore", kept.backup)
        kept.restore(url)


def test_replay_allows_only_a_later_engine_to_add_fields(source):
    def stored(change):
        execute(source, "DROP TRIGGER IF EXISTS looks_no_update", f"UPDATE looks SET {change} WHERE trial = 'amended'")

    replay = (source, "replay", "--trial", "amended")
    stored("closed = json_remove(closed, '$.binary.pValue'), engine_version = " + repr(VERSION))
    assert "the result differs" in fails(*replay)
    stored("engine_version = '0.0.1'")
    assert "that engine 0.0.1 did not store" in succeeds(*replay)
    stored("closed = json_set(closed, '$.binary.pValue', 0.5)")
    assert "the result differs" in fails(*replay)
