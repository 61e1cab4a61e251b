"""`stagewise serve`."""

import logging
import os
import signal
import threading
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, count

import click
from sqlalchemy import Connection

from stagewise.service import examples, logs, tuning, variables
from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.cli.environment import OPERATOR, opened, sign_in_link
from stagewise.service.integration.worker import Worker
from stagewise.service.jobs.runner import Runner
from stagewise.service.settings import Address, Settings
from stagewise.service.transports.ports import Ports
from stagewise.service.warming import Warming
from stagewise.storage import accounts, audit
from stagewise.storage.accounts import Account, Role
from stagewise.storage.database import Database

log = logging.getLogger(__name__)

GRACE_SECONDS = 20
# A thread that waits for a lost database cannot be ended, and would keep the process alive.
STOP_SECONDS = 40
# After this a first start serves, and the remaining kernels compile beside it.
WARM_SECONDS = 15
_FIRST_START = "server.first_start"


@click.command()
@click.option("--http", metavar="HOST:PORT", help="REST and the admin pages.  [default: 127.0.0.1:8080]")
@click.option("--grpc", metavar="HOST:PORT", help="gRPC.  [default: 127.0.0.1:50051]")
@click.option("--demo", is_flag=True, help="Load example trials, and print a link that signs in to them.")
def serve(http: str | None, grpc: str | None, demo: bool) -> None:
    """Migrate the database, warm the kernels and serve. The first start prints a sign-in link."""
    # Until the server is up, it stops as for Ctrl-C. A container's first process ignores a signal that has no handler.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with opened() as (settings, database), ExitStack() as running:
        settings = replace(
            settings,
            http=Address.parse("--http", http) if http else settings.http,
            grpc=Address.parse("--grpc", grpc) if grpc else settings.grpc,
        )
        ports = Ports(settings)
        logs.configure(settings.log_level)
        for name in variables.unknown(os.environ):
            log.warning("unknown setting ignored", extra={"fields": {"name": name}})
        warming = Warming()
        running.callback(warming.stop)
        warming.wait(None if demo else WARM_SECONDS)
        dispatcher = Dispatcher(database, settings)
        running.callback(dispatcher.recorder.summarize, early=True)
        if demo:
            examples.load_demo(database, dispatcher)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        # Each is stopped whatever fails next: its threads would keep the process alive.
        running.callback(ports.stop, GRACE_SECONDS)
        http_address, grpc_address = ports.open(dispatcher)
        # Stopped first, so that other replicas get its jobs while the calls drain.
        running.callback(Runner(database, dispatcher).stop, GRACE_SECONDS // 4)
        running.callback(Worker(database, dispatcher).stop, GRACE_SECONDS // 10)
        click.echo(f"Stagewise serves {settings.scheme}://{http_address}/admin/ and gRPC on {grpc_address}")
        if link := _first_link(database, replace(settings, http=http_address), demo):
            click.echo(f"Sign in (the link works once): {link}")
            click.echo("For an administrator, run: stagewise account create NAME --role admin")
        tuning.tune_process()
        ports.start()
        log.info("serving", extra={"fields": {"http": str(http_address), "grpc": str(grpc_address)}})
        stop.wait()
        log.info("stopping")
        dispatcher.end_computations(GRACE_SECONDS / 2)
        last = threading.Timer(STOP_SECONDS, _give_up)
        last.daemon = True
        last.start()


def _give_up() -> None:
    log.error("stopping took too long")
    os._exit(1)


def _first_link(database: Database, settings: Settings, demo: bool) -> str | None:
    """Without --demo, a database gets one link in its life, so that a restart hands out no access."""
    with database.write(accounts.SCOPE) as connection:
        first = not audit.has_action(connection, _FIRST_START)
        if first:
            audit.add(connection, OPERATOR, _FIRST_START, "sign-in link printed")
        if demo:
            return sign_in_link(connection, examples.STATISTICIAN.name, settings)
        return sign_in_link(connection, _new_statistician(connection), settings) if first else None


def _new_statistician(connection: Connection) -> str:
    """Standard output often ends in a log, so the link never opens an account that an operator made."""
    names = chain(["statistician"], (f"statistician-{number}" for number in count(2)))
    name = next(name for name in names if accounts.find(connection, name) is None)
    accounts.create(connection, OPERATOR, Account(name, Role.STATISTICIAN))
    return name
