"""The image, started with the settings and secrets that Compose and Kubernetes give it.

A PostgreSQL of the test's own runs on the container's loopback, under the host name that the settings use.
"""

import base64
import http.client
import shutil
import ssl
from pathlib import Path
from urllib.parse import urlsplit

import trustme

from tests.deployment import rendered
from tests.deployment.container import started
from tests.deployment.dockerfile import DEPLOY
from tests.support.clients import RestClient, http_request
from tests.support.stores import unavailable

PASSWORD = b"p@ss/w'rd%20$\n"
TRIAL = {"plan": {"binary": {"p0": 0.1, "p1": 0.25, "stages": [{"n": 40, "futility": 7}]}}}


def _postgresql(options=""):
    """A script that starts it, with passwords required over TCP, and runs Compose's database.sql."""
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or unavailable("PostgreSQL's initdb")
    programs = folders[-1].parent
    return f"""
        {programs}/initdb --no-sync --auth-local trust --auth-host scram-sha-256 --username postgres /tmp/database
        {programs}/pg_ctl start --pgdata /tmp/database --options '-k /tmp -c dynamic_shared_memory_type=mmap {options}'
        {programs}/psql --host /tmp --username postgres --set ON_ERROR_STOP=1 --file /run/database.sql
    """


def _with_files(image, folder, settings, files):
    """Options that add `files` to the image's /etc and /run."""
    shutil.copytree(image.path("etc"), folder / "etc")
    files = {
        "/etc/hosts": f"127.0.0.1 localhost {urlsplit(settings['STAGEWISE_DATABASE_URL']).hostname}\n".encode(),
        "/run/database.sql": (DEPLOY / "compose/database.sql").read_bytes(),
        **files,
    }
    for name, content in files.items():
        path = folder / name.lstrip("/")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return ["--ro-bind", folder / "etc", "/etc", "--ro-bind", folder / "run", "/run"]


def test_composes_settings_serve_from_postgresql(image, tmp_path):
    service = rendered.compose()["services"]["stagewise"]
    settings = service["environment"]
    options = _with_files(image, tmp_path, settings, {secret["target"]: PASSWORD for secret in service["secrets"]})
    with started(image, tmp_path, options=options, before=_postgresql(), **settings) as container:
        token = container.execute("stagewise", "token", "create", "ada", "--role", "statistician").stdout.strip()
        with container.network():
            assert RestClient("127.0.0.1:8080", token).CreateTrial(trialId="a", trial=TRIAL)["name"] == "trials/a"
            assert http_request("127.0.0.1:8080", "GET", "/metrics", headers={"Host": "stagewise:8080"})[0] == 200
        assert container.stop() == 0
    assert not list((tmp_path / "volume").iterdir())


def test_the_pods_settings_pass_its_probes_with_tls_on_both_sides(image, tmp_path):
    authority = trustme.CA()
    own, database = authority.issue_cert("127.0.0.1"), authority.issue_cert("postgres.example.org")
    secrets = {"database-password": PASSWORD, "database-ca": authority.cert_pem.bytes()}
    objects = rendered.kubernetes(tmp_path, secrets, tls=True)
    spec = rendered.pod(objects)["spec"]
    (pod,), (generated,), (config,) = spec["containers"], objects["Secret"], objects["ConfigMap"]
    assert pod["envFrom"] == [{"configMapRef": {"name": config["metadata"]["name"]}}]
    settings = config["data"] | {variable["name"]: variable["value"] for variable in pod["env"]}
    contents = {
        generated["metadata"]["name"]: {name: base64.b64decode(text) for name, text in generated["data"].items()},
        "stagewise-tls": {"tls.crt": own.cert_chain_pems[0].bytes(), "tls.key": own.private_key_pem.bytes()},
    }
    places = {mount["name"]: mount["mountPath"] for mount in pod["volumeMounts"]}
    files = {
        f"{places[volume['name']]}/{name}": content
        for volume in spec["volumes"]
        if "secret" in volume
        for name, content in contents[volume["secret"]["secretName"]].items()
    }
    files["/run/secrets/database-password"] = PASSWORD
    files["/run/database.pem"] = database.private_key_and_cert_chain_pem.bytes()
    options = _with_files(image, tmp_path, settings, files)
    before = "install --mode 600 /run/database.pem /tmp/database.pem"
    before += _postgresql("-c ssl=on -c ssl_cert_file=/tmp/database.pem -c ssl_key_file=/tmp/database.pem")

    context = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
    ports = {port["name"]: port["containerPort"] for port in pod["ports"]}
    # Starting waits for the image's health check, so that works with TLS too.
    with started(image, tmp_path, options=options, before=before, **settings) as container:
        assert f"{settings['STAGEWISE_PUBLIC_URL']}/admin/sign-in" in container.output.read_text()
        for name in ("startupProbe", "livenessProbe", "readinessProbe"):
            probe = pod[name]["httpGet"]
            assert probe["scheme"] == "HTTPS"
            with container.network():
                connection = http.client.HTTPSConnection("127.0.0.1", ports[probe["port"]], context=context, timeout=60)
                connection.request("GET", probe["path"])
                assert connection.getresponse().status == 200, name
                connection.close()
        assert container.stop() == 0
