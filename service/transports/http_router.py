"""Which of the probes, REST and the pages answers an HTTP request, and on which thread."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from werkzeug.http import parse_cookie

from stagewise.service.api.decoding import to_json, too_large
from stagewise.service.api.dispatcher import Credential, Dispatcher, Origin
from stagewise.service.api.errors import ApiError, translate
from stagewise.service.pages import cookies
from stagewise.service.transports import rest, web_app
from stagewise.service.transports.http_answers import Answer, error_answer, json_answer, no_such_route
from stagewise.service.transports.http_bodies import SMALL_BYTES, Bodies, Body
from stagewise.service.transports.http_connections import Connections
from stagewise.service.transports.proxies import Proxies
from stagewise.service.transports.routes import Route
from stagewise.storage.accounts import TokenKind

log = logging.getLogger(__name__)

T = TypeVar("T")

_OK = json_answer({"status": "ok"})


class Router:
    def __init__(self, dispatcher: Dispatcher, connections: Connections) -> None:
        self._dispatcher, self._connections, self._bodies = dispatcher, connections, Bodies(connections)
        self._routes = rest.Routes(dispatcher.rpcs.values())
        self._app = web_app.create_app(dispatcher)
        self._proxies = Proxies(dispatcher.settings)
        self._needs_certificate = bool(dispatcher.settings.tls and dispatcher.settings.tls.client_ca)
        self._largest = max(rpc.max_bytes for rpc in dispatcher.rpcs.values())
        self._calls = ThreadPoolExecutor(dispatcher.threads_needed, "http")
        # Their own, so that they answer while calls wait for the database.
        self._probes = ThreadPoolExecutor(4, "probe")
        self.stopping = False

    def close(self) -> None:
        for pool in (self._calls, self._probes):
            pool.shutdown(wait=False, cancel_futures=True)

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        with self._connections.request(request.protocol):
            try:
                answer = await self._answer(request)
            except ApiError as error:
                answer = error_answer(error)
            except Exception as error:
                log.exception("request failed")
                answer = error_answer(translate(error))
            return await self._bodies.send(request, answer, last=self.stopping)

    async def _answer(self, request: web.BaseRequest) -> Answer:
        peer, reads = request.remote or "", request.method in ("GET", "HEAD")
        base = self._proxies.base(peer, request.headers)
        path = base.inner(request.path)
        if reads and path == "/healthz":
            return _OK
        if reads and path == "/readyz":
            cause = await _on(self._probes, self._dispatcher.why_not_ready)
            return error_answer(cause) if cause else _OK
        if self._needs_certificate and not request.get_extra_info("peercert"):
            raise ApiError("UNAUTHENTICATED", "This server needs a client certificate.")
        if reads and path == "/metrics":
            text = await _on(self._probes, self._dispatcher.metrics.exposition)
            return Answer(200, [("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)], text)
        client = self._proxies.client(peer, ",".join(request.headers.getall("X-Forwarded-For", ())))
        if path.startswith("/v1/"):
            if (found := self._routes.match(request.method, path)) is None:
                raise no_such_route(request.method)
            return await self._rest(request, client, *found)
        session = Credential(parse_cookie(request.headers.get("Cookie")).get(cookies.SESSION, ""), TokenKind.SESSION)
        async with self._bodies.received(request, partial(self._vet, session, self._largest)) as body:
            return await _on(self._calls, web_app.answer, self._app, request, base, path, client, body)

    async def _rest(self, request: web.BaseRequest, client: str, route: Route, placeholders: dict[str, str]) -> Answer:
        def still_wanted(fraction: float) -> None:
            if request.transport is None:
                raise ApiError("CANCELLED", "The caller closed the connection.")

        def call(body: Body) -> Answer:
            decode = partial(rest.decode, route, placeholders, request.rel_url.raw_query_string, body)
            return json_answer(to_json(self._dispatcher.call(route.rpc.name, origin, decode)))

        token = Credential.from_header(request.headers.get("Authorization", ""))
        asked = rest.asked_timeout(request.headers.get("X-Server-Timeout", "inf"))
        timeout = min(asked, self._dispatcher.settings.call_timeout)
        origin = Origin(transport="rest", identity=token, client=client, timeout=timeout, progress=still_wanted)
        async with self._bodies.received(request, partial(self._vet, token, route.rpc.max_bytes)) as body:
            return await _on(self._calls, call, body)

    async def _vet(self, credential: Credential, limit: int, size: int) -> int | ApiError:
        if size > limit:
            return too_large(limit)
        try:
            await _on(self._calls, self._dispatcher.authenticate, credential)
        except Exception as error:
            unknown = isinstance(error, ApiError) and error.reason == "UNAUTHENTICATED"
            return too_large(SMALL_BYTES) if unknown else translate(error)
        return limit


def _on(pool: ThreadPoolExecutor, function: Callable[..., T], *arguments: Any) -> "asyncio.Future[T]":
    return asyncio.get_running_loop().run_in_executor(pool, function, *arguments)
