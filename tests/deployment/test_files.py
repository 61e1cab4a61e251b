"""The deployment files pass their own tools' checks, and agree with the server and with each other."""

import re

import kubernetes_validate
import pytest

from stagewise.service import settings
from stagewise.service.cli.serve import GRACE_SECONDS
from tests.deployment import rendered
from tests.deployment.dockerfile import DEPLOY, ROOT, in_context, instructions
from tests.deployment.tools import output_of

SECRETS = {"database-password": b"made up", "database-ca": b"made up"}
OLDEST_KUBERNETES, NEWEST_KUBERNETES = "1.31", "1.37"


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "tls"])
def objects(request, tmp_path_factory):
    return rendered.kubernetes(tmp_path_factory.mktemp("kustomize"), SECRETS, tls=request.param)


def test_hadolint_finds_nothing():
    assert output_of("hadolint", "--failure-threshold", "style", DEPLOY / "Dockerfile") == ""


@pytest.mark.parametrize(
    "name", ["stagewise.db", ".demo/stagewise.db", ".git/config", "deploy/compose/secrets/database-password"]
)
def test_no_database_or_secret_reaches_a_build(name):
    assert in_context("engine/kernels.py") and not in_context(name)


def test_every_variable_is_a_setting():
    files = [path for path in DEPLOY.rglob("*") if path.is_file() and not {"secrets", "__pycache__"} & set(path.parts)]
    text = "".join(path.read_text() for path in (*files, ROOT / "docs/deployment.md"))
    named = set(re.findall(r"STAGEWISE_[A-Z_]+", text))
    assert "STAGEWISE_DATABASE_URL" in named and not named - settings.NAMES


def test_compose_confines_each_service_and_holds_no_password():
    services = rendered.compose()["services"]
    assert set(services) == {"stagewise", "postgres", "prometheus"}
    for service in services.values():
        assert service["read_only"] and service["cap_drop"] == ["ALL"]
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        given = {secret["target"] for secret in service.get("secrets", ())}
        passwords = {value for name, value in service.get("environment", {}).items() if "PASSWORD" in name}
        assert passwords <= given
        assert all((DEPLOY / volume["source"]).is_file() for volume in service["volumes"] if volume["type"] == "bind")
    assert "ports" not in services["postgres"]


@pytest.mark.parametrize("version", [OLDEST_KUBERNETES, NEWEST_KUBERNETES])
def test_the_manifests_fit_the_api(objects, version):
    assert {"Deployment", "Service", "Ingress", "NetworkPolicy", "PodDisruptionBudget", "Secret"} <= set(objects)
    for items in objects.values():
        for item in items:
            assert kubernetes_validate.validate(item, version, strict=True) == version


def test_the_manifests_need_the_operators_secrets(tmp_path):
    with pytest.raises(AssertionError, match="secrets/database-password"):
        rendered.kubernetes(tmp_path, {})


def test_pods_meet_the_restricted_standard(objects):
    spec = rendered.pod(objects)["spec"]
    (container,) = spec["containers"]
    context = spec["securityContext"] | container["securityContext"]
    assert f"{context['runAsUser']}:{context['runAsGroup']}" == dict(instructions())["USER"]
    assert context["runAsNonRoot"] and context["readOnlyRootFilesystem"] and not context["allowPrivilegeEscalation"]
    assert (context["capabilities"], context["seccompProfile"]) == ({"drop": ["ALL"]}, {"type": "RuntimeDefault"})
    assert all(set(volume) <= {"name", "secret", "emptyDir"} for volume in spec["volumes"])
    assert spec["enableServiceLinks"] is False and spec["automountServiceAccountToken"] is False
    assert set(container["resources"]["limits"]) == {"cpu", "memory"}


def test_a_pod_has_time_to_drain(objects):
    spec = rendered.pod(objects)["spec"]
    _, pause = spec["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    assert spec["terminationGracePeriodSeconds"] > int(pause) + 2 * GRACE_SECONDS


def test_selectors_and_ports_find_the_pods(objects):
    pod = rendered.pod(objects)
    ports = {port["name"]: port["containerPort"] for port in pod["spec"]["containers"][0]["ports"]}
    assert " ".join(map(str, ports.values())) == dict(instructions())["EXPOSE"]
    policy = objects["NetworkPolicy"][0]["spec"]
    selectors = [service["spec"]["selector"] for service in objects["Service"]]
    selectors += [policy["podSelector"]["matchLabels"]]
    selectors += [objects[kind][0]["spec"]["selector"]["matchLabels"] for kind in ("Deployment", "PodDisruptionBudget")]
    assert all(selector == pod["metadata"]["labels"] for selector in selectors)
    assert {port["targetPort"] for service in objects["Service"] for port in service["spec"]["ports"]} == set(ports)
    assert {port["port"] for rule in policy["ingress"] for port in rule["ports"]} == set(ports)


def test_the_ingress_leaves_out_the_metrics(objects):
    paths = objects["Ingress"][0]["spec"]["rules"][0]["http"]["paths"]
    assert not [path for path in paths if "/metrics".startswith(path["path"]) and path["pathType"] != "Exact"]
    assert "/metrics" not in [path["path"] for path in paths]
