"""The Flask application, which has the admin pages and the few routes that are neither RPCs nor probes."""

import functools
import io
import logging
import sys
from collections.abc import Iterable
from typing import Any

from aiohttp import web
from flask import Flask, Response, redirect, request, url_for
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from stagewise.service import pages
from stagewise.service.api.decoding import too_large
from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.api.errors import ApiError, translate
from stagewise.service.api.registry import MAX_REQUEST_BYTES
from stagewise.service.integration.trigger import TRIGGER_PREFIX, prompt_pull
from stagewise.service.transports import openapi
from stagewise.service.transports.http_answers import Answer, error_answer, json_answer, no_such_route
from stagewise.service.transports.http_bodies import Body
from stagewise.service.transports.proxies import Base

log = logging.getLogger(__name__)


def create_app(dispatcher: Dispatcher) -> Flask:
    app = Flask("stagewise.service", static_folder=None)
    pages.install(app, dispatcher)

    @functools.lru_cache(4)
    def description(prefix: str) -> Answer:
        return json_answer({**openapi.document(dispatcher.rpcs.values()), "servers": [{"url": prefix or "/"}]})

    @app.get("/")
    def home() -> Any:
        return redirect(url_for("admin.trials"))

    @app.get("/openapi.json")
    def api_description() -> Response:
        return _response(description(request.script_root))

    @app.route(f"{TRIGGER_PREFIX}<code>", methods=["GET", "POST"])
    def redcap_trigger(code: str) -> Response:
        """The answer tells nothing of the code. A GET only shows that the server is there."""
        if request.method == "POST" and dispatcher.database:
            prompt_pull(dispatcher.database, code)
        return _response(json_answer({}))

    @app.errorhandler(Exception)
    def refuse(error: Exception) -> Response:
        refusal = _refusal(error)
        return pages.error_page(refusal) if request.path.startswith("/admin/") else _response(error_answer(refusal))

    return app


def answer(app: Flask, request: web.BaseRequest, base: Base, path: str, client: str, body: Body) -> Answer:
    """Run the application on a request whose body has arrived."""
    environ: dict[str, Any] = {}
    for name, value in request.raw_headers:
        if b"_" not in name:  # which would pass for a header with a hyphen
            key, text = "HTTP_" + name.decode("latin-1").upper().replace("-", "_"), value.decode("latin-1")
            environ[key] = f"{environ[key]}{'; ' if key == 'HTTP_COOKIE' else ','}{text}" if key in environ else text
    environ |= {
        "REQUEST_METHOD": request.method,
        "SCRIPT_NAME": base.prefix,
        "PATH_INFO": _latin_1(path),
        "QUERY_STRING": _latin_1(request.rel_url.raw_query_string),
        "CONTENT_TYPE": environ.pop("HTTP_CONTENT_TYPE", ""),
        "CONTENT_LENGTH": "" if isinstance(body, ApiError) else str(len(body)),
        "HTTP_HOST": base.host or "localhost",
        "REMOTE_ADDR": client,
        "SERVER_NAME": "localhost",
        "SERVER_PORT": "0",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "wsgi.url_scheme": base.scheme,
        "wsgi.input": _Refused(body) if isinstance(body, ApiError) else io.BytesIO(body),
        "wsgi.input_terminated": True,
        "wsgi.errors": sys.stderr,
    }
    head: list[Any] = []

    def start_response(status: str, headers: list[tuple[str, str]], exc_info: object = None) -> Any:
        head[:] = int(status[:3]), headers

    parts: Iterable[bytes] = app(environ, start_response)
    try:
        return Answer(head[0], head[1], b"".join(parts))
    finally:
        getattr(parts, "close", str)()


class _Refused(io.RawIOBase):
    def __init__(self, error: ApiError) -> None:
        self._error = error

    def readinto(self, buffer: Any) -> int:
        raise self._error


def _latin_1(text: str) -> str:
    """WSGI passes a URL's bytes as text in that encoding."""
    return text.encode(errors="surrogateescape").decode("latin-1")


def _response(answer: Answer) -> Response:
    return Response(answer.body, answer.status, answer.headers)


def _refusal(error: Exception) -> ApiError:
    if isinstance(error, RequestEntityTooLarge):
        return too_large(request.max_content_length or MAX_REQUEST_BYTES)
    if isinstance(error, HTTPException):
        if error.code in (404, 405):
            return no_such_route(request.method)
        return ApiError("MALFORMED_REQUEST", "The request cannot be read.")
    refusal = translate(error)
    if refusal is not error:
        log.error("request failed", exc_info=error)
    return refusal
