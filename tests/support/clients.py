"""REST and gRPC clients with one interface, so that a test runs through both."""

import http.client
import json
from contextlib import contextmanager
from urllib.parse import quote, urlencode

import grpc
import pytest
from google.protobuf import json_format, message_factory
from google.rpc import error_details_pb2  # noqa: F401  (registers the types of error details)
from grpc_status import rpc_status

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import camel
from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route


class Refused(Exception):
    """An error answer: `status` is the gRPC code's name."""

    def __init__(self, status, message, details):
        super().__init__(f"{status}: {message}")
        self.status, self.message, self.details = status, message, details
        merged = {key: value for detail in details for key, value in detail.items()}
        self.reason, self.metadata = merged.get("reason"), merged.get("metadata", {})
        self.field = merged.get("fieldViolations", [{}])[0].get("field")


@contextmanager
def refused(reason, mentions=""):
    """Expect an error with this reason and these words. The error is the `value` of what is yielded."""
    with pytest.raises(Refused) as caught:
        yield caught
    assert caught.value.reason == reason, caught.value
    assert mentions in caught.value.message


def http_request(address, verb, path, body=None, headers=None):
    """The status, headers and body of one request. Redirects are not followed."""
    connection = http.client.HTTPConnection(str(address), timeout=300)
    try:
        connection.request(verb, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


class Client:
    """`client.RunLook(parent="trials/x")` takes and gives JSON, and raises Refused."""

    def __init__(self, address, token):
        self.address, self.token = address, token

    def __getattr__(self, name):
        if name not in all_rpcs():
            raise AttributeError(name)
        return lambda **fields: self.call(all_rpcs()[name], fields)


def rest_request(rpc, fields, token):
    """A call's verb, path, body and headers."""
    route, fields = Route.of(rpc), dict(fields)
    path, body = route.path, None
    if route.resource_field:
        path = path.replace(route.resource, quote(fields.pop(route.resource_field)))
    if route.body == "*":
        body, fields = json.dumps(fields), {}
    elif route.body:
        body = json.dumps(fields.pop(camel(route.body), {}))
    query = {key: json.dumps(value) if isinstance(value, bool) else value for key, value in fields.items()}
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    return route.verb, f"{path}?{urlencode(query)}", body, headers


class RestClient(Client):
    def call(self, rpc, fields):
        status, _, text = http_request(self.address, *rest_request(rpc, fields, self.token))
        answer = json.loads(text)
        if status != 200:
            assert answer["error"]["code"] == status
            raise Refused(answer["error"]["status"], answer["error"]["message"], answer["error"]["details"])
        return answer


def open_channel(address, own_connection=False):
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", int(own_connection))]
    return grpc.insecure_channel(str(address), options)


class GrpcClient(Client):
    def call(self, rpc, fields):
        request = json_format.ParseDict(fields, rpc.new_request())
        return to_json(self.call_bytes(rpc, request.SerializeToString()))

    def call_bytes(self, rpc, data, timeout=300):
        with open_channel(self.address) as channel:
            method = channel.unary_unary(f"/{rpc.method.containing_service.full_name}/{rpc.name}")
            try:
                answer = method(data, metadata=[("authorization", f"Bearer {self.token}")], timeout=timeout)
            except grpc.RpcError as error:
                status = rpc_status.from_call(error)
                details = json_format.MessageToDict(status).get("details", []) if status else []
                raise Refused(error.code().name, error.details(), details) from None
        return message_factory.GetMessageClass(rpc.method.output_type).FromString(answer)
