"""Opening a database in order to read it, which must neither create nor upgrade it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from stagewise.storage import migrations
from stagewise.storage.database import Database, StoreSetupError


@contextmanager
def existing(url: str, *, allow_older: bool = False) -> Iterator[Database]:
    with suppress(sa.exc.ArgumentError, ValueError):  # Database says what is wrong with the URL
        address = sa.make_url(url)
        if address.get_backend_name() == "sqlite" and address.database not in (None, "", ":memory:"):
            _require_file(Path(str(address.database)).absolute())
    with closing(Database(url)) as database:
        with database.read() as connection:
            found, own = migrations.format_of(connection), migrations.formats()[-1]
        if found is None:
            raise StoreSetupError("names a database that Stagewise has never used")
        if found != own and not allow_older:
            raise StoreSetupError(
                f"holds format {found}, older than this release's {own}. Run the older release, "
                "or upgrade: `stagewise backup`, then `stagewise serve`."
            )
        yield database


def _require_file(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        raise StoreSetupError(f"names {path}, which cannot be opened: {error.strerror}") from None
