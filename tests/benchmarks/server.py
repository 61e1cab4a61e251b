"""A server process to measure, and its memory."""

import re
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.clients import GrpcClient, RestClient
from tests.support.process import create_token, server_process
from tests.support.stores import empty_store


@dataclass(frozen=True)
class Server:
    """Both clients are a statistician's."""

    rest: RestClient
    grpc: GrpcClient
    pid: int
    url: str

    def peak_megabytes(self, function):
        return peak_megabytes(self.pid, function)


@contextmanager
def running_server(store="sqlite", **settings):
    """`stagewise serve` on a new database. `settings` are environment variables."""
    with tempfile.TemporaryDirectory() as folder, empty_store(store, folder) as url:
        token = create_token(url, "bench", "statistician")
        # A start that compiles kernels leaves freed memory behind, which would hide a call's own.
        with server_process(url, **settings):
            pass
        with server_process(url, **settings) as started:
            yield Server(RestClient(started.http, token), GrpcClient(started.grpc, token), started.process.pid, url)


def peak_megabytes(pid, function):
    """How far a process's resident memory rose during `function()`, by Linux's high-water mark. None elsewhere.

    Measure a first call: a later one reuses what the allocator kept.
    """
    process = Path(f"/proc/{pid}")
    if not process.exists():
        return None

    def megabytes(key):
        return int(re.search(rf"{key}:\s*(\d+) kB", (process / "status").read_text())[1]) * 1024 / 1e6

    (process / "clear_refs").write_text("5")  # resets the mark
    idle = megabytes("VmRSS")
    function()
    return max(0.0, megabytes("VmHWM") - idle)
