import http.client
import json
import socket
import threading
from contextlib import closing

import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.api.registry import all_rpcs
from stagewise.service.settings import Settings
from stagewise.service.transports.http_server import HttpServer
from stagewise.storage.database import Database
from stagewise.storage.migrations import migrate
from tests.support.clients import http_request, refused
from tests.support.jobs import eventually
from tests.support.service import ANY_PORT, Service, serving
from tests.support.simon import SEARCH, outcome, simon_trial


def test_openapi_is_valid_and_has_every_rpc(sqlite_service):
    document = json.loads(http_request(sqlite_service.http, "GET", "/openapi.json")[2])
    validate(document)
    assert {item["operationId"] for path in document["paths"].values() for item in path.values()} == set(all_rpcs())
    assert {"/v1/design/binary:search", "/v1/trials/{trial}/looks:run"} <= set(document["paths"])


def test_metrics_count_by_rpc_and_status(stateless_service):
    def count(status):
        text = http_request(stateless_service.http, "GET", "/metrics")[2].decode()
        labels = {"rpc": "SearchBinary", "status": status, "transport": stateless_service.transport}
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        return sum(s.value for s in samples if s.name == "stagewise_requests_total" and s.labels == labels)

    good, bad = count("OK"), count("INVALID_ARGUMENT")
    for request in (SEARCH, {}, {}):
        outcome(stateless_service.client().SearchBinary, **request)
    assert (count("OK"), count("INVALID_ARGUMENT")) == (good + 1, bad + 2)


def test_a_server_without_its_database_is_alive_but_not_ready(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    with serving(f"sqlite:///{folder}/x.db") as service:
        client = service.client()
        service.database.close()
        folder.rename(tmp_path / "away")
        assert [http_request(service.http, "GET", path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        with refused("STORE_UNAVAILABLE"):
            client.ListTrials()
        (tmp_path / "away").rename(folder)
        assert http_request(service.http, "GET", "/readyz")[0] == 200


@pytest.mark.parametrize(
    ("verb", "path", "status", "words"),
    [
        ("GET", "/v1/nothing", 404, "no such GET route"),
        ("PATCH", "/v1/trials/x", 404, "no such PATCH route"),
        ("GET", "/v1/trials?size=1", 400, "size is an unknown field"),
        ("GET", "/v1/trials?pageSize=1&pageSize=2", 400, "twice"),
        ("GET", "/v1/trials/x?name=trials/y", 400, "must match the URL"),
        ("POST", "/v1/trials?trialId=x&trial=y", 400, "it is the body"),
        ("POST", "/v1/trials/x/looks:run?requestId=a", 400, "send it in the body"),
    ],
)
def test_a_bad_url_gets_the_usual_error(sqlite_service, verb, path, status, words):
    headers = {"Authorization": f"Bearer {sqlite_service.token('statistician')}"}
    error = json.loads(http_request(sqlite_service.http, verb, path, None, headers)[2])["error"]
    assert error["code"] == status and words in error["message"]


def test_a_connection_outlives_a_refused_chunked_body(sqlite_service):
    connection = http.client.HTTPConnection(str(sqlite_service.http), timeout=60)
    for token, status in (("unknown", 401), (sqlite_service.token("sponsor"), 200)):
        body = iter([json.dumps(SEARCH).encode(), b" "])
        connection.request("POST", "/v1/design/binary:search", body, {"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        assert response.status == status, response.read()
        response.read()
    connection.close()


def test_a_body_that_never_arrives_runs_no_look(sqlite_service):
    statistician = sqlite_service.client()
    trial = simon_trial(statistician, 18, 3)
    connection = http.client.HTTPConnection(str(sqlite_service.http), timeout=60)
    headers = {"Authorization": f"Bearer {statistician.token}", "Content-Length": "20"}
    connection.request("POST", f"/v1/{trial}/looks:run", None, headers)
    connection.sock.shutdown(socket.SHUT_WR)
    with pytest.raises(ConnectionError):
        connection.getresponse()
    connection.close()
    assert statistician.ListLooks(parent=trial)["looks"] == []


def test_a_stop_refuses_new_calls_and_finishes_one_whose_body_is_still_coming(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/x.db")) as database:
        migrate(database)
        server = HttpServer(dispatcher := Dispatcher(database, Settings()), ANY_PORT)
        server.start()
        body, token = json.dumps(SEARCH).encode(), Service(database, dispatcher, None, None).token("sponsor")
        headers = {"Authorization": f"Bearer {token}", "Content-Length": str(len(body)), "Expect": "100-continue"}
        with closing(http.client.HTTPConnection(str(server.address), timeout=60)) as connection:
            connection.request("POST", "/v1/design/binary:search", None, headers)
            assert connection.sock.recv(100).startswith(b"HTTP/1.1 100")
            (stopping := threading.Thread(target=server.stop, args=[60])).start()
            with pytest.raises(ConnectionError):
                eventually(lambda: not http_request(server.address, "GET", "/healthz"))
            connection.send(body)
            response = connection.getresponse()
            assert (response.status, response.headers["Connection"]) == (200, "close")
        stopping.join()
