"""Who sent a request, and the address that they used, when a proxy stands between."""

import functools
import ipaddress
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

from stagewise.service.settings import AUTHORITY, PATH_PREFIX, Network, Settings


class Base(NamedTuple):
    """The server's root, as the caller addresses it."""

    scheme: str
    host: str
    prefix: str

    def inner(self, path: str) -> str:
        """A proxy may pass the prefix on or strip it."""
        if self.prefix and f"{path}/".startswith(f"{self.prefix}/"):
            return path.removeprefix(self.prefix) or "/"
        return path


class Proxies:
    def __init__(self, settings: Settings) -> None:
        self._scheme, self._networks = settings.scheme, settings.trusted_proxies
        self._public = Base(*urlsplit(settings.public_url)[:3]) if settings.public_url else None

    def client(self, peer: str, forwarded_for: str) -> str:
        """The nearest address that is not a trusted proxy. Anything before it is that caller's own claim."""
        hops = forwarded_for.split(",")
        while hops and self._trusts(peer) and (address := _address(hops.pop().strip())):
            peer = str(address)
        return peer

    def base(self, peer: str, headers: Mapping[str, str]) -> Base:
        if self._public:
            return self._public
        own = Base(self._scheme, headers.get("Host", ""), "")
        if not self._trusts(peer):
            return own
        scheme, host, prefix = (
            headers.get(f"X-Forwarded-{name}", "").rpartition(",")[2].strip() for name in ("Proto", "Host", "Prefix")
        )
        return Base(
            scheme.lower() if scheme.lower() in ("http", "https") else own.scheme,
            host if AUTHORITY.fullmatch(host) else own.host,
            prefix.rstrip("/") if PATH_PREFIX.fullmatch(prefix.rstrip("/")) else "",
        )

    def _trusts(self, peer: str) -> bool:
        return bool(self._networks) and _is_within(peer, self._networks)


@functools.lru_cache(256)
def _is_within(peer: str, networks: tuple[Network, ...]) -> bool:
    address = _address(peer)
    return address is not None and any(address in network for network in networks)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text.partition("%")[0])  # a zone may be any text
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
