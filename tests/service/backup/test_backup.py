import errno
import gzip
import hashlib
import json
import os
import resource
import signal
import sqlite3
import subprocess
import tracemalloc
from contextlib import closing

import pytest
import sqlalchemy as sa

from stagewise.storage import schema
from stagewise.storage.backup import taking
from stagewise.storage.backup.destination import new_file
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.migrations import migrate
from tests.support.commands import fails, invoke, succeeds
from tests.support.contents import contents, execute
from tests.support.process import COMMAND
from tests.support.stores import empty_store


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "backups").mkdir()
    return path


def test_the_file_is_private_and_as_the_manual_describes_it(file):
    assert file.stat().st_mode & 0o777 == 0o600
    *lines, last = gzip.decompress(file.read_bytes()).splitlines(keepends=True)
    assert json.loads(last) == {"sha256": hashlib.sha256(b"".join(lines)).hexdigest()}
    header, *rest = map(json.loads, lines)
    assert header["format"] == "stagewise-backup-1"
    assert {line["table"] for line in rest if isinstance(line, dict)} == set(schema.metadata.tables)
    assert any("backup.start" in line for line in rest)


def test_a_file_is_never_replaced(source, folder):
    (path := folder / "x").write_text("earlier")
    before = contents(source)
    assert "exists already" in fails(source, "backup", path)
    assert "No such file or directory" in fails(source, "backup", folder / "missing" / "x")
    assert contents(source) == before
    with pytest.raises(FileExistsError), new_file(folder / "y"):
        (folder / "y").write_text("meanwhile")
    assert {item.name: item.read_text() for item in folder.iterdir()} == {"x": "earlier", "y": "meanwhile"}


def test_a_file_system_without_links(folder, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    with new_file(folder / "x") as stream:
        stream.write(b"all")
    assert [item.read_bytes() for item in folder.iterdir()] == [b"all"]


@pytest.mark.parametrize("command", [("backup", "-"), ("audit", "verify"), ("audit", "checkpoint"), ("replay",)])
def test_reading_neither_creates_nor_misreads_a_store(command, folder):
    url = f"sqlite:///{folder}/mistyped.db"
    assert "mistyped.db, which cannot be opened" in fails(url, *command)
    assert list(folder.iterdir()) == []
    (folder / "mistyped.db").write_text("not a database, " * 100)
    assert "not a database" in fails(url, *command)
    (folder / "mistyped.db").write_text("")
    assert "never used" in fails(url, *command)
    execute(url, "CREATE TABLE alembic_version AS SELECT 'ae1027a6acf' AS version_num")
    assert "another program" in fails(url, *command)


def test_every_command_refuses_a_newer_store_and_leaves_it(database, store_url, kept):
    execute(store_url, "UPDATE alembic_version SET version_num = '9999'")
    before = contents(store_url)
    serve = "serve --http 127.0.0.1:0 --grpc 127.0.0.1:0"
    for command in (serve, "backup -", "audit verify", "replay", "token create x --role edc"):
        assert "holds format 9999, written by a newer release" in fails(store_url, *command.split())
    assert "holds format 9999" in fails(store_url, "restore", kept.backup)
    assert contents(store_url) == before


@pytest.mark.slow
def test_an_older_store_stays_as_it_is_and_its_backup_is_upgraded(store_url, tmp_path):
    with closing(Database(store_url)) as database:
        migrate(database, "0005")
    time = "'2026-01-02 03:04:05.000006'"
    execute(store_url, f"INSERT INTO audit_entries VALUES (7, NULL, 'account.create', 'ada', {time}, 'test')")
    assert "does not record this backup" in succeeds(store_url, "backup", tmp_path / "old")
    assert "holds format 0005, older" in fails(store_url, "audit", "verify")
    for kind in ("sqlite", "postgresql"):
        with empty_store(kind, tmp_path) as target:
            succeeds(target, "restore", tmp_path / "old")
            assert "Intact: 2 entries" in succeeds(target, "audit", "verify")


def test_writers_go_on_during_a_backup_and_are_not_in_it(database, store_url, tmp_path, monkeypatch):
    rows = taking._rows

    def interrupted(connection, table, counts):
        yield from rows(connection, table, counts)
        if table.name == "accounts":
            succeeds(store_url, "token", "create", "late", "--role", "edc")

    monkeypatch.setattr(taking, "_rows", interrupted)
    succeeds(store_url, "backup", tmp_path / "x")
    assert contents(store_url)["tokens"] and b"late" not in gzip.decompress((tmp_path / "x").read_bytes())


@pytest.mark.slow
def test_no_table_is_made_anew_under_a_backup(tmp_path, monkeypatch):
    rows = taking._rows

    def interrupted(connection, table, counts):
        if table.name == "accounts":
            with pytest.raises(StoreUnavailableError, match="lock"):
                execute(url, "LOCK TABLE webhooks NOWAIT")
        return rows(connection, table, counts)

    monkeypatch.setattr(taking, "_rows", interrupted)
    with empty_store("postgresql", tmp_path) as url:
        succeeds(url, "token", "create", "ada", "--role", "edc")
        succeeds(url, "backup", tmp_path / "x")


@pytest.mark.slow
def test_a_store_that_takes_no_writes_is_backed_up(kept, tmp_path):
    with empty_store("postgresql", tmp_path) as url:
        kept.restore(url)
        execute(url, f"ALTER DATABASE {sa.make_url(url).database} SET default_transaction_read_only = on")
        assert "does not record this backup" in succeeds(url, "backup", tmp_path / "x")
    succeeds(f"sqlite:///{tmp_path}/x.db", "restore", tmp_path / "x")


@pytest.mark.parametrize("fault", ["disk", "signal", "value"])
def test_a_failure_leaves_no_file(fault, source, folder, monkeypatch):
    def strike(descriptor):
        if fault == "disk":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", strike)
    if fault == "value":
        with closing(sqlite3.connect(source.removeprefix("sqlite:///"))) as connection, connection:
            connection.execute("UPDATE tokens SET created_at = 'closed value'")
    output = fails(source, "backup", folder / "x")
    assert {"disk": "No space left", "signal": "Aborted", "value": "table tokens holds"}[fault] in output
    assert "closed value" not in output and list(folder.iterdir()) == []


def test_a_write_that_fails_within_a_table_leaves_no_reader_open(source, monkeypatch):
    def write(stream, header, sections):
        unfinished.append(iter(next(item for item in sections if item.table == "looks").rows))
        next(unfinished[0])
        raise BrokenPipeError

    unfinished = []
    monkeypatch.setattr(taking.file, "write", write)
    with closing(Database(source)) as database, pytest.raises(BrokenPipeError):
        taking.take(database, None, "0")
    assert list(unfinished[0]) == []


@pytest.mark.slow
def test_a_real_process_that_runs_out_of_room(source, folder):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (36_000, 36_000))

    def run(file, **options):
        environment = {**os.environ, "STAGEWISE_DATABASE_URL": source}
        done = subprocess.run([COMMAND, "backup", file], env=environment, stderr=subprocess.PIPE, text=True, **options)
        assert done.returncode == 1 and "Traceback" not in done.stderr and "Exception" not in done.stderr, done.stderr
        return done.stderr

    assert "No backup was written" in run(folder / "x", preexec_fn=limit)
    assert list(folder.iterdir()) == []
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as closed_pipe:
        assert "Broken pipe" in run("-", stdout=closed_pipe)


@pytest.mark.slow
def test_a_pipe_carries_a_backup(source, tmp_path):
    piped = invoke(source, "backup", "-").stdout_bytes
    succeeds(target := f"sqlite:///{tmp_path}/new.db", "restore", "-", stdin=piped)
    assert contents(target)["looks"] == contents(source)["looks"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_store(database, store_url, tmp_path):
    signed = {"created_at": schema.now(), "created_by": "test"}
    with database.write("t") as connection:
        connection.execute(schema.trials.insert().values(id="t", definition={}, seed=1, **signed))
        rows = [{"sequence": i, "subject": str(i), "fields": {"stratum": "x" * 2_000}} for i in range(15_000)]
        connection.execute(schema.observations.insert().values(trial="t", version=1, **signed), rows)
    with empty_store(database.engine.name, tmp_path) as target:
        tracemalloc.start()
        try:
            succeeds(store_url, "backup", tmp_path / "x")
            succeeds(target, "restore", tmp_path / "x")
            assert tracemalloc.get_traced_memory()[1] < 15e6  # the rows are over 30 MB
        finally:
            tracemalloc.stop()
