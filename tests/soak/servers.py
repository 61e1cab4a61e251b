"""`stagewise serve` in a process of its own, forked with its imports done, as those take most of a start."""

import multiprocessing
import os
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

from stagewise.service.cli import main
from stagewise.storage import accounts
from stagewise.storage.accounts import Account, Role, TokenKind
from tests.support.clients import GrpcClient, RestClient, http_request
from tests.support.jobs import eventually

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "tests.soak.preloaded"])
TRANSPORTS = ("rest", "grpc")
ONE_JOB = {"STAGEWISE_JOB_WORKERS": "1", "STAGEWISE_JOB_LEASE": "2"}
# It takes about a second.
SLOW_SEARCH = {"p0": 0.4, "p1": 0.43, "alpha": 0.05, "power": 0.8, "stopping": "STOPPING_BOTH"}


def _serve(arguments, environment, constants, output, log):
    os.environ.update(environment)
    for stream, path in ((sys.stdout, output), (sys.stderr, log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), stream.fileno())
    for name, value in constants.items():
        module, _, constant = name.rpartition(".")
        getattr(pkgutil.resolve_name(module), constant)
        setattr(pkgutil.resolve_name(module), constant, value)
    main(["serve", "--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0", *arguments])


class Server:
    """It starts at once, and is killed on leaving `with`. `constants` replaces those of modules, by dotted name."""

    def __init__(self, url, *arguments, log=None, constants=None, **settings):
        self._folder = tempfile.TemporaryDirectory()
        self.output, self.log = Path(self._folder.name, "output"), log or Path(self._folder.name, "log")
        self.output.touch()
        self.log.touch()
        environment = {"STAGEWISE_DATABASE_URL": url, **settings}
        given = arguments, environment, constants or {}, self.output, self.log
        self.process = _FORKS.Process(target=_serve, args=given)
        self.process.start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
        self._folder.cleanup()

    def ready(self):
        def addresses():
            assert self.process.is_alive(), self.log.read_text()[-3000:]
            return re.search(r"Stagewise serves http://(\S+)/admin/ and gRPC on (\S+)\n", self.output.read_text())

        self.http, self.grpc = eventually(addresses).groups()
        eventually(lambda: addresses() and self.status("/readyz") == 200)
        return self

    def kill(self):
        self.process.kill()
        self.process.join()

    def status(self, path):
        return http_request(self.http, "GET", path)[0]


def client(server, transport, token):
    return RestClient(server.http, token) if transport == "rest" else GrpcClient(server.grpc, token)


def new_token(database, name="ada", role=Role.STATISTICIAN, kind=TokenKind.BEARER):
    with database.write(accounts.SCOPE) as connection:
        if accounts.find(connection, name) is None:
            accounts.create(connection, "test", Account(name, role))
        return accounts.issue_token(connection, "test", name, kind)
