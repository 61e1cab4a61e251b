"""Both ports together: checked before the slow part of a start, and drained side by side at a stop."""

import threading
from concurrent.futures import ThreadPoolExecutor

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.settings import Address, SettingError, Settings
from stagewise.service.transports.certificates import Certificates
from stagewise.service.transports.grpc_server import GrpcServer
from stagewise.service.transports.http_server import HttpServer, listening_socket

RENEWAL_SECONDS = 10.0


class Ports:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._stopped = settings, threading.Event()
        self._certificates = Certificates(settings.tls) if settings.tls else None
        self._servers: list[HttpServer | GrpcServer] = []
        _check_free("HTTP", settings.http)
        _check_free("gRPC", settings.grpc)
        if settings.http == settings.grpc and settings.http.port:
            raise SettingError(f"HTTP and gRPC cannot share {settings.http}. Choose another with --http or --grpc.")

    def open(self, dispatcher: Dispatcher) -> tuple[Address, Address]:
        """The addresses for HTTP and gRPC. Connections wait there until `start`."""
        self._servers.append(http := HttpServer(dispatcher, self._settings.http, self._certificates))
        self._servers.append(grpc := GrpcServer(dispatcher, self._settings.grpc, self._certificates))
        if certificates := self._certificates:
            dispatcher.metrics.gauge(
                "stagewise_tls_certificate_expiry_seconds",
                "When the certificate expires, in Unix time.",
                lambda: certificates.expiry.timestamp(),
            )
        return http.address, grpc.address

    def start(self) -> None:
        for server in self._servers:
            server.start()
        if self._certificates:
            threading.Thread(target=self._renew, args=[self._certificates], name="renewal", daemon=True).start()

    def stop(self, grace_seconds: float) -> None:
        self._stopped.set()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda server: server.stop(grace_seconds), self._servers))

    def _renew(self, certificates: Certificates) -> None:
        while not self._stopped.wait(RENEWAL_SECONDS):
            certificates.renew()


def _check_free(protocol: str, address: Address) -> None:
    """The port is let go again, so that it is open only once the server answers."""
    try:
        listening_socket(address).close()
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        names = f"--{protocol.lower()} or STAGEWISE_{protocol.upper()}"
        raise SettingError(
            f"Cannot listen for {protocol} on {address}: {cause}. Choose another with {names}."
        ) from None
