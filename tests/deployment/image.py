"""Carries out the Dockerfile's instructions without a Docker engine, each stage in a root folder of its own.

This machine's /usr and Python stand in for the base image, and bubblewrap for the runtime. It needs root.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

from tests.deployment.dockerfile import ROOT, context_files, instructions

_PATH = "/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"
# What pip needs to reach its index as it does on this machine. Only build steps get them.
_NETWORK_FILES = ("/etc/ssl", "/etc/resolv.conf", "/etc/hosts", "/etc/pip.conf")
_NETWORK_VARIABLES = ("PIP_", "SSL_CERT_", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": _PATH, "LANG": "C.UTF-8"})
    config: dict = field(default_factory=dict)  # the text of USER, CMD and the like

    def sandbox(self, writable):
        """bubblewrap's command, up to the options that differ between building and running."""
        bind = "--bind" if writable else "--ro-bind"
        return [
            *("bwrap", "--die-with-parent", "--unshare-pid", bind, self.root, "/", "--ro-bind", "/usr", "/usr"),
            *(bind, self.root / "usr/local", "/usr/local", "--proc", "/proc", "--dev", "/dev"),
            *("--chdir", self.config.get("WORKDIR", "/")),
        ]

    def run_step(self, command):
        binds = [word for path in _NETWORK_FILES for word in ("--ro-bind-try", path, path)]
        network = {name: value for name, value in os.environ.items() if name.upper().startswith(_NETWORK_VARIABLES)}
        done = subprocess.run(
            [*self.sandbox(writable=True), *binds, "/bin/sh", "-c", command],
            env={**network, "HOME": "/root", **self.environment},
            capture_output=True,
            text=True,
            timeout=1800,
            umask=0o022,
        )
        assert done.returncode == 0, f"RUN {command}\n{done.stdout}{done.stderr}"

    def path(self, inside):
        return self.root / inside.lstrip("/")

    def command(self, keyword):
        text = self.config[keyword]
        return json.loads(text[text.index("[") :])


def build(folder):
    stages, image = {}, None
    for keyword, text in instructions():
        if keyword == "FROM":
            image = stages[text.split()[-1]] = _base(folder / f"stage-{len(stages)}")
        elif keyword == "RUN":
            assert "USER" not in image.config, "only steps that run as root are supported"
            image.run_step(text)
        elif keyword == "COPY":
            _copy(image, stages, *text.split())
        elif keyword == "ENV":
            words = shlex.split(Template(text).substitute(image.environment))
            image.environment.update(word.split("=", 1) for word in words)
        elif keyword in ("USER", "WORKDIR", "VOLUME", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD"):
            image.config[keyword] = text
        else:
            assert keyword in ("ARG", "LABEL"), f"{keyword} is not supported"
    return image


def _copy(image, stages, *words):
    if words[0] == ".":
        for name in context_files():
            (image.path(words[1]) / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, image.path(words[1]) / name)
        return
    stage, source, target = words
    shutil.copytree(stages[stage.removeprefix("--from=")].path(source), image.path(target), symlinks=True)
    for path in image.path(target).rglob("*"):
        os.utime(path, (0, 0), follow_symlinks=False)  # layers round times, and reproducible builds reset them


def _base(root):
    """Like the official image: Python in /usr/local, without bytecode."""
    image = Image(root)
    for folder in ("etc", "opt", "proc", "dev", "root", "run", "tmp", "usr/local/bin", "usr/local/lib"):
        image.path(folder).mkdir(parents=True)
    for name in ("bin", "sbin", "lib", "lib64"):
        image.path(name).symlink_to(f"usr/{name}")
    image.path("etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
    image.path("etc/group").write_text("root:x:0:\n")
    image.path("etc/ld.so.conf").write_text("/usr/local/lib\n")
    library = Path(sysconfig.get_path("stdlib"))
    left_out = shutil.ignore_patterns("__pycache__", "site-packages", "test", "config-*", "sitecustomize.py")
    shutil.copytree(library, image.path("usr/local/lib") / library.name, ignore=left_out)
    for shared in library.parent.glob("libpython3.*.so.*"):
        shutil.copy(shared, image.path("usr/local/lib"))
    shutil.copy(Path(sys.executable).resolve(), image.path("usr/local/bin/python"))
    image.run_step("ldconfig -X")
    return image
