"""Clients that send or read slowly, or not at all. The deadlines are shortened, and no test times an answer."""

import http.client
import json
import select
import socket
import threading
import time
from contextlib import ExitStack

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from stagewise.service.transports import grpc_server, grpc_waits, http_bodies, http_connections
from tests.support.clients import http_request, open_channel
from tests.support.jobs import eventually
from tests.support.service import serving

SEARCH = b"POST /v1/design/binary:search HTTP/1.1\r\nHost: x\r\n"
LIST = "/stagewise.v1.MonitoringService/ListTrials"


@pytest.fixture
def service(tmp_path):
    with serving(f"sqlite:///{tmp_path}/x.db", max_computations=1) as service:
        yield service


@pytest.fixture
def connect(service):
    with ExitStack() as opened:

        def connect(sent=b""):
            client = opened.enter_context(socket.create_connection(service.http, timeout=60))
            client.sendall(sent)
            return client

        yield connect


def bearer(service):
    return f"Authorization: Bearer {service.token('statistician')}\r\n".encode()


def answer(client):
    response = http.client.HTTPResponse(client)
    response.begin()
    return response.status, json.loads(response.read())


def test_more_unfinished_requests_than_threads_hold_none(service, connect):
    beginnings = [b"", SEARCH, SEARCH + bearer(service) + b"Content-Length: 99\r\n\r\n{"]
    before = threading.active_count()
    for beginning in beginnings * (service.dispatcher.threads_needed + 1):
        connect(beginning)
    assert service.client().ListTrials()["trials"] == []
    assert threading.active_count() < before + 5


def test_a_client_that_trickles_is_dropped(service, connect, monkeypatch):
    monkeypatch.setattr(http_connections, "PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(http_connections, "IDLE_SECONDS", 0.2)
    second_request = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\nGET /"
    for beginning in (b"GET /", SEARCH + b"Content-Length: 60000\r\n\r\n", second_request):
        client = connect(beginning)
        with pytest.raises(ConnectionError):
            for _ in range(3000):
                client.sendall(b"a")
                time.sleep(0.02)


def test_the_connection_that_has_waited_longest_makes_room(service, connect, monkeypatch):
    monkeypatch.setattr(http_connections, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(http_connections, "PATIENCE_SECONDS", 600)
    oldest, *others = (connect(b"GET /healthz HTTP/1.1\r\n") for _ in range(3))
    assert http_request(service.http, "GET", "/healthz")[0] == 200
    with pytest.raises(ConnectionError):
        answer(oldest)
    for client in others:
        client.sendall(b"Host: x\r\n\r\n")
        assert answer(client)[0] == 200


def test_a_client_that_does_not_read_is_dropped(service, connect, monkeypatch):
    monkeypatch.setattr(http_connections, "PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(http_bodies, "MIN_BYTES_A_SECOND", 2**30)
    assert http_request(service.http, "GET", "/openapi.json")[0] == 200
    connect(b"GET /openapi.json HTTP/1.1\r\nHost: x\r\n\r\n" * 100)
    eventually(lambda: b"stagewise_http_connections 1.0" in http_request(service.http, "GET", "/metrics")[2])


def test_a_long_body_is_refused_before_it_is_sent(service, connect):
    unknown = connect(SEARCH + b"Authorization: Bearer x\r\nContent-Length: 1000000\r\nExpect: 100-continue\r\n\r\n")
    assert unknown.recv(12) == b"HTTP/1.1 401"
    status, body = answer(connect(SEARCH + bearer(service) + b"Content-Length: 99999999999\r\n\r\n"))
    assert status == 400 and "8 MiB" in body["error"]["message"]
    invited = connect(SEARCH + bearer(service) + b"Content-Length: 1000000\r\nExpect: 100-continue\r\n\r\n")
    assert invited.recv(12) == b"HTTP/1.1 100"


def test_long_bodies_share_one_allowance_of_memory(service, connect, monkeypatch):
    monkeypatch.setattr(http_bodies, "MAX_HELD_BYTES", 300_000)
    headers = {"Authorization": f"Bearer {service.token('statistician')}"}

    def status():
        return http_request(service.http, "POST", "/v1/design/binary:search", b" " * 200_000, headers)[0]

    assert [status(), status()] == [400, 400]
    holder = connect(SEARCH + bearer(service) + b"Content-Length: 200001\r\n\r\n" + b" " * 200_000)
    eventually(lambda: bool(select.select([holder], [], [], 0)[0]) or status() == 429)  # whichever came second
    holder.close()
    eventually(lambda: status() == 400)


@pytest.mark.parametrize(
    ("sent", "reason"),
    [
        (b"secret\r\n\r\n", "MALFORMED_REQUEST"),
        (SEARCH + b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\nsecret", "MALFORMED_REQUEST"),
        (SEARCH + b"A: " + b"secret" * 3000 + b"\r\n\r\n", "LIMIT_EXCEEDED"),
        (SEARCH + b"A: secret\r\n" * 100 + b"\r\n", "LIMIT_EXCEEDED"),
    ],
    ids=range(4),
)
def test_what_is_not_http_gets_the_usual_error(sqlite_service, sent, reason):
    with socket.create_connection(sqlite_service.http, timeout=60) as client:
        client.sendall(sent)
        status, body = answer(client)
    assert (status, body["error"]["details"][0]["reason"]) == (400, reason) and "secret" not in str(body)


@pytest.fixture
def silent_call(service):
    """Starts a gRPC call whose request never comes."""
    ended = threading.Event()
    with ExitStack() as opened:
        channels = [opened.enter_context(open_channel(service.grpc, own_connection=True)) for _ in range(4)]
        opened.callback(ended.set)

        def start(method, token):
            channels.append(channels.pop(0))
            never = iter(ended.wait, True)
            return channels[0].stream_unary(method).future(never, 120, [("authorization", f"Bearer {token}")])

        yield start


def test_a_silent_grpc_call_is_refused_without_a_token_and_cancelled_with_one(service, silent_call, monkeypatch):
    monkeypatch.setattr(grpc_server, "RECEIVE_SECONDS", 0.1)
    assert silent_call(LIST, "unknown").code() is grpc.StatusCode.UNAUTHENTICATED
    assert silent_call(LIST, service.token("sponsor")).code() is grpc.StatusCode.CANCELLED


@pytest.mark.parametrize("method", [LIST, "/grpc.health.v1.Health/Check"])
def test_more_silent_grpc_calls_than_threads_make_room(service, silent_call, method):
    token = service.token("sponsor")
    calls = [silent_call(method, token) for _ in range(service.dispatcher.threads_needed + 3 * grpc_waits.MAX_WAITING)]
    assert service.through("grpc").client().ListTrials()["trials"] == []
    with open_channel(service.grpc) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 60)
    assert answer.status == answer.SERVING
    eventually(lambda: sum(not call.done() for call in calls) <= grpc_waits.MAX_WAITING)
