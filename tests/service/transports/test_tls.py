import http.client
import json
import socket
import ssl
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc

from stagewise.service.settings import SettingError, Tls
from stagewise.service.transports import ports
from stagewise.service.transports.certificates import Certificates
from tests.support.clients import http_request, open_channel
from tests.support.jobs import eventually
from tests.support.service import serving

AUTHORITY, CLIENTS, STRANGERS = trustme.CA(), trustme.CA(), trustme.CA()


def written(folder, issued=None, client_ca=None):
    issued = issued or AUTHORITY.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "certificate")
    issued.private_key_pem.write_to_path(folder / "key")
    if client_ca:
        client_ca.cert_pem.write_to_path(folder / "ca")
    return Tls(str(folder / "certificate"), str(folder / "key"), str(folder / "ca") if client_ca else "")


@contextmanager
def secure(folder, client_ca=None):
    with serving(f"sqlite:///{folder}/x.db", tls=written(folder, client_ca=client_ca)) as service:
        yield service


def get(service, path, token="", own=None, authority=AUTHORITY):
    context = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
    if own:
        own.configure_cert(context)
    with closing(http.client.HTTPSConnection(str(service.http), timeout=60, context=context)) as connection:
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def grpc_code(service, own=None, authority=AUTHORITY):
    pair = (own.private_key_pem.bytes(), own.cert_chain_pems[0].bytes()) if own else ()
    credentials = grpc.ssl_channel_credentials(authority.cert_pem.bytes(), *pair)
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.secure_channel(str(service.grpc), credentials, options) as channel:
        method = channel.unary_unary("/stagewise.v1.MonitoringService/ListTrials")
        return method.future(b"", 60, [("authorization", f"Bearer {service.token('sponsor')}")]).code()


def test_both_ports_speak_tls_and_nothing_else(tmp_path):
    with secure(tmp_path) as service, socket.create_connection(service.http):  # which never starts its handshake
        assert json.loads(get(service, "/v1/trials", service.token("sponsor"))[2])["trials"] == []
        assert "Secure" in get(service, "/admin/sign-in")[1]["Set-Cookie"]
        assert b"\nstagewise_tls_certificate_expiry_seconds 3." in get(service, "/metrics")[2]  # the year 3000
        assert grpc_code(service) is grpc.StatusCode.OK
        with pytest.raises((ConnectionError, http.client.HTTPException)):
            http_request(service.http, "GET", "/healthz")
        with open_channel(service.grpc) as channel:
            check = health_pb2_grpc.HealthStub(channel).Check.future(health_pb2.HealthCheckRequest(), 60)
            assert check.code() is grpc.StatusCode.UNAVAILABLE


def test_with_a_client_authority_only_probes_need_no_certificate(tmp_path):
    known, stranger = CLIENTS.issue_cert("edc.example.org"), STRANGERS.issue_cert("edc.example.org")
    with secure(tmp_path, CLIENTS) as service:
        token = service.token("sponsor")
        for path in ("/v1/trials", "/admin/sign-in", "/metrics", "/openapi.json", "/triggers/redcap/x"):
            status, _, body = get(service, path, token)
            assert status == 401 and b"client certificate" in body
            assert get(service, path, token, known)[0] == 200
        assert [get(service, path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
        assert get(service, "/v1/trials", "no token", known)[0] == 401
        with pytest.raises(OSError):
            get(service, "/v1/trials", token, stranger)
        codes = [grpc_code(service, own).name for own in (known, None, stranger)]
        assert codes == ["OK", "UNAVAILABLE", "UNAVAILABLE"]


def test_a_renewed_certificate_is_served_and_a_half_written_one_is_not(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ports, "RENEWAL_SECONDS", 0.02)
    caplog.set_level("INFO", "stagewise")
    renewed = STRANGERS.issue_cert("127.0.0.1")
    with secure(tmp_path) as service:
        renewed.private_key_pem.write_to_path(tmp_path / "key")
        eventually(lambda: "was not renewed" in caplog.text)
        assert (get(service, "/healthz")[0], grpc_code(service).name) == (200, "OK")
        written(tmp_path, renewed)
        eventually(lambda: "certificate renewed" in caplog.text)
        assert get(service, "/healthz", authority=STRANGERS)[0] == 200
        assert grpc_code(service, authority=STRANGERS).name == "OK"


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("certificate", None, "STAGEWISE_TLS_CERTIFICATE must name a file that can be read"),
        ("certificate", b"text", "STAGEWISE_TLS_CERTIFICATE must name a PEM file"),
        ("key", b"text", "STAGEWISE_TLS_KEY must name a PEM file"),
        ("key", STRANGERS.private_key_pem.bytes(), "STAGEWISE_TLS_KEY is not the key"),
        ("ca", b"", "STAGEWISE_TLS_CLIENT_CA must name a PEM file"),
    ],
    ids=range(5),
)
def test_an_unusable_file_is_named(tmp_path, file, content, words):
    tls = written(tmp_path, client_ca=CLIENTS)
    (tmp_path / file).unlink() if content is None else (tmp_path / file).write_bytes(content)
    with pytest.raises(SettingError, match=words):
        Certificates(tls)


def test_an_expired_certificate_stops_the_start(tmp_path):
    expired = AUTHORITY.issue_cert("127.0.0.1", not_after=datetime(2020, 2, 3, tzinfo=UTC))
    with pytest.raises(SettingError, match="STAGEWISE_TLS_CERTIFICATE expired on 2020-02-03"):
        Certificates(written(tmp_path, expired))
