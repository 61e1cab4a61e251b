"""The settings, checked."""

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit

import sqlalchemy as sa

from stagewise.service import variables
from stagewise.service.integration.hosts import Site, UrlError, listed_sites, site_of
from stagewise.service.variables import NAMES as NAMES
from stagewise.service.variables import SettingError as SettingError

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# A path prefix. It cannot begin like a route, as a request may come with it or without.
PATH_PREFIX = re.compile(
    r"(?!/(?:admin|v1|triggers|healthz|readyz|metrics|openapi\.json)(?:/|$))(?:/[\w~-][\w.~-]*)*", re.ASCII
)
AUTHORITY = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::[0-9]{1,5})?")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, name: str, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        if not host or not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
            raise SettingError(f"{name} must be HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
        return cls(host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Provider:
    """An OpenID Connect provider, and this installation's registration there."""

    issuer: str
    client_id: str
    client_secret: str = field(default="", repr=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Provider | None":
        values = [environment.get(f"STAGEWISE_OIDC_{name}", "") for name in ("ISSUER", "CLIENT_ID", "CLIENT_SECRET")]
        if not any(values):
            return None
        if not is_protected(values[0]):
            raise SettingError(f"STAGEWISE_OIDC_ISSUER must be an https address, not {values[0]!r}")
        for name in ("STAGEWISE_OIDC_CLIENT_ID", "STAGEWISE_PUBLIC_URL"):
            if not environment.get(name):
                raise SettingError(f"{name} must be set with STAGEWISE_OIDC_ISSUER")
        return cls(*values)


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files."""

    certificate: str
    key: str
    client_ca: str = ""

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Tls | None":
        names = [f"STAGEWISE_TLS_{name}" for name in ("CERTIFICATE", "KEY", "CLIENT_CA")]
        given = [name for name in names if name in environment]
        for name in names[:2]:
            if given and name not in given:
                raise SettingError(f"{name} must be set with {given[0]}")
        return cls(*(environment[name] for name in given)) if given else None


def is_protected(url: str) -> bool:
    """Whether a request to this address uses TLS or stays on this machine."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    return local or (parts.scheme == "https" and bool(parts.hostname))


_HTTP = Address("127.0.0.1", 8080)
_GRPC = Address("127.0.0.1", 50051)
_LOG_LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR")


@dataclass(frozen=True, kw_only=True)
class Settings:
    database_url: str = field(default="sqlite:///stagewise.db", repr=False)
    http: Address = _HTTP
    grpc: Address = _GRPC
    tls: Tls | None = None
    trusted_proxies: tuple[Network, ...] = ()
    max_computations: int = 8
    call_timeout: int = 300
    job_workers: int = 2
    max_account_jobs: int = 10
    job_timeout: int = 21_600
    job_lease: int = 10
    job_retention_hours: int = 168
    cache_mib: int = 512
    outbound_hosts: frozenset[Site] = frozenset()
    outbound_proxy: str = field(default="", repr=False)
    log_level: str = "INFO"
    public_url: str = ""
    session_hours: int = 12
    session_idle_minutes: int = 30
    oidc: Provider | None = None

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        environment = variables.read(environment)

        def text(name: str, default: object) -> str:
            return environment.get(name) or str(default)

        def address(name: str, default: Address) -> Address:
            return Address.parse(name, text(name, default))

        def whole(name: str, default: int, highest: int, lowest: int = 1) -> int:
            value = text(name, default)
            if not re.fullmatch(r"[0-9]{1,9}", value) or not lowest <= int(value) <= highest:
                raise SettingError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
            return int(value)

        level = text("STAGEWISE_LOG_LEVEL", cls.log_level).upper()
        if level not in _LOG_LEVELS:
            raise SettingError(f"STAGEWISE_LOG_LEVEL must be one of {', '.join(_LOG_LEVELS)}, not {level!r}")
        # The engine reads this one itself.
        if (target := text("STAGEWISE_KERNEL_TARGET", "native")) not in ("native", "portable"):
            raise SettingError(f"STAGEWISE_KERNEL_TARGET must be native or portable, not {target!r}")
        return cls(
            database_url=_with_password(
                text("STAGEWISE_DATABASE_URL", cls.database_url), text("STAGEWISE_DATABASE_PASSWORD", "")
            ),
            http=address("STAGEWISE_HTTP", cls.http),
            grpc=address("STAGEWISE_GRPC", cls.grpc),
            tls=Tls.from_environment(environment),
            trusted_proxies=_networks(text("STAGEWISE_TRUSTED_PROXIES", "")),
            max_computations=whole("STAGEWISE_MAX_COMPUTATIONS", cls.max_computations, 256),
            call_timeout=whole("STAGEWISE_CALL_TIMEOUT", cls.call_timeout, 86_400),
            job_workers=whole("STAGEWISE_JOB_WORKERS", cls.job_workers, 64),
            max_account_jobs=whole("STAGEWISE_MAX_ACCOUNT_JOBS", cls.max_account_jobs, 1_000),
            job_timeout=whole("STAGEWISE_JOB_TIMEOUT", cls.job_timeout, 604_800),
            job_lease=whole("STAGEWISE_JOB_LEASE", cls.job_lease, 3_600, lowest=2),
            job_retention_hours=whole("STAGEWISE_JOB_RETENTION_HOURS", cls.job_retention_hours, 8_760),
            cache_mib=whole("STAGEWISE_CACHE_MIB", cls.cache_mib, 1_000_000, lowest=0),
            outbound_hosts=_hosts(text("STAGEWISE_OUTBOUND_HOSTS", "")),
            outbound_proxy=_proxy(text("STAGEWISE_OUTBOUND_PROXY", "")),
            log_level=level,
            public_url=_public_url(text("STAGEWISE_PUBLIC_URL", "").rstrip("/")),
            session_hours=whole("STAGEWISE_SESSION_HOURS", cls.session_hours, 168),
            session_idle_minutes=whole("STAGEWISE_SESSION_IDLE_MINUTES", cls.session_idle_minutes, 1_440),
            oidc=Provider.from_environment(environment),
        )


def _with_password(url: str, password: str) -> str:
    if not password:
        return url
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        return url  # opening it says what is wrong
    if address.password or not address.username:
        raise SettingError(
            "STAGEWISE_DATABASE_PASSWORD needs a STAGEWISE_DATABASE_URL with a user and no password, "
            "such as postgresql://USER@HOST/DATABASE"
        )
    return address.set(password=password).render_as_string(hide_password=False)


def _public_url(url: str) -> str:
    parts = re.fullmatch(r"https?://([^/]*)(.*)", url)
    if url and not (parts and AUTHORITY.fullmatch(parts[1]) and PATH_PREFIX.fullmatch(parts[2])):
        raise SettingError(
            "STAGEWISE_PUBLIC_URL must be https://HOST[:PORT][/PREFIX], with a prefix that does not begin like one "
            f"of the server's routes, such as /admin or /v1, not {url!r}"
        )
    return url


def _networks(text: str) -> tuple[Network, ...]:
    try:
        return tuple(ipaddress.ip_network(item, strict=False) for item in text.replace(",", " ").split())
    except ValueError:
        raise SettingError(
            f"STAGEWISE_TRUSTED_PROXIES must list addresses or networks, such as 192.0.2.0/24, not {text!r}"
        ) from None


def _hosts(text: str) -> frozenset[Site]:
    try:
        return listed_sites(text)
    except UrlError:
        raise SettingError(
            "STAGEWISE_OUTBOUND_HOSTS must list HOST, HOST:PORT or http://HOST:PORT, with no path or wildcard"
        ) from None


def _proxy(url: str) -> str:
    """The message does not quote the URL, which can hold a password."""
    try:
        if url:
            site_of(re.sub(r"(?<=://)[^/@]*@", "", url, count=1))
    except UrlError:
        raise SettingError("STAGEWISE_OUTBOUND_PROXY must be a URL, such as http://proxy.example.org:3128") from None
    return url
