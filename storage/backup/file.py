"""The backup file: gzipped lines of JSON. Every later release must read what any release wrote.

A header, then for each table a line that names it and a line for each row, then the SHA-256 of all lines before.
"""

import gzip
import hashlib
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

FORMAT = "stagewise-backup-1"
DAMAGED = "is damaged"

_FOREIGN = "is not a file written by `stagewise backup`"
_CUT = "is incomplete: its end is missing"
_HEADER_BYTES = 4_096
_encode = json.JSONEncoder(separators=(",", ":")).encode


class BackupError(Exception):
    """The text is a phrase that follows the file's name. It quotes no stored value."""


class Header(NamedTuple):
    """`schema` is the database's format, and `release` the version of Stagewise that wrote the file."""

    schema: str
    release: str
    time: str


class Section(NamedTuple):
    table: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


def write(stream: IO[bytes], header: Header, sections: Iterable[Section]) -> str:
    """Gives the checksum."""
    digest = hashlib.sha256()
    with gzip.GzipFile("", "wb", compresslevel=4, fileobj=stream, mtime=0) as packed:

        def put(value: object) -> None:
            line = f"{_encode(value)}\n".encode()
            digest.update(line)
            packed.write(line)

        put({"format": FORMAT, **header._asdict()})
        for section in sections:
            put({"table": section.table, "columns": section.columns})
            for row in section.rows:
                put(row)
        put({"sha256": (checksum := digest.hexdigest())})
    return checksum


class Reader:
    """Reads once, front to back. Nothing that it gives can be trusted until `finish` has returned."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._packed = gzip.GzipFile("", "rb", fileobj=stream)
        self._digest = hashlib.sha256()
        self._line = b""
        self._next: Any = None
        self.header = self._read_header()
        self._advance()

    def sections(self) -> Iterator[Section]:
        """Each one's rows must be read to their end before the next."""
        while not self._at_end():
            match self._next:
                case {"table": str(table), "columns": list(columns)} if all(isinstance(c, str) for c in columns):
                    self._advance()
                    yield Section(table, columns, self._rows())
                case _:
                    raise BackupError(DAMAGED)

    def finish(self) -> str:
        """Skip what is left, check the whole file, and give its checksum."""
        while not self._at_end():
            self._advance()
        if self._next["sha256"] != self._digest.hexdigest():
            raise BackupError(f"{DAMAGED}: its checksum does not match")
        if self._read_line(1):  # which also has gzip check its own sum
            raise BackupError(f"{DAMAGED}: something follows its end")
        return self._digest.hexdigest()

    def _read_header(self) -> Header:
        try:
            self._line = self._read_line(_HEADER_BYTES)
            found = json.loads(self._line)
        except BackupError as error:
            raise BackupError(_FOREIGN if isinstance(error.__cause__, gzip.BadGzipFile) else str(error)) from None
        except (ValueError, RecursionError):
            raise BackupError(_FOREIGN if self._line else "is empty") from None
        match found:
            case {"format": name, "schema": str(schema), "release": str(release), "time": str(time)} if name == FORMAT:
                if not all(re.fullmatch(r"[\w.:+!-]{1,64}", text, re.ASCII) for text in (schema, release, time)):
                    raise BackupError(DAMAGED)
                return Header(schema, release, time)
            case {"format": str(name)} if name != FORMAT and re.fullmatch("stagewise-backup-[0-9]+", name):
                raise BackupError("was written by a newer release of Stagewise than this one. Restore it with that")
        raise BackupError(_FOREIGN)

    def _rows(self) -> Iterator[list[Any]]:
        while isinstance(self._next, list):
            yield self._next
            self._advance()

    def _at_end(self) -> bool:
        return isinstance(self._next, dict) and "sha256" in self._next

    def _advance(self) -> None:
        self._digest.update(self._line)
        self._line = self._read_line()
        if not self._line.endswith(b"\n"):
            raise BackupError(_CUT)
        try:
            self._next = json.loads(self._line)
        except (ValueError, RecursionError):
            raise BackupError(DAMAGED) from None

    def _read_line(self, limit: int = -1) -> bytes:
        try:
            return self._packed.readline(limit)
        except EOFError:
            raise BackupError(_CUT) from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise BackupError(DAMAGED) from error
