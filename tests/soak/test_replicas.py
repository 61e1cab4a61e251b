"""Real servers on one PostgreSQL."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import pytest

from stagewise.service import examples
from stagewise.storage import audit, audit_verification, schema, trials
from stagewise.storage.accounts import Role, TokenKind
from stagewise.storage.database import Database
from stagewise.storage.migrations import migrate
from tests.soak.load import PLAN, SCHEME, Load, batch
from tests.soak.scale import scaled
from tests.soak.servers import ONE_JOB, SLOW_SEARCH, TRANSPORTS, Server, client, new_token
from tests.support.clients import http_request, refused
from tests.support.jobs import eventually, metadata, response, start
from tests.support.pages import Visitor
from tests.support.process import server_process
from tests.support.service import new_trial
from tests.support.simon import AUTOMATIC, at_once, simon_trial
from tests.support.stores import empty_store

on_postgresql = pytest.mark.parametrize("store_url", ["postgresql"], indirect=True)


class Pair:
    def __init__(self, database, servers):
        self.database, self.servers, self.token = database, servers, new_token(database)
        self.clients = [client(server, transport, self.token) for transport in TRANSPORTS for server in servers]
        self.one, self.two = self.clients[0], self.clients[3]


@pytest.fixture(scope="module")
def pair():
    with empty_store("postgresql", None) as url, closing(Database(url)) as database:
        migrate(database)
        with Server(url) as one, Server(url) as two:
            yield Pair(database, [one.ready(), two.ready()])


def test_a_sign_in_and_its_forms_work_on_either(pair):
    trial, (one, two) = simon_trial(pair.one), pair.servers
    link, visitor = new_token(pair.database, kind=TokenKind.LINK), Visitor(one.http)
    assert visitor.get("sign-in", code=link).status == 303
    assert Visitor(two.http).get("sign-in", code=link).status == 401
    csrf = visitor.get("").find(name="csrf")[0]["value"]
    visitor.address, pause = two.http, {"action": "PauseTrial", "reason": "A test"}
    assert visitor.post(f"{trial}/conduct", csrf=csrf[::-1], **pause).status == 403
    assert visitor.post(f"{trial}/conduct", csrf=csrf, **pause).status == 303
    assert pair.one.GetTrial(name=trial)["state"] == "TRIAL_STATE_PAUSED"
    cookie = visitor.cookie
    assert visitor.post("sign-out", csrf=csrf).status == 303
    visitor.address, visitor.cookie = one.http, cookie
    assert "sign-in" in visitor.get(trial).headers["Location"]
    print("1 session opened on one replica, used and ended on the other")


def test_a_revocation_holds_at_once_on_the_other(pair):
    trial, token = simon_trial(pair.one), new_token(pair.database, "site", Role.EDC)
    sites = [client(pair.servers[1], transport, token) for transport in TRANSPORTS]
    grant = pair.one.CreateGrant(parent=trial, grant={"account": "site"})
    assert all(site.GetTrial(name=trial)["name"] == trial for site in sites * 3)
    pair.one.DeleteGrant(name=grant["name"])
    for site in sites:
        with refused("PERMISSION_DENIED"):
            site.GetTrial(name=trial)
    (own,) = sites[0].ListTokens(parent="accounts/site")["tokens"]
    client(pair.servers[0], "rest", token).RevokeToken(name=own["name"])
    for site in sites:
        with refused("UNAUTHENTICATED"):
            site.ListTrials()
    print("1 grant and 1 token revoked on one replica, and refused by the other's next call on each transport")


def _cache_counts(server):
    text = http_request(server.http, "GET", "/metrics")[2].decode()
    return [float(re.search(rf"^stagewise_cache_{kind}_total (.+)", text, re.M)[1]) for kind in ("hits", "misses")]


def test_a_law_computed_by_one_is_read_by_the_other(pair):
    design = {"stages": [{"n": [8, 8], "futility": 32}, {"n": [16, 16], "futility": 128}]}
    assert pair.one.ComputeRankLaw(design=design) == pair.two.ComputeRankLaw(design=design)
    (_, computed), (read, computed_again) = map(_cache_counts, pair.servers)
    assert computed and read and not computed_again
    print(f"{computed:.0f} laws computed by one replica, {read:.0f} read and none computed by the other")


def test_racing_calls_make_one_look_and_one_sequence(pair):
    rounds, callers = scaled(3, 30), 8
    for _ in range(rounds):
        for release, fields in (("RELEASE_AFTER_REVIEW", {"number": 1}), (AUTOMATIC, {"requestId": "same"})):
            trial = simon_trial(pair.one, 43, 10, release)  # enough for two looks
            looks = at_once(lambda index, t=trial, f=fields: pair.clients[index % 4].RunLook(parent=t, **f), callers)
            assert pair.two.ListLooks(parent=trial)["looks"] * callers == looks
    trial = new_trial(pair.one, PLAN)
    pair.two.SetRandomization(parent=trial, scheme=SCHEME)

    def enrol(index):
        """Two callers, one on each replica, ask for each subject."""
        return [pair.clients[index % 4].AllocateSubject(parent=trial, subject=f"{index // 2}-{i}") for i in range(each)]

    each = 4 * rounds
    answers = at_once(enrol, callers)
    assert answers[::2] == answers[1::2]
    numbers = sorted(answer["number"] for own in answers[::2] for answer in own)
    assert numbers == list(range(1, each * callers // 2 + 1))
    assert pair.one.ReplayRandomization(parent=trial)["matches"]
    print(f"{2 * rounds} races of {callers} callers gave one look each; {len(numbers)} allocations in one sequence")


@on_postgresql
def test_a_replica_is_killed_for_good_and_the_other_goes_on(database, store_url):
    def running(request):
        job = start(rest, request)
        return eventually(lambda: metadata(rest, job)["state"] == "JOB_STATE_RUNNING" and job)

    token = new_token(database)
    with Server(store_url, **ONE_JOB) as survivor, Server(store_url, **ONE_JOB) as doomed, Load(token, 4) as load:
        rest = client(survivor.ready(), "rest", token)
        load.servers = [survivor, doomed.ready()]
        load.go_on(scaled(30, 600))
        jobs = [running({**SLOW_SEARCH, "p1": 0.425}) for _ in range(2)]  # so one on each
        load.servers = [survivor]
        doomed.kill()
        load.go_on(10)
        load.finish()
        assert response(rest, jobs[0]) == response(rest, jobs[1])
    assert load.ledger.problems(database) == []
    with database.read() as connection:
        actions = [entry.action for entry in audit.entries(connection, None)]
    assert actions.count("job.end") == 2 and "job.requeue" in actions
    print(f"{load.answered} writes through two replicas kept; {actions.count('job.requeue')} of 2 jobs taken over")


@pytest.mark.parametrize("arguments", [(), ("--demo",)], ids=["plain", "demo"])
def test_replicas_start_together_on_an_empty_database(arguments):
    rounds, replicas = scaled(1, 3 if arguments else 10), 2 if arguments else 3
    for _ in range(rounds):
        with empty_store("postgresql", None) as url, ExitStack() as stack:
            servers = [stack.enter_context(Server(url, *arguments)) for _ in range(replicas)]
            links = sum(server.ready().output.read_text().count("Sign in (") for server in servers)
            assert not [
                line for server in servers for line in server.log.read_text().splitlines() if '"INFO"' not in line
            ]
            with closing(Database(url)) as database, database.read() as connection:
                assert audit_verification.verify(connection).problems == []
                names = set(connection.scalars(schema.accounts.select()))
                looks = {trial: trials.find(connection, trial).look_count for trial in trials.ids(connection)}
        if arguments:
            assert looks == {demo.id: len(demo.batches) - (demo.last_look == "due") for demo in examples.demo_trials()}
        else:
            assert (links, names) == (1, {"statistician"})
    print(f"{rounds} simultaneous first starts of {replicas} replicas {' '.join(arguments)}")


@on_postgresql
def test_sigterm_drains_both_transports(database, store_url):
    token = new_token(database)
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'"

    def waiters():
        with database.read() as connection:
            return connection.exec_driver_sql(waiting).scalar_one()

    def has_closed():
        with suppress(OSError):
            return http_request(server.http, "GET", "/readyz")[0] != 200
        return True

    with server_process(store_url) as server, ThreadPoolExecutor(2) as pool:
        clients = {transport: client(server, transport, token) for transport in TRANSPORTS}
        for transport, each in clients.items():
            each.CreateTrial(trialId=transport, trial={"plan": PLAN})
        with database.write("rest"), database.write("grpc"):
            calls = [
                pool.submit(each.RecordObservations, parent=f"trials/{transport}", observations=batch("s"))
                for transport, each in clients.items()
            ]
            eventually(lambda: waiters() == 2)
            server.process.terminate()
            eventually(has_closed)
            assert server.process.poll() is None and not any(call.done() for call in calls)
        assert [call.result(60)["recordedCount"] for call in calls] == [40, 40]
        assert server.process.wait(60) == 0
    print("2 calls in flight at SIGTERM were answered, one on each transport; exit 0")


def test_a_newer_format_ends_writing_and_refuses_a_start(database, store_url):
    with Server(store_url) as old:
        rest = client(old.ready(), "rest", new_token(database))
        trial = simon_trial(rest)
        with database.write("test") as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        with refused("STORE_UNAVAILABLE"):
            rest.RecordObservations(parent=trial, observations=[{"subject": "1", "value": 1}])
        eventually(lambda: old.status("/readyz") == 503)
        assert old.status("/healthz") == 200 and not rest.GetTrial(name=trial).get("subjectCount")
        eventually(lambda: "another release of Stagewise" in old.log.read_text())
    with Server(store_url) as again:
        again.process.join(60)
        assert again.process.exitcode == 1 and "written by a newer release" in again.log.read_text()
    print(f"{database.engine.name}: a newer format ended 1 server's writing, and refused 1 start")
