"""The STAGEWISE_* environment variables: which exist, which are misspelt, and secrets that come from files."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path

PREFIX = "STAGEWISE_"
_SECRETS = ("DATABASE_URL", "DATABASE_PASSWORD", "OIDC_CLIENT_SECRET", "OUTBOUND_PROXY")
_PLAIN = (
    *("HTTP", "GRPC", "PUBLIC_URL", "TRUSTED_PROXIES", "TLS_CERTIFICATE", "TLS_KEY", "TLS_CLIENT_CA"),
    *("MAX_COMPUTATIONS", "CALL_TIMEOUT", "CACHE_MIB", "KERNEL_CACHE", "KERNEL_TARGET", "LOG_LEVEL"),
    *("JOB_WORKERS", "MAX_ACCOUNT_JOBS", "JOB_TIMEOUT", "JOB_LEASE", "JOB_RETENTION_HOURS"),
    *("SESSION_HOURS", "SESSION_IDLE_MINUTES", "OIDC_ISSUER", "OIDC_CLIENT_ID", "OUTBOUND_HOSTS"),
)
_KNOWN = (*_PLAIN, *_SECRETS, *(f"{name}_FILE" for name in _SECRETS))
NAMES = frozenset(PREFIX + name for name in _KNOWN)

# Kubernetes describes a Service named stagewise in variables of these forms, and the tests have their own.
_NOT_OURS = re.compile(r"TEST_.*|(.*_)?(SERVICE_HOST|SERVICE_PORT(_.*)?|PORT_\d+_[A-Z_]+)")
# Ignoring one of these could leave a port unprotected, or open another database.
_GUARDED = ("TLS_", "SSL_", "DATABASE", "DB_", "OIDC_")
_MAX_SECRET_BYTES = 2**16


class SettingError(Exception):
    """A setting that stops the start. The message names it."""


def read(environment: Mapping[str, str]) -> dict[str, str]:
    """The settings that are given, with each secret read from its file."""
    for name in unknown(environment):
        _refuse_misspelt(name.removeprefix(PREFIX))
    given = {name: environment[name] for name in NAMES if environment.get(name)}
    for name in (PREFIX + secret for secret in _SECRETS):
        if path := given.pop(f"{name}_FILE", ""):
            if name in given:
                raise SettingError(f"{name} and {name}_FILE are both set: give one")
            given[name] = _secret(f"{name}_FILE", path)
    return given


def unknown(environment: Mapping[str, str]) -> list[str]:
    return sorted(
        name
        for name, value in environment.items()
        if name.startswith(PREFIX)
        and name not in NAMES
        and not (_NOT_OURS.fullmatch(name.removeprefix(PREFIX)) or value.startswith("tcp://"))
    )


def file_bytes(name: str, path: str, limit: int) -> bytes:
    """The file that the setting `name` points to."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        # The value is not quoted: it may be the secret itself, given in place of a path.
        raise SettingError(f"{name} must name a file that can be read: {error.strerror}") from None
    if len(content) > limit:
        raise SettingError(f"{name} names a file of more than {limit // 2**10:,} KiB")
    return content


def _secret(name: str, path: str) -> str:
    try:
        text = file_bytes(name, path, _MAX_SECRET_BYTES).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise SettingError(f"{name} names a file that is not UTF-8 text") from None
    if not text or re.search(r"[\0\r\n]", text):
        raise SettingError(f"{name} must name a file that holds one line")
    return text


def _refuse_misspelt(name: str) -> None:
    """Other names pass, as a client's script may have its own, such as STAGEWISE_TOKEN."""
    cutoff = 0 if name.startswith(_GUARDED) else 0.72
    if close := difflib.get_close_matches(name.upper(), _KNOWN, 1, cutoff):
        raise SettingError(f"{PREFIX}{name} is not a setting. Did you mean {PREFIX}{close[0]}?")
