"""A log handler that drops lines rather than hold up calls, when its disk is full or its reader has stopped."""

import logging
import os
import select
import stat
from contextlib import suppress
from typing import TextIO

# A reader that is only slow gets this long, once.
_PATIENCE_MILLISECONDS = 1_000


class DroppingHandler(logging.Handler):
    """The standard handler reports its own failure with the text of any exception in hand, which can be closed."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream, self._file, self._room = stream, -1, None
        self._dropped, self._torn = 0, False
        with suppress(OSError, ValueError):
            self._file = stream.fileno()
            if hasattr(select, "poll") and not stat.S_ISREG(os.fstat(self._file).st_mode):
                self._room = select.poll()
                self._room.register(self._file, select.POLLOUT)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                notice = {"name": __name__, "levelname": "WARNING", "msg": "log lines were dropped"}
                self._write(logging.makeLogRecord({**notice, "fields": {"count": self._dropped}}))
                self._dropped = 0
            self._write(record)
        except Exception:
            self._dropped += 1

    def _write(self, record: logging.LogRecord) -> None:
        line = "\n" * self._torn + self.format(record) + "\n"
        if self._file < 0:
            self._stream.write(line)
            return
        rest = line.encode()
        while rest:
            if self._room and not self._room.poll(0 if self._dropped else _PATIENCE_MILLISECONDS):
                raise TimeoutError
            # A pipe with room takes this much without blocking.
            rest = rest[os.write(self._file, rest[: select.PIPE_BUF] if self._room else rest) :]
            self._torn = bool(rest)
