"""`stagewise backup`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO

import click

from stagewise.service.cli.environment import OPERATOR, explained
from stagewise.service.settings import Settings
from stagewise.storage.backup import taking
from stagewise.storage.backup.destination import new_file
from stagewise.storage.backup.file import BackupError
from stagewise.storage.existing import existing


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, readable=False, allow_dash=True))
def backup(file: str) -> None:
    """Write the whole database to the new FILE, or with - to standard output. Servers may go on running.

    The file holds closed data and secrets, and is not encrypted.
    """
    try:
        with (
            explained(),
            existing(Settings.from_environment().database_url, allow_older=True) as database,
            _destination(file) as stream,
        ):
            if reason := taking.announce(database, OPERATOR):
                click.echo(f"The audit trail does not record this backup: {reason}.", err=True)
            contents = taking.take(database, stream, version("stagewise"))
    except BackupError as error:
        raise click.ClickException(f"The backup {error}.") from None
    except OSError as error:
        place = "standard output" if file == "-" else file
        raise click.ClickException(f"No backup was written to {place}: {error.strerror or error}.") from None
    click.echo(f"Backed up {summary(contents)}.", err=True)


def summary(contents: taking.Contents) -> str:
    rows = contents.rows
    counts = f"trials {rows['trials']:,}, looks {rows['looks']:,}, audit entries {rows['audit_entries']:,}"
    return f"the database as at {contents.header.time[:19]}Z ({counts}). Checksum: {contents.checksum}"


@contextmanager
def _destination(file: str) -> Iterator[IO[bytes]]:
    if file == "-":
        if sys.stdout.isatty():
            raise click.BadParameter("- needs standard output to be a pipe or a file", param_hint="FILE")
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    # A scheduler's SIGTERM then unwinds like Ctrl-C, which removes the partial file.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with new_file(Path(file)) as stream:
            yield stream
    finally:
        signal.signal(signal.SIGTERM, before)
