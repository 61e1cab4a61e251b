"""`stagewise restore`."""

from contextlib import closing
from typing import BinaryIO

import click

from stagewise.service.cli.backup import summary
from stagewise.service.cli.environment import OPERATOR, explained
from stagewise.service.settings import Settings
from stagewise.storage.backup import restoring
from stagewise.storage.backup.file import BackupError, Reader
from stagewise.storage.database import Database


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--replace-accounts", is_flag=True, help="Discard the accounts of a database that has no trial.")
def restore(file: BinaryIO, replace_accounts: bool) -> None:
    """Load the backup FILE, or with - standard input, into a database that holds no trial. It is all or nothing."""
    if file.isatty():
        raise click.BadParameter("- needs standard input to be a pipe or a file", param_hint="FILE")
    try:
        with explained():
            url, backup = Settings.from_environment().database_url, Reader(file)
            restoring.check_format(backup)  # before a SQLite file is created
            with closing(Database(url)) as database:
                restored = restoring.restore(database, backup, OPERATOR, replace_accounts=replace_accounts)
    except BackupError as error:
        raise click.ClickException(f"The file {error}. Nothing was restored.") from None
    except OSError as error:
        raise click.ClickException(f"The file cannot be read: {error.strerror}. Nothing was restored.") from None
    except restoring.AccountsInUseError:
        raise click.ClickException(
            "The database of STAGEWISE_DATABASE_URL holds no trial, but it has accounts in use. "
            "Name a new database, or discard them with their jobs and audit trail by adding --replace-accounts."
        ) from None
    click.echo(f"Restored {summary(restored.contents)}.")
    if restored.replaced:
        click.echo(f"It replaces what this database held: {restored.replaced}.")
    if restored.outbound:
        click.echo(
            f"Webhook deliveries and REDCap pulls waiting: {restored.outbound:,}. "
            "A server makes them if STAGEWISE_OUTBOUND_HOSTS lists their hosts."
        )
    click.echo("Tokens and passwords are as they were then, and everyone signs in again.")
    click.echo("Next, run `stagewise audit verify` and `stagewise replay`.")
