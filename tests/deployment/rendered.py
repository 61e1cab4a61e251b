"""The Compose file and the Kubernetes manifests, as their own tools read them."""

import json
import shutil

import yaml

from tests.deployment.dockerfile import DEPLOY
from tests.deployment.tools import output_of


def compose():
    return json.loads(output_of("docker-compose", "--file", DEPLOY / "compose/compose.yaml", "config", "--format=json"))


def kubernetes(folder, secrets, tls=False):
    """The objects by kind. `secrets` maps the names of the operator's files to their bytes."""
    copy = shutil.copytree(DEPLOY / "kubernetes", folder / "kubernetes", ignore=shutil.ignore_patterns("secrets"))
    (copy / "secrets").mkdir()
    for name, content in secrets.items():
        (copy / "secrets" / name).write_bytes(content)
    if tls:
        file = copy / "kustomization.yaml"
        file.write_text(file.read_text().replace("# components:", "components:"))
    objects = {}
    for item in yaml.safe_load_all(output_of("kustomize", "build", copy)):
        objects.setdefault(item["kind"], []).append(item)
    return objects


def pod(objects):
    return objects["Deployment"][0]["spec"]["template"]
