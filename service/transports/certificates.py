"""The TLS certificate of both ports, checked at the start and read again when it is renewed."""

import logging
import ssl
import threading
from datetime import UTC, datetime
from typing import Any, NamedTuple

import grpc
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from stagewise.service.settings import SettingError, Tls
from stagewise.service.variables import file_bytes

log = logging.getLogger(__name__)

_CERTIFICATE, _KEY, _CLIENT_CA = (f"STAGEWISE_TLS_{name}" for name in ("CERTIFICATE", "KEY", "CLIENT_CA"))
_MAX_BYTES = 2**20


class _Pair(NamedTuple):
    chain: bytes
    key: bytes


class Certificates:
    def __init__(self, tls: Tls) -> None:
        self._tls, self._lock = tls, threading.Lock()
        self._authorities = file_bytes(_CLIENT_CA, tls.client_ca, _MAX_BYTES) if tls.client_ca else None
        self._pair = self._last_read = self._read()
        self.expiry = _checked_expiry(self._pair)
        # One for good: the files are loaded into it again on renewal.
        self.http_context = self._context()

    def renew(self) -> None:
        """Take up files that have changed. While they are unusable, as between two writes, the old pair stays."""
        with self._lock:
            try:
                if (pair := self._read()) == self._last_read:
                    return
                self._last_read = pair
                expiry = _checked_expiry(pair)
                self._context()  # on a spare first, as a failed load would spoil the one in use
                self._load(self.http_context)
            except SettingError as error:
                log.warning("the certificate was not renewed", extra={"fields": {"cause": str(error)}})
                return
            self._pair, self.expiry = pair, expiry
            log.info("certificate renewed", extra={"fields": {"expires": expiry.isoformat()}})

    def grpc_credentials(self) -> grpc.ServerCredentials:
        def configuration() -> Any:
            return grpc.ssl_server_certificate_configuration([(self._pair.key, self._pair.chain)], self._authorities)

        return grpc.dynamic_ssl_server_credentials(configuration(), configuration, self._authorities is not None)

    def _read(self) -> _Pair:
        tls = self._tls
        return _Pair(file_bytes(_CERTIFICATE, tls.certificate, _MAX_BYTES), file_bytes(_KEY, tls.key, _MAX_BYTES))

    def _context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        self._load(context)
        if self._authorities is not None:
            pem = serialization.Encoding.PEM
            authorities = b"".join(item.public_bytes(pem) for item in _certificates(_CLIENT_CA, self._authorities))
            context.load_verify_locations(cadata=authorities.decode())
            # Probes bring no certificate, so it is each route that insists on one.
            context.verify_mode = ssl.CERT_OPTIONAL
        return context

    def _load(self, context: ssl.SSLContext) -> None:
        try:
            context.load_cert_chain(self._tls.certificate, self._tls.key, password="")
        except OSError as error:
            raise SettingError(f"{_CERTIFICATE} cannot be used: {error.strerror}") from None


def _checked_expiry(pair: _Pair) -> datetime:
    own = _certificates(_CERTIFICATE, pair.chain)[0]
    try:
        key = serialization.load_pem_private_key(pair.key, None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise SettingError(f"{_KEY} must name a PEM file with a private key that has no passphrase") from None
    if key.public_key() != own.public_key():
        raise SettingError(f"{_KEY} is not the key of the first certificate in {_CERTIFICATE}")
    if own.not_valid_after_utc < datetime.now(UTC):
        raise SettingError(f"{_CERTIFICATE} expired on {own.not_valid_after_utc:%Y-%m-%d}")
    return own.not_valid_after_utc


def _certificates(name: str, pem: bytes) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem)
    except ValueError:
        raise SettingError(f"{name} must name a PEM file of certificates") from None
