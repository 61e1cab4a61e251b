import json
import re
from ipaddress import ip_network
from urllib.parse import quote, urlencode

import pytest

from stagewise.service.settings import Settings
from stagewise.service.transports.proxies import Base, Proxies
from stagewise.storage.accounts import TokenKind
from tests.support.clients import http_request
from tests.support.service import serving
from tests.support.simon import simon_trial

PREFIX = "/apps/stagewise"
FORWARDED = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "trials.example.org", "X-Forwarded-Prefix": PREFIX}
TRUSTING = Proxies(Settings(trusted_proxies=(ip_network("192.0.2.0/24"),)))


@pytest.fixture(scope="module", params=["by setting", "by headers"])
def site(request, tmp_path_factory):
    """A server under a prefix, and a function that asks it as a proxy would."""
    by_setting = request.param == "by setting"
    settings = {"public_url": f"https://trials.example.org{PREFIX}"} if by_setting else {}
    url = f"sqlite:///{tmp_path_factory.mktemp('proxy')}/x.db"
    with serving(url, trusted_proxies=(ip_network("127.0.0.1"),), **settings) as service:

        def ask(path, form=None, **headers):
            headers |= {"Content-Type": "application/x-www-form-urlencoded"} | ({} if by_setting else FORWARDED)
            return http_request(service.http, "POST" if form else "GET", path, form and urlencode(form), headers)

        yield service, ask


def sign_in(service, ask, role, target=""):
    code = service.token(role, name=role, kind=TokenKind.LINK)
    return ask(f"{PREFIX}/admin/sign-in?code={code}&next={quote(target)}")[1]


@pytest.mark.parametrize("passed_on", [PREFIX, ""])
def test_every_link_stays_under_the_prefix(site, passed_on):
    service, ask = site
    statistician = service.client(name="statistician")
    statistician.RunLook(parent=simon_trial(statistician, 18, 3))
    headers = sign_in(service, ask, "statistician")
    assert {f"Path={PREFIX}/admin/", "Secure"} <= set(headers["Set-Cookie"].split("; "))
    waiting, seen = {f"{PREFIX}/", f"{PREFIX}/admin"}, set()
    while waiting:
        seen.add(path := waiting.pop())
        status, answer, body = ask(path.replace(PREFIX, passed_on, 1), Cookie=headers["Set-Cookie"].partition(";")[0])
        assert status < 400, path
        links = re.findall(r'(href|src|action)="(/[^"?#]*)', body.decode("latin-1"))
        links += [("href", link.removeprefix("https://trials.example.org")) for link in answer.get_all("Location", [])]
        assert all(link.startswith(f"{PREFIX}/admin/") for _, link in links), (path, links)
        skipped = (
            r"/(design|analysis)/.|/reports/|/subject$" if passed_on else r"/(design|analysis|trials)/."
        )  # for time
        waiting |= {link for kind, link in links if kind != "action" and not re.search(skipped, link)} - seen
    assert len(seen) > 6


def test_signing_in_returns_to_a_page_under_the_prefix_only(site):
    service, ask = site
    page, home = f"{PREFIX}/admin/cache", f"{PREFIX}/admin/"
    assert ask(page)[1]["Location"] == f"{PREFIX}/admin/sign-in?next={page}"
    targets = (page, "/admin/cache", "/apps/other")
    assert [sign_in(service, ask, "admin", target)["Location"] for target in targets] == [page, home, home]


def test_the_api_and_the_probes_answer_with_and_without_the_prefix(site, caplog):
    service, ask = site
    caplog.set_level("INFO", "stagewise")
    headers = {"Authorization": f"Bearer {service.token('sponsor')}", "X-Forwarded-For": "198.51.100.7"}
    for path in ("/v1/trials", "/healthz", "/readyz", "/metrics"):
        assert [ask(prefix + path, **headers)[0] for prefix in (PREFIX, "")] == [200, 200]
    assert ask(f"{PREFIX}x/healthz")[0] == 404
    assert json.loads(ask(f"{PREFIX}/openapi.json")[2])["servers"] == [{"url": PREFIX}]
    assert [record.fields["client"] for record in caplog.records if record.msg == "call"] == ["198.51.100.7"] * 2


@pytest.mark.parametrize(
    ("peer", "header", "client"),
    [
        ("203.0.113.1", "198.51.100.7", "203.0.113.1"),
        ("192.0.2.1", "203.0.113.9, 198.51.100.7, 192.0.2.2", "198.51.100.7"),
        ("::ffff:192.0.2.1", "2001:db8::1%any text", "2001:db8::1"),
        ("192.0.2.1", "any text", "192.0.2.1"),
        ("192.0.2.1", "", "192.0.2.1"),
    ],
)
def test_the_client_is_the_nearest_address_that_is_no_trusted_proxy(peer, header, client):
    assert TRUSTING.client(peer, header) == client


def test_forwarded_headers_count_only_from_a_trusted_proxy_and_when_well_formed():
    own, headers = Base("http", "inner", ""), {"Host": "inner", **FORWARDED}
    assert TRUSTING.base("192.0.2.1", headers) == Base("https", "trials.example.org", PREFIX)
    assert TRUSTING.base("203.0.113.1", headers) == own
    assert TRUSTING.base("192.0.2.1", {"Host": "inner", **dict.fromkeys(FORWARDED, "//other.example")}) == own
