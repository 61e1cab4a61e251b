"""Sending a request that may be anything, over either transport."""

import json
import re
from contextlib import suppress
from urllib.parse import quote, urlencode

from google.protobuf import json_format

from stagewise.service.api.errors import ApiError, camel
from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route
from tests.soak.inputs.target import DEADLINE_SECONDS
from tests.support.clients import GrpcClient, Refused, http_request


def as_rest(name, request):
    """The verb, address and body. Half a character is sent as it is."""
    route, fields = Route.of(all_rpcs()[name]), dict(request)
    path, body = route.path, None
    if route.resource_field:
        resource = quote(fields.pop(route.resource_field, "")[:600], errors="surrogatepass")
        path = path.replace(route.resource, resource)
    if route.body == "*":
        body, fields = json.dumps(fields), {}
    elif route.body:
        body = json.dumps(fields.pop(camel(route.body), {}))
    query = {key: (value if isinstance(value, str) else json.dumps(value))[:600] for key, value in fields.items()}
    return route.verb, f"{path}?{urlencode(query, errors='surrogatepass')}", body


def over_rest(target, token, name, request, deadline=DEADLINE_SECONDS):
    """The status, and any refusal's words."""
    headers = {"Authorization": f"Bearer {token}", "X-Server-Timeout": str(deadline)}
    status, _, text = http_request(target.http, *as_rest(name, request), headers)
    answer = json.loads(text)
    return status, answer["error"]["message"] if status != 200 else ""


def on_the_wire(name, request):
    """None for what protobuf cannot write. It can write NaN, and a number that the enumeration lacks."""
    text = re.sub(r"(?<=[ \[])(NaN|Infinity)", r'"\1"', json.dumps(request))
    with suppress(json_format.ParseError, ValueError):
        return json_format.Parse(text, all_rpcs()[name].new_request()).SerializeToString()
    return None


def over_grpc(target, token, name, data, deadline=DEADLINE_SECONDS):
    """The matching HTTP status, and any refusal's words. One without our details counts as a 500."""
    try:
        GrpcClient(target.grpc, token).call_bytes(all_rpcs()[name], data, deadline)
    except Refused as refusal:
        if refusal.status == "DEADLINE_EXCEEDED":
            target.settle()
            return 504, refusal.message
        return ApiError(refusal.reason or "INTERNAL", "").http_status, refusal.message
    return 200, ""
