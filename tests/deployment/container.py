"""Runs an image's own command as `docker run --read-only --tmpfs /tmp --network none` would."""

import ctypes
import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.deployment.image import Image

# numba then prints this for each function that it compiles, and nothing for one that it loads.
_SHOW_COMPILING = {"NUMBA_DUMP_BYTECODE": "1", "PYTHONUNBUFFERED": "1"}
COMPILED = "(arg="


def _as_user(image):
    user, group = image.config["USER"].split(":")
    return [
        *("setpriv", "--reuid", user, "--regid", group, "--clear-groups", "--no-new-privs"),
        *("--bounding-set=-all", "--inh-caps=-all"),
    ]


def _sandbox(image, options):
    return [*image.sandbox(writable=False), "--unshare-net", "--as-pid-1", *options]


def mounts(image, volume):
    """The options for a new /tmp and for the image's volume, which starts with the owner of its mount point."""
    point = image.path(image.config["VOLUME"]).stat()
    volume.mkdir(exist_ok=True, mode=point.st_mode)
    os.chown(volume, point.st_uid, point.st_gid)
    return ["--perms", "1777", "--tmpfs", "/tmp", "--bind", volume, image.config["VOLUME"]]


def run(image, *command, options=(), **settings):
    """One command in a new container. Without `options`, it can write nowhere."""
    return subprocess.run(
        [*_sandbox(image, options), *_as_user(image), *command],
        env={**image.environment, **_SHOW_COMPILING, **settings},
        capture_output=True,
        text=True,
        timeout=900,
    )


@dataclass
class Container:
    image: Image
    process: subprocess.Popen
    pid: int
    environment: dict
    output: Path

    def execute(self, *command):
        """As `docker exec` does."""
        enter = ["nsenter", "--target", str(self.pid), "--mount", "--net", "--pid", "--root", "--wd"]
        command = [*enter, *_as_user(self.image), *command]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=900)

    def health(self):
        return self.execute(*self.image.command("HEALTHCHECK"))

    def wait_until_healthy(self):
        deadline = time.monotonic() + 300
        while (check := self.health()).returncode:
            assert self.process.poll() is None and time.monotonic() < deadline, self.output.read_text() + check.stderr
            time.sleep(0.5)

    def stop(self):
        os.kill(self.pid, signal.SIGTERM)
        return self.process.wait(120)

    @contextmanager
    def network(self):
        """Meanwhile this thread's loopback is the container's."""
        setns = ctypes.CDLL(None).setns
        with open("/proc/thread-self/ns/net") as own, open(f"/proc/{self.pid}/ns/net") as inside:
            assert setns(inside.fileno(), 0) == 0
            try:
                yield
            finally:
                assert setns(own.fileno(), 0) == 0


@contextmanager
def started(image, folder, *arguments, options=(), before="", **settings):
    """The image's start command, with `arguments` added, after the script `before`. Its volume is in `folder`."""
    environment = {**image.environment, **_SHOW_COMPILING, **settings}
    reading, writing = os.pipe()
    sandbox = _sandbox(image, [*mounts(image, folder / "volume"), *options, "--info-fd", str(writing)])
    shell = ["sh", "-ec", f'{before}\nexec "$@"', "sh"] if before else []
    command = [*sandbox, *_as_user(image), *shell, *image.command("ENTRYPOINT"), *image.command("CMD"), *arguments]
    with open(folder / "output", "w") as output, open(reading) as info:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output, pass_fds=[writing])
        os.close(writing)
        container = Container(image, process, json.load(info)["child-pid"], environment, folder / "output")
        try:
            container.wait_until_healthy()
            yield container
        finally:
            # bubblewrap gives up its privileges, so its own end would not end another user's process.
            if process.poll() is None:
                os.kill(container.pid, signal.SIGKILL)
            process.wait()
