"""What commands share: the settings, the migrated database, and plain messages when either is wrong."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import click
from sqlalchemy import Connection
from sqlalchemy.exc import DatabaseError

from stagewise.service.accounts.lifetimes import LINK_LIFETIME
from stagewise.service.settings import Address, SettingError, Settings
from stagewise.storage import accounts
from stagewise.storage.accounts import TokenKind
from stagewise.storage.database import Database, StoreSetupError, StoreUnavailableError
from stagewise.storage.migrations import migrate

# The audit trail's name for whoever has the shell. No account's name holds a space.
OPERATOR = "command line"


@contextmanager
def opened() -> Iterator[tuple[Settings, Database]]:
    with explained():
        settings = Settings.from_environment()
        with closing(Database(settings.database_url)) as database:
            migrate(database)
            yield settings, database


@contextmanager
def explained() -> Iterator[None]:
    """Plain messages for a wrong setting or database."""
    try:
        yield
    except SettingError as error:
        raise click.ClickException(str(error)) from None
    except StoreSetupError as error:
        raise click.ClickException(f"STAGEWISE_DATABASE_URL {error}") from None
    except (StoreUnavailableError, DatabaseError) as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise click.ClickException(f"The database of STAGEWISE_DATABASE_URL is unavailable: {cause}") from None


def sign_in_link(connection: Connection, account: str, settings: Settings, kind: TokenKind = TokenKind.LINK) -> str:
    code = accounts.issue_token(connection, OPERATOR, account, kind, LINK_LIFETIME)
    host, port = settings.http
    own_url = f"{settings.scheme}://{Address('localhost' if host in ('0.0.0.0', '::') else host, port)}"
    page = "set-password" if kind is TokenKind.SETUP else "sign-in"
    return f"{settings.public_url or own_url}/admin/{page}?code={code}"
