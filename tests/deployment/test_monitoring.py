"""The alert rules and the dashboard, against promtool and against a real Prometheus that scrapes a real server."""

import json
import re
import socket
import ssl
import subprocess
import time
from contextlib import suppress
from urllib.parse import urlencode

import httpx
import pytest
import trustme
import yaml

from stagewise.service.api.errors import REASONS
from stagewise.service.api.registry import all_rpcs
from tests.deployment.dockerfile import DEPLOY, ROOT
from tests.deployment.tools import output_of, tool
from tests.support.clients import http_request
from tests.support.process import create_token, server_process

CASES = ROOT / "tests/deployment/alerts.yml"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
# With Grafana's variables filled in.
QUERIES = {
    f"{panel['title']}, {target['refId']}": target["expr"].replace("$instance", ".*").replace("$__rate_interval", "5m")
    for panel in PANELS
    for target in panel["targets"]
}
EXPRESSIONS = "\n".join([*QUERIES.values(), *(rule["expr"] for rule in RULES)])


def _api(address, path, **query):
    answer = json.loads(http_request(address, "GET", f"/api/v1/{path}?{urlencode(query)}")[2])
    assert answer["status"] == "success", answer
    return answer["data"]


def _wait_for(address, query):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        with suppress(ConnectionError, json.JSONDecodeError):  # Prometheus is starting
            if _api(address, "query", query=query)["result"]:
                return
        time.sleep(0.2)
    pytest.fail(f"Prometheus never had {query}")


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Its address, once it has seen good and bad calls to a server. That uses TLS, to expose every metric."""
    program, folder, authority = tool("prometheus"), tmp_path_factory.mktemp("prometheus"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := str(folder / "server.pem"))
    url = f"sqlite:///{folder}/trials.db"
    headers = {"Authorization": f"Bearer {create_token(url, 'ada', 'statistician')}"}
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with server_process(url, STAGEWISE_TLS_CERTIFICATE=pem, STAGEWISE_TLS_KEY=pem) as server:
        config = yaml.safe_load((DEPLOY / "prometheus/compose.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0].update(
            static_configs=[{"targets": [server.http]}], scheme="https", tls_config={"ca_file": "ca.pem"}
        )
        (folder / "config.yml").write_text(yaml.safe_dump(config))
        flags = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
        trust = ssl.create_default_context(cafile=folder / "ca.pem")
        with (
            httpx.Client(base_url=f"https://{server.http}", headers=headers, verify=trust, trust_env=False) as client,
            subprocess.Popen([program, *flags], cwd=folder) as process,
        ):
            try:
                for calls in (1, 2):
                    assert client.get("/v1/trials", timeout=60).status_code == 200
                    assert client.post("/v1/design/binary:search", json={}, timeout=60).status_code == 400
                    _wait_for(address, f'stagewise_requests_total{{rpc="SearchBinary"}} == {calls}')
                yield address
            finally:
                process.terminate()


@pytest.mark.parametrize("name", ["compose.yml", "kubernetes.yml"])
def test_promtool_accepts_the_configuration_and_its_rules(name):
    assert f"{len(RULES)} rules found" in output_of("promtool", "check", "config", DEPLOY / "prometheus" / name)


def test_alerts_fire_when_they_should_and_only_then():
    assert "SUCCESS" in output_of("promtool", "test", "rules", CASES)


def test_every_alert_has_cases_both_ways_and_advice():
    cases = [case for test in yaml.safe_load(CASES.read_text())["tests"] for case in test["alert_rule_test"]]
    names = {rule["alert"] for rule in RULES}
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == names
    quiet = {case["alertname"] for case in cases if not case.get("exp_alerts")}
    assert names - quiet == {"StagewiseCertificateExpiring"}  # its case has one certificate on each side
    assert set(re.findall(r"^\| `(Stagewise\w+)`", (ROOT / "docs/deployment.md").read_text(), re.MULTILINE)) == names


def test_every_metric_is_exposed(prometheus):
    named = set(re.findall(r"\b(?:stagewise|process)_\w+", EXPRESSIONS))
    assert "stagewise_ready" in named and not named - set(_api(prometheus, "label/__name__/values"))


def test_every_status_and_rpc_exists():
    def values(label):
        return {word for text in re.findall(rf'{label}[=!~]+"(.*?)"', EXPRESSIONS) for word in text.split("|")}

    assert values("status") and values("status") <= {"OK", *(code.name for code in REASONS.values())}
    assert values("rpc") and values("rpc") <= set(all_rpcs())


def test_every_panel_has_data_for_its_legend(prometheus):
    targets = [target for panel in PANELS for target in panel["targets"]]
    for (title, query), target in zip(QUERIES.items(), targets, strict=True):
        series = _api(prometheus, "query", query=query)["result"]
        assert series and all(item["value"][1] != "NaN" for item in series), title
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series[0]["metric"]), title


def test_a_healthy_server_raises_no_alert(prometheus):
    for rule in RULES:
        assert not _api(prometheus, "query", query=rule["expr"])["result"], rule["alert"]
    assert len(_api(prometheus, "rules")["groups"][0]["rules"]) == len(RULES)
