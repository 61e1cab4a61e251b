"""One call, made again and again on a connection that stays open, with as little work in the client as can be."""

import http.client
import json
from contextlib import closing, contextmanager

from google.protobuf import json_format

from stagewise.service.api.registry import all_rpcs
from tests.support.clients import open_channel, rest_request


@contextmanager
def steady_call(transport, address, token, name, **fields):
    """A function that makes the call, and raises unless it succeeds."""
    rpc = all_rpcs()[name]
    if transport == "grpc":
        data = json_format.ParseDict(fields, rpc.new_request()).SerializeToString()
        with open_channel(address, own_connection=True) as channel:
            method = channel.unary_unary(f"/{rpc.method.containing_service.full_name}/{name}")
            yield lambda: method(data, metadata=[("authorization", f"Bearer {token}")])
        return
    with steady_request(address, *rest_request(rpc, fields, token)) as call:
        yield call


@contextmanager
def steady_request(address, verb, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(str(address), timeout=300)) as connection:

        def call():
            connection.request(verb, path, body and body.encode(), headers or {})
            response = connection.getresponse()
            text = response.read()
            assert response.status == 200, json.loads(text)

        yield call
