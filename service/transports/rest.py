"""The REST transport: a route for each RPC's HTTP rule."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qs

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from stagewise.service.api.decoding import from_json, load_json
from stagewise.service.api.errors import ApiError, camel, invalid
from stagewise.service.api.registry import Rpc
from stagewise.service.transports.http_bodies import Body
from stagewise.service.transports.routes import Route


class Routes:
    def __init__(self, rpcs: Iterable[Rpc]) -> None:
        routes = [Route.of(rpc) for rpc in rpcs]
        self._fixed = {(route.verb, route.path): route for route in routes if not route.placeholders}
        # Grouped by what follows the last placeholder, so that a request is tried against few.
        self._patterns: dict[tuple[str, str], list[tuple[re.Pattern[str], Route]]] = {}
        for route in routes:
            if route.placeholders:
                pattern = re.compile(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", route.path))
                self._patterns.setdefault((route.verb, route.path.rpartition("}")[2]), []).append((pattern, route))

    def match(self, verb: str, path: str) -> tuple[Route, dict[str, str]] | None:
        verb = "GET" if verb == "HEAD" else verb
        if route := self._fixed.get((verb, path)):
            return route, {}
        for ending in (path[path.rfind("/") :], path[path.rfind(":") :], ""):
            for pattern, route in self._patterns.get((verb, ending), ()):
                if found := pattern.fullmatch(path):
                    return route, found.groupdict()
        return None


def asked_timeout(header: str) -> float:
    try:
        seconds = float(header)
    except ValueError:
        seconds = 0
    if not seconds > 0:
        raise invalid("X-Server-Timeout", "must be a number of seconds above 0")
    return seconds


def decode(route: Route, placeholders: dict[str, str], query: str, body: Body, message: Message) -> None:
    fields = _query_fields(route, query, message) if query else {}
    if route.body:
        if isinstance(body, ApiError):
            raise body
        fields = load_json(body) if route.body == "*" else {**fields, camel(route.body): load_json(body)}
    if route.resource_field and isinstance(fields, dict):
        resource = route.resource.format(**placeholders)
        if fields.setdefault(route.resource_field, resource) != resource:
            raise invalid(route.resource_field, f"must match the URL, which names {resource}")
    from_json(fields, message)


def _query_fields(route: Route, query: str, message: Message) -> Any:
    fields: dict[str, Any] = {}
    for key, values in parse_qs(query, keep_blank_values=True).items():
        if route.body == "*":
            raise ApiError("UNKNOWN_FIELD", "is not a query parameter of this route: send it in the body", key[:60])
        if route.body and camel(key) == camel(route.body):
            raise ApiError("UNKNOWN_FIELD", "is not a query parameter of this route: it is the body", key)
        if len(values) > 1:
            raise invalid(key[:60], "is given twice")
        field = message.DESCRIPTOR.fields_by_camelcase_name.get(camel(key))
        is_flag = field is not None and field.type == FieldDescriptor.TYPE_BOOL
        fields[key] = {"true": True, "false": False}.get(values[0], values[0]) if is_flag else values[0]
    return fields
