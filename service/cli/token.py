"""`stagewise token`."""

import re
from datetime import timedelta

import click
from sqlalchemy import Connection

from stagewise.service.accounts.lifetimes import DEFAULT_TOKEN_DAYS, MAX_TOKEN_DAYS
from stagewise.service.cli.environment import OPERATOR, opened, sign_in_link
from stagewise.storage import accounts, grants, trials
from stagewise.storage.accounts import Account, Role, TokenKind


@click.group()
def token() -> None:
    """Issue and revoke tokens. These commands work on the database itself, with or without a running server."""


@token.command()
@click.argument("name")
@click.option("--role", required=True, type=click.Choice([role.value for role in Role]))
@click.option("--trial", "trial_ids", multiple=True, metavar="ID", help="Grant access to this trial. May be repeated.")
@click.option(
    "--expires", default=f"{DEFAULT_TOKEN_DAYS}d", show_default=True, help="Its lifetime, such as 30m, 12h or 365d."
)
def create(name: str, role: str, trial_ids: tuple[str, ...], expires: str) -> None:
    """Print a new token for the account NAME, creating the account if it is new."""
    lifetime = _lifetime(expires)
    if not all(map(trials.ID.fullmatch, trial_ids)):
        raise click.BadParameter('must be 1 to 63 letters, digits, "-" or "_"', param_hint="--trial")
    account = Account(checked_name(name), Role(role))
    if trial_ids and account.role is Role.ADMIN:
        raise click.BadParameter("an administrator has no access to trials", param_hint="--trial")
    with opened() as (_, database), database.write(accounts.SCOPE) as connection:
        existing = accounts.profile(connection, name)
        if existing is None:
            accounts.create(connection, OPERATOR, account)
        elif existing.account != account:
            raise click.ClickException(
                f"{name} already has the role {existing.account.role}, and an account has one role."
            )
        elif existing.disabled:
            raise click.ClickException(f"{name} is disabled. `stagewise account reset` enables it.")
        else:
            account = existing.account
            if trial_ids and existing.reset_by:
                click.echo(
                    f"The grant also covers the credentials that {existing.reset_by} issued to {name}.", err=True
                )
        for trial_id in trial_ids:
            if trials.find(connection, trial_id) is None:
                click.echo(f"There is no trial {trial_id} yet. The grant applies once it is created.", err=True)
            grants.add(connection, OPERATOR, trial_id, account)
        secret = accounts.issue_token(connection, OPERATOR, name, TokenKind.BEARER, lifetime)
    click.echo(secret)


@token.command()
@click.argument("name")
def link(name: str) -> None:
    """Print a link that signs the account NAME in to the admin pages, once and within a day."""
    with opened() as (settings, database), database.write(accounts.SCOPE) as connection:
        address = sign_in_link(connection, known(connection, name), settings)
    click.echo(address)


@token.command("list")
@click.argument("name")
def list_tokens(name: str) -> None:
    """Print the ID, kind and end of each live token, link and session of the account NAME."""
    with opened() as (_, database), database.read() as connection:
        for found in accounts.live_tokens(connection, known(connection, name)):
            end = found.expires_at.isoformat(timespec="seconds") if found.expires_at else "never"
            click.echo(f"{found.id} {found.kind} {end}")


@token.command()
@click.argument("name")
@click.option("--id", "token_id", help="End only this token, and the sessions that it opened.")
def revoke(name: str, token_id: str | None) -> None:
    """End every token, link and session of the account NAME at once."""
    with opened() as (_, database), database.write(accounts.SCOPE) as connection:
        live = [found.id for found in accounts.live_tokens(connection, known(connection, name))]
        if token_id is None:
            count = accounts.revoke_tokens(connection, OPERATOR, name)
        elif token_id in live:
            accounts.end_token(connection, OPERATOR, name, token_id)
            count = 1
        else:
            raise click.ClickException(f"{name} has no live token with that ID.")
    click.echo(f"Revoked {count}.")


def checked_name(name: str) -> str:
    if not accounts.NAME.fullmatch(name):
        raise click.BadParameter("must be up to 100 letters, digits or . @ + - _", param_hint="NAME")
    return name


def known(connection: Connection, name: str) -> str:
    if accounts.find(connection, name) is None:
        raise click.ClickException(f"There is no account {name}.")
    return name


def _lifetime(text: str) -> timedelta:
    match = re.fullmatch(r"([0-9]{1,7})([smhd])", text)
    seconds = int(match[1]) * {"s": 1, "m": 60, "h": 3_600, "d": 86_400}[match[2]] if match else 0
    if not 0 < seconds <= MAX_TOKEN_DAYS * 86_400:
        raise click.BadParameter(f"must be from 1s to {MAX_TOKEN_DAYS}d, in s, m, h or d", param_hint="--expires")
    return timedelta(seconds=seconds)
