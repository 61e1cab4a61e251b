"""`stagewise audit`."""

from collections.abc import Mapping
from typing import BinaryIO

import click

from stagewise.service.audit import checkpoints
from stagewise.service.cli.environment import explained
from stagewise.service.settings import Settings
from stagewise.storage import audit_verification
from stagewise.storage.audit import Head
from stagewise.storage.existing import existing


@click.group()
def audit() -> None:
    """Check the audit trail. These commands work on the database itself, with or without a running server."""


@audit.command()
def checkpoint() -> None:
    """Verify the trail, and print the end of every chain as JSON, to keep away from the database."""
    click.echo(checkpoints.write(_verified({})))


@audit.command()
@click.option("--checkpoint", "file", type=click.File("rb"), metavar="FILE", help="Also check against this checkpoint.")
def verify(file: BinaryIO | None) -> None:
    """Find altered, inserted and removed entries, and changes to plans, looks and releases. Exits 1 on any."""
    try:
        kept = checkpoints.read(file.read()) if file else {}
    except ValueError as error:
        raise click.BadParameter(f"the file {error}", param_hint="--checkpoint") from None
    heads = _verified(kept)
    click.echo(f"Intact: {sum(head.sequence for head in heads.values()):,} entries in {len(heads):,} chains.")
    if not kept:
        click.echo("Without a checkpoint, a chain whose end was cut off or rewritten cannot be found.")


def _verified(kept: Mapping[str, Head]) -> dict[str, Head]:
    with explained(), existing(Settings.from_environment().database_url) as database, database.read() as connection:
        verdict = audit_verification.verify(connection, kept)
    if verdict.problems:
        raise click.ClickException("\n".join(["The audit trail is damaged.", *verdict.problems]))
    return verdict.heads
