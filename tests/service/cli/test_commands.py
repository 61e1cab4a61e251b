"""The commands, run inside the test's process."""

import json
import socket
import threading
from contextlib import closing
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

from stagewise.service import examples, logs
from stagewise.service.cli import main, serve
from stagewise.service.settings import SettingError, Settings
from stagewise.service.transports import ports
from stagewise.storage import accounts, grants
from stagewise.storage.accounts import Account, Role, TokenKind
from stagewise.storage.database import Database
from tests.support.clients import refused
from tests.support.service import serving
from tests.support.simon import SEARCH, simon_trial

FREE = "127.0.0.1:0"


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/cli.db"


def run(url, line, stdin=None, **settings):
    environment = {"STAGEWISE_DATABASE_URL": url, **settings}
    return CliRunner().invoke(main, line.split(), stdin, environment, catch_exceptions=False)


def test_token_create_prints_only_a_token_that_works_until_revoked(store_url):
    token = run(store_url, "token create site --role edc --trial a").stdout.removesuffix("\n")
    with serving(store_url) as service:
        with service.database.read() as connection:
            assert accounts.holder(connection, token, TokenKind.BEARER) == Account("site", Role.EDC)
            assert grants.exists(connection, "a", "site")
        assert "already has the role edc" in run(store_url, "token create site --role admin").stderr
        assert service.client_with(token).ListTrials()["trials"] == []
        assert run(store_url, "token revoke site").stdout == "Revoked 1.\n"
        with refused("UNAUTHENTICATED"):
            service.client_with(token).ListTrials()


def test_call_needs_no_database(url, tmp_path):
    answer = json.loads(run(url, "call design/binary:search", json.dumps(SEARCH)).stdout)
    assert [stage["n"] for stage in answer["optimal"]["design"]["stages"]] == [18, 43]  # Simon (1989), table 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "settings", "words"),
    [
        ("call trials", {}, "design/binary:search"),
        ("call design/binary:search", {}, "malformed JSON"),
        ("token create a/b --role edc", {}, "NAME"),
        ("token create a --role admin --trial t", {}, "administrator"),
        ("token link nobody", {}, "no account"),
        ("token link a", {"STAGEWISE_DATABASE_URL": "what"}, "not a SQLAlchemy URL"),
        ("token link a", {"STAGEWISE_DATABASE_URL": "sqlite://"}, "must name a file"),
        ("token link a", {"STAGEWISE_MAX_COMPUTATIONS": "0"}, "STAGEWISE_MAX_COMPUTATIONS"),
        ("token link a", {"STAGEWISE_LOG_LEVEL": "loud"}, "STAGEWISE_LOG_LEVEL"),
    ],
)
def test_a_mistake_gets_a_plain_message(url, line, settings, words):
    done = run(url, line, "{", **settings)
    assert done.exit_code and not done.stdout and words in done.stderr


@pytest.mark.parametrize(("flag", "other"), [("--http", "--grpc"), ("--grpc", "--http")])
def test_a_bad_or_busy_port_fails_before_the_warm_up(url, monkeypatch, flag, other):
    monkeypatch.setattr(serve, "Warming", lambda: pytest.fail("warmed"))
    monkeypatch.setattr(serve.signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address in (f"127.0.0.1:{taken.getsockname()[1]}", "8080", "127.0.0.1:70000"):
            done = run(url, f"serve {flag} {address} {other} {FREE}")
            assert done.exit_code == 1 and flag in done.stderr


@pytest.mark.parametrize(("flag", "other"), [("--http", "--grpc"), ("--grpc", "--http")])
def test_a_port_taken_during_the_warm_up_leaves_no_thread(url, monkeypatch, flag, other):
    for module, name in ((ports, "_check_free"), (logs, "configure"), (serve.signal, "signal")):
        monkeypatch.setattr(module, name, lambda *_: None)
    monkeypatch.setattr(serve, "Warming", Mock())
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run(url, f"serve {flag} 127.0.0.1:{taken.getsockname()[1]} {other} {FREE}")
    assert done.exit_code == 1 and flag in done.stderr
    assert set(threading.enumerate()) <= before


def test_the_first_link_comes_once_and_opens_no_existing_account(store_url):
    run(store_url, "token create statistician --role statistician")
    with closing(Database(store_url)) as database:
        first, second = (serve._first_link(database, Settings(), demo=False) for _ in range(2))
        with database.read() as connection:
            holder = accounts.holder(connection, first.partition("code=")[2], TokenKind.LINK)
    assert (holder, second) == (Account("statistician-2", Role.STATISTICIAN), None)


def test_the_demo_loads_once_and_never_beside_real_trials(url):
    with serving(url) as service:
        for _ in range(2):
            examples.load_demo(service.database, service.dispatcher)
        listed = service.client("sponsor", name=examples.SPONSOR.name).ListTrials()["trials"]
        assert len(listed) == len(examples.demo_trials()) > 0
        simon_trial(service.client())
        with pytest.raises(SettingError, match="real trials"):
            examples.load_demo(service.database, service.dispatcher)
