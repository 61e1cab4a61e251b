"""A new file that only its owner reads, and that appears whole or not at all."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """Raises FileExistsError, and never replaces a file."""
    _refuse_if_taken(path)
    descriptor, partial = tempfile.mkstemp(".partial", f".{path.name[:40]}.", path.parent)
    try:
        with open(descriptor, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(descriptor)
        try:
            os.link(partial, path)  # unlike a rename, it fails if the name has been taken meanwhile
        except OSError:  # or the file system has no links
            _refuse_if_taken(path)
            os.rename(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    with suppress(OSError):  # not every system can open or sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _refuse_if_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, "it exists already, and a backup never replaces a file")
