import secrets
from datetime import datetime, timedelta

import pytest
from click.testing import CliRunner

from stagewise.service.cli import main
from stagewise.storage import accounts, audit, credentials
from stagewise.storage.schema import now
from tests.support.clients import refused
from tests.support.pages import Visitor, signed_in
from tests.support.service import serving

PASSWORD = "a long enough phrase"


@pytest.fixture
def name():
    return f"holder-{secrets.token_hex(4)}"


def later(monkeypatch, **time):
    for module in (accounts, credentials):
        monkeypatch.setattr(module, "now", lambda: now() + timedelta(**time))


def test_an_operator_makes_an_administrator_whose_password_is_throttled_across_replicas(store_url, monkeypatch):
    made = CliRunner().invoke(main, "account create root --role admin", env={"STAGEWISE_DATABASE_URL": store_url})
    code = made.stdout.strip().partition("/admin/set-password?code=")[2]
    with serving(store_url) as one, serving(store_url) as two:
        visitor = Visitor(one.http)
        tries = (("short", "short"), (PASSWORD, "other"), (PASSWORD, PASSWORD), (PASSWORD, PASSWORD))
        assert [visitor.post("set-password", code=code, password=a, again=b).status for a, b in tries] == [
            400,
            400,
            303,
            401,
        ]
        assert visitor.get("accounts").status == 200
        visitor.post("sign-out")
        seen = [
            [
                (page.status, page.text)
                for s in (one, two) * 3
                for page in [Visitor(s.http).post("sign-in", name=who, password="no")]
            ]
            for who in ("root", "nobody\0")
        ]
        assert seen[0] == seen[1] and [status for status, _ in seen[0]] == [401] * 5 + [429]
        locked = visitor.post("sign-in", name="root", password=PASSWORD)
        assert (locked.status, locked.headers["Retry-After"]) == (429, "900")
        later(monkeypatch, minutes=16)
        assert visitor.post("sign-in", name="root", password=PASSWORD).status == 303
        with one.database.read() as connection:
            entries = audit.entries(connection, None)
    actions = [entry.action for entry in entries]
    assert [actions.count(f"session.{action}") for action in ("sign_in", "sign_out", "sign_in_failed")] == [2, 1, 14]
    assert not any("nobody" in entry.detail or PASSWORD in entry.detail for entry in entries)


def test_a_new_password_ends_all_else_and_a_disabled_account_is_shut_out(sqlite_service, name):
    visitor, other = (signed_in(sqlite_service, name=name) for _ in range(2))
    form = {"action": "password", "password": PASSWORD, "again": PASSWORD}
    assert [visitor.post(f"accounts/{name}", **form).status for _ in range(2)] == [303, 400]
    client, admin = sqlite_service.client(name=name), sqlite_service.client("admin")
    assert visitor.post(f"accounts/{name}", secret=PASSWORD, **form).status == 303
    assert (visitor.get("").status, other.get("").status) == (200, 303)
    with refused("UNAUTHENTICATED"):
        client.ListTrials()
    admin.DisableAccount(name=f"accounts/{name}")
    assert (visitor.get("").status, visitor.post("sign-in", name=name, password=PASSWORD).status) == (303, 401)
    admin.EnableAccount(name=f"accounts/{name}")
    assert (visitor.get("").status, visitor.post("sign-in", name=name, password=PASSWORD).status) == (303, 303)


def test_a_session_ends_when_idle_or_old(tmp_path, monkeypatch):
    with serving(f"sqlite:///{tmp_path}/a.db", session_hours=1) as service:
        busy, idle, statuses = signed_in(service), signed_in(service), []
        for minutes, visitor in ((25, busy), (31, idle), (50, busy), (61, busy)):
            later(monkeypatch, minutes=minutes)
            statuses.append(visitor.get("").status)
    assert statuses == [200, 303, 200, 303]


def test_the_sign_in_form_needs_its_own_csrf_token_and_leads_only_to_our_pages(sqlite_service):
    token, visitor = sqlite_service.token("sponsor"), Visitor(sqlite_service.http)
    another = Visitor(sqlite_service.http).get("sign-in").find(name="csrf")[0]["value"]
    assert [visitor.post("sign-in", token=token, csrf=csrf).status for csrf in ("", another)] == [403, 403]
    for target in ("//a.example", "https://a.example/admin/", "/admin/\\a", "/admin/%2e%2e/x", "/admin/\r\nA: b"):
        assert visitor.post("sign-in", token=token, next=target).headers["Location"] == "/admin/"
    assert visitor.post("sign-in", token=token, next="/admin/design/?a=1").headers["Location"] == "/admin/design/?a=1"


def test_tokens_expire_rotate_and_are_revoked_singly(service, name, monkeypatch):
    first, parent = service.client("edc", name=name), f"accounts/{name}"
    made = first.CreateToken(parent=parent, secret=first.token)
    lifetime = datetime.fromisoformat(made["expireTime"]) - datetime.fromisoformat(made["createTime"])
    assert lifetime == timedelta(days=90)
    second, visitor = service.client_with(made["secret"]), Visitor(service.http)
    third = first.RotateToken(name=made["name"], overlapSeconds=60, lifetimeDays=1, secret=first.token)
    assert [token["secret"] for token in second.ListTokens(parent=parent)["tokens"]] == ["", "", ""]
    assert visitor.post("sign-in", token=third["secret"]).status == 303 and visitor.get("").status == 200
    service.client("admin").RevokeToken(name=third["name"])
    assert visitor.get("").status == 303
    later(monkeypatch, seconds=61)
    for client in (second, service.client_with(third["secret"])):
        with refused("UNAUTHENTICATED"):
            client.ListTrials()
    assert len(first.ListTokens(parent=parent)["tokens"]) == 1


def test_the_command_line_sets_a_lifetime_and_revokes_by_id(tmp_path):
    def run(line):
        return CliRunner().invoke(main, line, env={"STAGEWISE_DATABASE_URL": f"sqlite:///{tmp_path}/a.db"})

    short, usual = (run(f"token create site --role edc {option}").stdout.strip() for option in ("--expires 2h", ""))
    ends = {
        line.split()[0]: datetime.fromisoformat(line.split()[2]) for line in run("token list site").stdout.splitlines()
    }
    assert [round((ends[accounts.token_id(token)] - now()) / timedelta(hours=1)) for token in (short, usual)] == [
        2,
        2160,
    ]
    run(f"token revoke site --id {accounts.token_id(short)}")
    assert run("token list site").stdout.split()[::3] == [accounts.token_id(usual)]
    for bad in ("0d", "731d", "soon"):
        assert "--expires" in run(f"token create site --role edc --expires {bad}").stderr
    assert "set-password" in run("account reset site").stdout
    assert run("token list site").stdout.split()[1::3] == ["setup"]
