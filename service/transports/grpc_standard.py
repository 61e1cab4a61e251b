"""The standard health and reflection services. They need no token, so they have threads of their own."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.api.registry import SERVICES
from stagewise.service.transports.grpc_waits import MAX_WAITING, Waits

_CHECK_SECONDS = 10
# An interactive client keeps its reflection stream open between questions.
_REFLECTION_SECONDS = 600


class StandardServices:
    def __init__(self, dispatcher: Dispatcher, server: grpc.Server) -> None:
        self._dispatcher, self.waits = dispatcher, Waits()
        self._pool = ThreadPoolExecutor(2 * MAX_WAITING, "grpc-standard")
        self._names = [service.full_name for service in SERVICES]
        self._health, self._status = health.HealthServicer(), None
        self._reflection = reflection.ReflectionServicer([*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self._is_watched = False
        checks = {
            "Check": self._handler(grpc.stream_unary_rpc_method_handler, self._check, health_pb2.HealthCheckRequest),
            "Watch": self._handler(
                grpc.stream_stream_rpc_method_handler, self._watch, health_pb2.HealthCheckRequest, blocks=False
            ),
        }
        reflect = self._handler(
            grpc.stream_stream_rpc_method_handler, self._reflect, reflection_pb2.ServerReflectionRequest
        )
        services = {health.SERVICE_NAME: checks, reflection.SERVICE_NAME: {"ServerReflectionInfo": reflect}}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(*item) for item in services.items()])

    def tell_watchers(self) -> None:
        if self._is_watched:
            self._refresh()

    def _refresh(self) -> None:
        """Bring the health of every service into line with /readyz."""
        answers = health_pb2.HealthCheckResponse
        status = answers.NOT_SERVING if self._dispatcher.why_not_ready() else answers.SERVING
        if status != self._status:
            for name in ("", *self._names):
                self._health.set(name, status)
            self._status = status

    def begin_stopping(self) -> None:
        self._health.enter_graceful_shutdown()

    def close(self) -> None:
        self._pool.shutdown(wait=False)

    def _handler(self, kind: Callable[..., Any], method: Callable[..., Any], request: Any, blocks: bool = True) -> Any:
        """Each takes a stream, as gRPC would otherwise wait for the request with no deadline."""

        def behaviour(*arguments: Any) -> Any:
            return method(*arguments)

        vars(behaviour).update(experimental_thread_pool=self._pool, experimental_non_blocking=not blocks)
        return kind(behaviour, request.FromString, lambda response: response.SerializeToString())

    def _request(self, requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        if (request := self.waits.next(requests, context, _CHECK_SECONDS)) is None:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, "The call has no request.")
        self._refresh()
        return request

    def _check(self, requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        return self._health.Check(self._request(requests, context), context)

    def _watch(self, requests: Iterator[Any], context: grpc.ServicerContext, send: Callable[[Any], None]) -> None:
        self._is_watched = True
        self._health.Watch(self._request(requests, context), context, send)

    def _reflect(self, requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        questions = iter(lambda: self.waits.next(requests, context, _REFLECTION_SECONDS), None)
        return self._reflection.ServerReflectionInfo(questions, context)
