"""Outgoing calls over TLS, to a loopback receiver with certificates from a made-up authority."""

import ssl
from datetime import UTC, datetime

import pytest
import trustme

from stagewise.service.integration import outbound
from stagewise.service.settings import Settings
from tests.support.integration import TOKEN, Redcap, mock, working
from tests.support.jobs import eventually
from tests.support.simon import simon_trial

PAST = {"not_before": datetime(2020, 1, 1, tzinfo=UTC), "not_after": datetime(2021, 1, 1, tzinfo=UTC)}


@pytest.fixture
def authority(monkeypatch):
    """Trusted as an operator would have it, through SSL_CERT_FILE."""
    made = trustme.CA()
    with made.cert_pem.tempfile() as path:
        monkeypatch.setenv("SSL_CERT_FILE", path)
        outbound._trust.cache_clear()
        yield made
    outbound._trust.cache_clear()


def secured(server, certificate):
    """Gives the mock's new URL."""
    context, accept = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), server.get_request
    certificate.configure_cert(context)

    def get_request():
        connection, address = accept()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request = get_request
    return f"https://{server.host}/api/"


def post(server, url, **environment):
    settings = Settings.from_environment({"STAGEWISE_OUTBOUND_HOSTS": server.host, **environment})
    return outbound.post(settings, url, b"secret", {}, seconds=20, max_bytes=100)


@pytest.mark.parametrize("live", ["sqlite-rest"], indirect=True)
def test_a_pull_and_a_delivery_go_over_https(live, listed, authority):
    url, redcap, statistician = secured(listed, authority.issue_cert("127.0.0.1")), Redcap(), live.client()
    redcap.enter(18, 3)
    listed.answer = lambda received: redcap(received) if received.path == "/api/" else (204, {}, b"")
    trial = simon_trial(statistician)
    statistician.SetRedcapSource(parent=trial, source={"url": url, "token": TOKEN, "projectId": 7})
    statistician.CreateWebhook(parent=trial, webhook={"url": f"{url}hook"})
    pulled = statistician.PullRedcap(parent=trial, mapping={"subject": "record_id", "outcome": "response"})
    assert pulled["recordedCount"] == 18
    with working(live):
        assert eventually(lambda: [item for item in listed.received if b"look.due" in item.body])


@pytest.mark.parametrize("fault", ["another authority", "another host", "expired"])
def test_nothing_is_sent_to_a_receiver_with_a_bad_certificate(listed, authority, fault):
    issuer = trustme.CA() if fault == "another authority" else authority
    name = "edc.example.org" if fault == "another host" else "127.0.0.1"
    url = secured(listed, issuer.issue_cert(name, **(PAST if fault == "expired" else {})))
    with pytest.raises(outbound.OutboundError, match=f"The certificate of https://{listed.host} is not trusted"):
        post(listed, url)
    assert listed.received == []


def test_https_never_falls_back_to_plain_http(listed):
    with pytest.raises(outbound.OutboundError, match="failed"):
        post(listed, f"https://{listed.host}/")
    assert listed.received == []


def test_an_https_proxy_is_trusted_like_a_receiver(listed, authority):
    with mock() as proxy:
        secured(proxy, authority.issue_cert("127.0.0.1"))
        assert post(listed, listed.url, STAGEWISE_OUTBOUND_PROXY=f"https://{proxy.host}").status == 204
    assert ([item.path for item in proxy.received], listed.received) == ([listed.url], [])
