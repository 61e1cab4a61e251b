"""Open HTTP connections. One that waits for its client has a deadline, and is the first to go when there are many."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from stagewise.service.api.errors import ApiError
from stagewise.service.transports.http_answers import error_answer

MAX_CONNECTIONS = 1024
# For a TLS handshake, a new connection's first headers, and the start of a body.
PATIENCE_SECONDS = 10.0
# Longer than the minute for which load balancers commonly keep an idle connection.
IDLE_SECONDS = 75.0
MIN_BYTES_A_SECOND = 8 * 2**10

_MAX_URL_BYTES = 64 * 2**10
_MAX_HEADER_BYTES = 16 * 2**10
_MAX_HEADERS = 64


class Connections:
    """For the event loop's thread alone."""

    def __init__(self) -> None:
        self._open: dict[web.RequestHandler, asyncio.Transport] = {}
        # Deadlines, with the connection that has waited longest first.
        self._waiting: dict[web.RequestHandler, float] = {}
        self.requests_in_progress = 0

    def __len__(self) -> int:
        return len(self._open)

    def add(self, connection: web.RequestHandler, transport: asyncio.Transport) -> None:
        self._open[connection] = transport
        self.allow(connection, PATIENCE_SECONDS)
        if len(self._open) > MAX_CONNECTIONS:
            self._drop(next(iter(self._waiting)))

    def remove(self, connection: web.RequestHandler) -> None:
        self._open.pop(connection, None)
        self._waiting.pop(connection, None)

    def allow(self, connection: web.RequestHandler, seconds: float = math.inf) -> None:
        """Give the client this long for its next step. With no limit, it is the server's turn."""
        self._waiting.pop(connection, None)
        if seconds < math.inf and connection in self._open:
            self._waiting[connection] = time.monotonic() + seconds

    @contextmanager
    def request(self, connection: web.RequestHandler) -> Iterator[None]:
        self.allow(connection)
        self.requests_in_progress += 1
        try:
            yield
        finally:
            self.requests_in_progress -= 1
            self.allow(connection, IDLE_SECONDS)

    def drop_overdue(self) -> None:
        now = time.monotonic()
        for connection in [connection for connection, deadline in self._waiting.items() if deadline < now]:
            self._drop(connection)

    def has_unsent_bytes(self) -> bool:
        return any(transport.get_write_buffer_size() for transport in self._open.values() if not transport.is_closing())

    def drop_all(self) -> None:
        for connection in list(self._open):
            self._drop(connection)

    def _drop(self, connection: web.RequestHandler) -> None:
        transport = self._open[connection]
        self.remove(connection)
        transport.abort()  # closing would wait for a client that does not read


class Connection(web.RequestHandler):
    def __init__(self, server: web.Server, connections: Connections) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            max_line_size=_MAX_URL_BYTES,
            max_field_size=_MAX_HEADER_BYTES,
            max_headers=_MAX_HEADERS,
        )
        self._all = connections

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._all.add(self, transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._all.remove(self)
        super().connection_lost(exc)

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """The library's own answer to a request that it cannot parse would quote the request."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        if isinstance(exc, LineTooLong) or "Too many headers" in (message or ""):
            limits = f"{_MAX_URL_BYTES >> 10} KiB of URL, and {_MAX_HEADERS} headers of {_MAX_HEADER_BYTES >> 10} KiB"
            error = ApiError("LIMIT_EXCEEDED", f"The request's head is too large: the limits are {limits}.")
        else:
            error = ApiError("MALFORMED_REQUEST", "The request is not valid HTTP/1.1.")
        response = error_answer(error).response()
        response.force_close()
        return response
