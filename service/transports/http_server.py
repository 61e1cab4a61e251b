"""The HTTP port. One event loop does all the reading and writing, and a request gets a thread once it is whole."""

import asyncio
import socket
import threading
import time
from concurrent.futures import Future

from aiohttp import web

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.settings import Address, SettingError
from stagewise.service.transports import http_connections
from stagewise.service.transports.certificates import Certificates
from stagewise.service.transports.http_connections import Connection, Connections
from stagewise.service.transports.http_router import Router

_BACKLOG = 1024
_SWEEP_SECONDS = 0.25


def listening_socket(address: Address) -> socket.socket:
    family, *_, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
    both = address.host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(place, family=family, backlog=_BACKLOG, dualstack_ipv6=both)


class HttpServer:
    def __init__(self, dispatcher: Dispatcher, address: Address, certificates: Certificates | None = None) -> None:
        self._context = certificates.http_context if certificates else None
        self._connections = Connections()
        self._router = Router(dispatcher, self._connections)
        try:
            self._socket = listening_socket(address)
        except OSError:
            raise SettingError(f"Cannot listen for HTTP on {address}. Choose another with --http.") from None
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._grace: Future[float] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="http", daemon=True)
        dispatcher.metrics.gauge("stagewise_http_connections", "Open HTTP connections.", self._connections.__len__)

    def start(self) -> None:
        self._thread.start()

    def stop(self, grace_seconds: float) -> None:
        """Refuse new connections, and give the requests in progress this long."""
        if not self._grace.done():
            self._grace.set_result(grace_seconds)
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()
        self._router.close()

    async def _serve(self) -> None:
        server, connections = web.Server(self._router.handle), self._connections
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(
            lambda: Connection(server, connections),
            sock=self._socket,
            backlog=_BACKLOG,
            ssl=self._context,
            ssl_handshake_timeout=http_connections.PATIENCE_SECONDS if self._context else None,
        )
        stopping = asyncio.wrap_future(self._grace)
        while not stopping.done():
            await asyncio.wait([stopping], timeout=_SWEEP_SECONDS)
            connections.drop_overdue()
        # asyncio abandons, still open, a connection that it accepted in the turn before its listener closes.
        loop.remove_reader(self._socket)
        await asyncio.sleep(0)
        listener.close()
        self._router.stopping, end = True, time.monotonic() + stopping.result()
        while time.monotonic() < end:
            await asyncio.sleep(0.02)  # first, as a request may have arrived unread
            connections.drop_overdue()
            if not (connections.requests_in_progress or connections.has_unsent_bytes()):
                break
        connections.drop_all()
        await asyncio.sleep(0)
