"""`stagewise account`."""

import click
from sqlalchemy import Connection

from stagewise.service.accounts import identities
from stagewise.service.api.errors import ApiError
from stagewise.service.cli.environment import OPERATOR, opened, sign_in_link
from stagewise.service.cli.token import checked_name, known
from stagewise.service.settings import Settings
from stagewise.storage import accounts, credentials
from stagewise.storage.accounts import Account, Role, TokenKind

_subject = click.option("--subject", help="Bind this `sub` claim at the identity provider, and print no link.")


@click.group()
def account() -> None:
    """Make and recover accounts. These commands work on the database itself, and suspend no grant."""


@account.command()
@click.argument("name")
@click.option("--role", required=True, type=click.Choice([role.value for role in Role]))
@_subject
def create(name: str, role: str, subject: str | None) -> None:
    """Create the account NAME, and print a link that sets its password, once and within a day."""
    with opened() as (settings, database), database.write(accounts.SCOPE) as connection:
        if accounts.find(connection, checked_name(name)):
            raise click.ClickException(f"{name} exists. `stagewise account reset` gives it a new credential.")
        accounts.create(connection, OPERATOR, Account(name, Role(role)))
        answer = _issue(connection, settings, name, subject)
    click.echo(answer)


@account.command()
@click.argument("name")
@_subject
def reset(name: str, subject: str | None) -> None:
    """End every credential of the account NAME, enable it, and print a link that sets its password."""
    with opened() as (settings, database), database.write(accounts.SCOPE) as connection:
        accounts.revoke_tokens(connection, OPERATOR, known(connection, name))
        credentials.forget(connection, name)
        accounts.set_disabled(connection, OPERATOR, name, False)
        answer = _issue(connection, settings, name, subject)
    click.echo(answer)


@account.command()
@click.argument("name")
def disable(name: str) -> None:
    """End the tokens and sessions of the account NAME, and refuse its sign-ins."""
    with opened() as (_, database), database.write(accounts.SCOPE) as connection:
        accounts.set_disabled(connection, OPERATOR, known(connection, name), True)


def _issue(connection: Connection, settings: Settings, name: str, subject: str | None) -> str:
    if subject is None:
        return sign_in_link(connection, name, settings, TokenKind.SETUP)
    try:
        identities.bind(connection, settings, OPERATOR, name, subject)
    except ApiError as error:
        raise click.BadParameter(error.problem, param_hint="--subject") from None
    return f"{name} signs in at the identity provider."
