"""Bodies in and out. They move on the event loop, so that a slow client holds no thread."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError, HttpVersion11

from stagewise.service.api.errors import ApiError
from stagewise.service.transports import http_connections
from stagewise.service.transports.http_answers import Answer
from stagewise.service.transports.http_connections import MIN_BYTES_A_SECOND, Connections

# A longer body is read only for a caller who is known.
SMALL_BYTES = 64 * 2**10
MAX_HELD_BYTES = 256 * 2**20

# A body, or why it was not read. The refusal waits until the body is needed, as access is checked first.
Body = bytes | ApiError


class Bodies:
    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._held = 0

    @asynccontextmanager
    async def received(
        self, request: web.BaseRequest, vet: Callable[[int], Awaitable[int | ApiError]]
    ) -> AsyncIterator[Body]:
        """`vet` is given a size past SMALL_BYTES, and returns this caller's limit or refuses the size."""
        held = 0

        async def read() -> Body:
            nonlocal held
            chunks: list[bytes] = []
            size, limit = 0, SMALL_BYTES
            deadline = time.monotonic() + http_connections.PATIENCE_SECONDS
            invited = request.headers.get("Expect", "").lower() != "100-continue" or request.version < HttpVersion11
            while True:
                if (least := max(size, request.content_length or 0)) > limit:
                    self._connections.allow(request.protocol)
                    if isinstance(verdict := await vet(least), ApiError):
                        return verdict
                    limit, deadline = verdict, time.monotonic() + http_connections.PATIENCE_SECONDS
                if size > SMALL_BYTES:
                    self._held, held = self._held + size - held, size
                    if self._held > MAX_HELD_BYTES:
                        return ApiError("SERVER_BUSY", "Too many large requests are in progress. Try again.")
                if request.content.at_eof():
                    return b"".join(chunks)
                if not invited and request.transport:
                    request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                    invited = True
                self._connections.allow(request.protocol, deadline + size / MIN_BYTES_A_SECOND - time.monotonic())
                chunks.append(await request.content.readany())
                size += len(chunks[-1])

        try:
            try:
                body = await read() if request.body_exists else b""
            except (OSError, HttpProcessingError, web.RequestPayloadError):
                # An empty body is a valid request, so one that never arrived must not pass for it.
                body = ApiError("MALFORMED_REQUEST", "The request body broke off.")
            self._connections.allow(request.protocol)
            yield body
        finally:
            self._held -= held

    async def send(self, request: web.BaseRequest, answer: Answer, last: bool) -> web.StreamResponse:
        """A long body goes piece by piece, so that no copy of it waits for a slow reader."""
        long = len(answer.body) > SMALL_BYTES and request.method != "HEAD"
        response: web.StreamResponse = answer.dressed(web.StreamResponse()) if long else answer.response()
        if last or (request.headers.get("Expect") and not request.content.is_eof()):
            response.force_close()  # in the second case, the client may or may not send the body
        self._connections.allow(
            request.protocol, http_connections.PATIENCE_SECONDS + len(answer.body) / MIN_BYTES_A_SECOND
        )
        if long:
            response.content_length = len(answer.body)
        with suppress(ConnectionError):
            await response.prepare(request)
            for start in range(0, len(answer.body) if long else 0, SMALL_BYTES):
                await response.write(answer.body[start : start + SMALL_BYTES])
            await response.write_eof()
        return response
