"""An HTTP answer, and the headers that every one carries."""

import json
from typing import Any, NamedTuple, TypeVar

from aiohttp import web

from stagewise.service.api.errors import ApiError

R = TypeVar("R", bound=web.StreamResponse)

_HEADERS = (
    ("Server", "stagewise"),
    (
        "Content-Security-Policy",
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
)
JSON = ("Content-Type", "application/json")


class Answer(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    body: bytes

    def response(self) -> web.Response:
        return self.dressed(web.Response(body=self.body))

    def dressed(self, response: R) -> R:
        """The response, given this answer's status and headers."""
        response.set_status(self.status)
        response.headers.extend((*self.headers, *_HEADERS))
        response.headers.setdefault("Cache-Control", "no-store")
        return response


_encode = json.JSONEncoder(allow_nan=False).encode


def json_answer(value: Any, status: int = 200) -> Answer:
    return Answer(status, [JSON], f"{_encode(value)}\n".encode())


def error_answer(error: ApiError) -> Answer:
    answer = json_answer(error.json(), error.http_status)
    if error.retry_seconds:
        answer.headers.append(("Retry-After", str(error.retry_seconds)))
    if error.http_status == 401:
        answer.headers.append(("WWW-Authenticate", "Bearer"))
    return answer


def no_such_route(method: str) -> ApiError:
    return ApiError("NOT_FOUND", f"There is no such {method} route. /openapi.json lists the API's.")
