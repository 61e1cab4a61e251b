"""The gRPC port."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from urllib.parse import unquote

import grpc
from google.protobuf.message import Message
from grpc_status import rpc_status

from stagewise.service.api.decoding import from_wire, too_large
from stagewise.service.api.dispatcher import Credential, Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.api.registry import MAX_REQUEST_BYTES, SERVICES, Rpc
from stagewise.service.settings import Address, SettingError
from stagewise.service.transports.certificates import Certificates
from stagewise.service.transports.grpc_standard import StandardServices
from stagewise.service.transports.grpc_waits import MAX_WAITING, Waits
from stagewise.service.transports.proxies import Proxies

# For a request of up to MAX_REQUEST_BYTES to arrive. An RPC that takes more has longer in proportion.
RECEIVE_SECONDS = 60.0
_SWEEP_SECONDS = 0.25
_HEALTH_SECONDS = 2.0


class GrpcServer:
    def __init__(self, dispatcher: Dispatcher, address: Address, certificates: Certificates | None = None) -> None:
        self._dispatcher, self._waits, self._proxies = dispatcher, Waits(), Proxies(dispatcher.settings)
        self._pool = ThreadPoolExecutor(dispatcher.threads_needed + 2 * MAX_WAITING, "grpc")
        options = {
            "grpc.so_reuseport": 0,  # with it, a second server would bind the same port without a word
            "grpc.max_receive_message_length": 2 * max(rpc.max_bytes for rpc in dispatcher.rpcs.values()),
            "grpc.max_concurrent_streams": 128,
            "grpc.server_handshake_timeout_ms": 10_000,
            "grpc.max_connection_idle_ms": 900_000,
        }
        self._server = grpc.server(self._pool, options=list(options.items()))
        for service in SERVICES:
            # On the wire this is a unary call. Taking a stream lets the token be checked before the request is
            # awaited, and taking bytes gives a malformed request the usual error.
            handlers: dict[str, Any] = {
                method.name: grpc.stream_unary_rpc_method_handler(partial(self._answer, dispatcher.rpcs[method.name]))
                for method in service.methods
            }
            self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service.full_name, handlers)])
        self._standard = StandardServices(dispatcher, self._server)
        self._stopped = threading.Event()
        try:
            if certificates:
                port = self._server.add_secure_port(str(address), certificates.grpc_credentials())
            else:
                port = self._server.add_insecure_port(str(address))
        except RuntimeError:
            raise SettingError(f"Cannot listen for gRPC on {address}. Choose another with --grpc.") from None
        self.address = Address(address.host, port)

    def start(self) -> None:
        self._server.start()
        self._repeat(_SWEEP_SECONDS, self._waits.cancel_overdue, self._standard.waits.cancel_overdue)
        self._repeat(_HEALTH_SECONDS, self._standard.tell_watchers)

    def stop(self, grace_seconds: float) -> None:
        """Refuse new calls, and give those in progress this long."""
        self._standard.begin_stopping()
        self._server.stop(grace_seconds).wait()
        self._stopped.set()
        self._standard.close()
        self._pool.shutdown(wait=False)

    def _repeat(self, seconds: float, *tasks: Callable[[], None]) -> None:
        def run() -> None:
            while not self._stopped.wait(seconds):
                for task in tasks:
                    task()

        threading.Thread(target=run, name="grpc-upkeep", daemon=True).start()

    def _answer(self, rpc: Rpc, requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        def decode(request: Message) -> None:
            data = self._waits.next(requests, context, RECEIVE_SECONDS * rpc.max_bytes / MAX_REQUEST_BYTES)
            if data is None:
                still_wanted(0)
                raise ApiError("MALFORMED_REQUEST", "The call has no request.")
            if len(data) > rpc.max_bytes:
                raise too_large(rpc.max_bytes)
            from_wire(data, request)

        def still_wanted(fraction: float) -> None:
            if not context.is_active():
                raise ApiError("CANCELLED", "The caller cancelled the call.")

        metadata: dict[str, Any] = dict(context.invocation_metadata())
        peer = unquote(context.peer()).partition(":")[2].rpartition(":")[0].strip("[]")
        origin = Origin(
            transport="grpc",
            identity=Credential.from_header(metadata.get("authorization", "")),
            client=self._proxies.client(peer, metadata.get("x-forwarded-for", "")),
            timeout=min(context.time_remaining(), self._dispatcher.settings.call_timeout),
            progress=still_wanted,
        )
        try:
            return self._dispatcher.call(rpc.name, origin, decode).SerializeToString()
        except ApiError as error:
            context.abort_with_status(rpc_status.to_status(error.status()))
