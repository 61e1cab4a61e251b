"""The dispatcher: who is calling, may they, limits, the handler, the open view, errors, audit, metrics and log."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from google.protobuf.message import Message

from stagewise.engine import Cache, Progress
from stagewise.engine.cache import NO_CACHE
from stagewise.engine.parallel import usable_cores
from stagewise.engine.progress import silent
from stagewise.service.api.admission import QUEUE_LENGTH, Admission
from stagewise.service.api.errors import ApiError, invalid, translate
from stagewise.service.api.metrics import Metrics
from stagewise.service.api.open_view import open_view
from stagewise.service.api.overlap import Overlaps
from stagewise.service.api.registry import DESIGN, MAX_REQUEST_BYTES, MAX_WAITERS, Call, Lane, Rpc, all_rpcs
from stagewise.service.api.sharing import Cores, background_pool
from stagewise.service.audit.recorder import Recorder
from stagewise.service.cache.shared import SharedCache
from stagewise.service.settings import Settings
from stagewise.storage import accounts, grants, trials
from stagewise.storage.accounts import Account, Role, TokenKind
from stagewise.storage.database import Database, StoreUnavailableError

log = logging.getLogger(__name__)

_RESOURCE = re.compile(rf"trials/({trials.ID.pattern})(/[A-Za-z]+/[^/]+)?")

# A look that stops a trial computes more than one that does not, so a blinded caller's wait is rounded up to this.
LOOK_TICK_SECONDS = 0.25
# Their time also depends on the result, so like a look's it stays out of the log and the metrics.
_UNTIMED = {"GetClosedReport", "AssessCorrections", "ExploreNextLook"}


class Credential(NamedTuple):
    token: str
    kind: TokenKind = TokenKind.BEARER

    @classmethod
    def from_header(cls, authorization: str) -> "Credential":
        scheme, _, token = authorization.strip().partition(" ")
        return cls(token.strip() if scheme.lower() == "bearer" else "")


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a request came from. `identity` is an Account when the door has already authenticated it.

    An `admitted` request has waited its turn in the job queue, and takes no place in a lane. `own_trial` is set only
    by the server, when it acts on that trial by itself and so has no grant.
    """

    transport: str
    identity: Credential | Account
    client: str = ""
    timeout: float | None = None
    progress: Progress = silent
    admitted: bool = False
    # How the door confirmed an Account's credentials for this call, for a signature.
    confirmation: str = ""
    own_trial: str = ""


class Dispatcher:
    def __init__(self, database: Database | None, settings: Settings) -> None:
        self.database = database
        self.settings = settings
        self.rpcs = all_rpcs()
        self.metrics = Metrics()
        self.recorder = Recorder(database)
        self.runs_jobs = False
        self.jobs_changed = threading.Event()
        self._lanes = {lane: Admission(settings.max_computations) for lane in Lane if lane is not Lane.QUICK}
        self._background = background_pool(settings.max_computations + settings.job_workers)
        self._cores = Cores(usable_cores())
        self._overlaps = Overlaps()
        self._cache = SharedCache(database, settings.cache_mib * 2**20, self.metrics.registry) if database else None
        self._stop_time = math.inf
        self.metrics.gauge("stagewise_ready", "1 while /readyz succeeds.", lambda: self.why_not_ready() is None)
        for lane, admission in self._lanes.items():
            self.metrics.watch_lane(lane.name.lower(), admission)

    @property
    def threads_needed(self) -> int:
        """Enough for a transport to keep answering quick calls while every lane is full."""
        return len(self._lanes) * (self.settings.max_computations + QUEUE_LENGTH) + MAX_WAITERS + 16

    def call(self, name: str, origin: Origin, decode: Callable[[Message], None]) -> Message:
        """Answer one request, or raise ApiError. `decode` fills the request, and runs only for a known caller."""
        rpc, started, status = self.rpcs[name], time.monotonic(), "OK"
        fields: dict[str, object] = {"rpc": name, "transport": origin.transport}
        fields |= {"client": origin.client} if origin.client else {}
        caller, request = None, None
        self.recorder.summarize()
        try:
            caller = self.authenticate(origin.identity)
            fields["account"] = caller.name
            if caller.role not in rpc.roles:
                raise ApiError("PERMISSION_DENIED", f"The {caller.role} role may not call {name}.")
            request = rpc.new_request()
            decode(request)
            names_trial = rpc.on_trials and not rpc.on_accounts
            trial = (origin.own_trial or self._granted_trial(caller, request)) if names_trial else ""
            fields |= {"trial": trial} if trial else {}
            progress = self._watch(origin, started)
            call = Call(
                caller=caller,
                trial=trial,
                progress=progress,
                cache=self._cache_for(rpc, progress),
                store=self.database,
                settings=self.settings,
                wake_jobs=self.jobs_changed.set,
                confirmation="token" if isinstance(origin.identity, Credential) else origin.confirmation,
            )
            if rpc.lane is not Lane.LOOK:
                return self._run(rpc, call, request, origin.admitted)
            with self._overlaps.join(trial) as overlap, _whole_ticks() if call.blinded else nullcontext():
                return self._run(rpc, replace(call, overlap=overlap), request)
        except Exception as error:
            refusal = translate(error)
            status, fields["reason"] = refusal.code.name, refusal.reason
            if isinstance(error, StoreUnavailableError):
                log.warning("call failed", extra={"fields": {**fields, "cause": str(error)}})
            elif refusal.reason == "INTERNAL":
                log.exception("call failed", extra={"fields": fields})
            self.recorder.refused_call(
                rpc, caller, refusal, lambda: _named_trial(rpc, request, decode) if caller else ""
            )
            raise refusal from None
        finally:
            seconds = time.monotonic() - started
            if rpc.lane is not Lane.LOOK and name not in _UNTIMED:
                fields["seconds"] = round(seconds, 4)
                self.metrics.seconds(name).observe(seconds)
            self.metrics.requests(name, status, origin.transport).inc()
            log.info("call", extra={"fields": {**fields, "status": status}})

    def why_not_ready(self) -> ApiError | None:
        if self._stop_time < math.inf:
            return ApiError("SERVER_STOPPING", "The server is stopping.")
        if self.database is None or not self.database.is_reachable():
            return ApiError("STORE_UNAVAILABLE", "The database is unavailable.")
        return None

    def end_computations(self, after_seconds: float) -> None:
        """For a server that is stopping: a thread cannot be killed, so each computation has to give up."""
        self._stop_time = time.monotonic() + after_seconds

    def authenticate(self, identity: Credential | Account) -> Account:
        if isinstance(identity, Account):
            return identity
        if not identity.token:
            raise ApiError("UNAUTHENTICATED", "Send a token in the header `Authorization: Bearer TOKEN`.")
        assert self.database is not None
        account = accounts.look_up_holder(self.database, identity.token, identity.kind)
        if account is None:
            raise ApiError("UNAUTHENTICATED", "The token is unknown, expired or revoked.")
        return account

    def _granted_trial(self, caller: Account, request: Message) -> str:
        """The trial that a request names. The refusal is the same whether or not it exists."""
        field = next((name for name in ("name", "parent") if name in request.DESCRIPTOR.fields_by_name), None)
        if field is None:
            return ""
        match = _RESOURCE.fullmatch(getattr(request, field))
        if match is None or (field == "parent" and match[2]):
            raise invalid(field, 'must name a trial as "trials/ID", with an ID of letters, digits, "-" and "_"')
        if caller.role is not Role.ADMIN:  # who reaches only the RPCs that manage grants
            assert self.database is not None
            if not grants.look_up(self.database, match[1], caller.name):
                raise ApiError("PERMISSION_DENIED", f"You have no access to trial {match[1]}, or it does not exist.")
        return match[1]

    def _cache_for(self, rpc: Rpc, progress: Progress) -> Cache:
        if self._cache is None:
            return NO_CACHE
        return self._cache.for_design(progress) if rpc.method.containing_service is DESIGN else self._cache.for_data()

    def _watch(self, origin: Origin, started: float) -> Progress:
        """The engine's callback, which ends a computation that nobody is waiting for."""
        limit = origin.timeout

        def progress(fraction: float) -> None:
            if limit is not None and time.monotonic() - started > limit:
                raise ApiError("DEADLINE_EXCEEDED", f"The call passed its deadline of {limit:.3g} seconds.")
            if time.monotonic() > self._stop_time:
                raise ApiError("SERVER_STOPPING", "The server is stopping. Try again.")
            origin.progress(fraction)

        return progress

    def _run(self, rpc: Rpc, call: Call, request: Message, admitted: bool = False) -> Message:
        with self._lanes[rpc.lane].slot() if rpc.lane in self._lanes and not admitted else nullcontext():
            if rpc.lane is Lane.COMPUTE and rpc.stateless and self.database:
                response = self._in_background(rpc, call, request, admitted)
            else:
                response = rpc.handler(call, request)
        self.recorder.answer(rpc, call, request, response)
        return open_view(response) if call.blinded and rpc.on_trials else response

    def _in_background(self, rpc: Rpc, call: Call, request: Message, is_job: bool) -> Message:
        # A job outlasts the calls that are running now.
        threads = None if is_job else self._cores.share(self._lanes[Lane.COMPUTE].running)
        with self._cores.in_turns(call.progress) as progress:
            call = replace(call, progress=progress, cache=self._cache_for(rpc, progress), threads=threads)
            return self._background.submit(rpc.handler, call, request).result()


def _named_trial(rpc: Rpc, request: Message | None, decode: Callable[[Message], None]) -> str:
    """The trial that a refused request names, if any. An upload is not read just to learn that."""
    if request is None:
        request = rpc.new_request()
        if rpc.on_trials and rpc.max_bytes <= MAX_REQUEST_BYTES:
            with suppress(ApiError):
                decode(request)
    match = _RESOURCE.fullmatch(getattr(request, "name", "") or getattr(request, "parent", ""))
    return match[1] if match and rpc.on_trials else ""


@contextmanager
def _whole_ticks() -> Iterator[None]:
    started = time.monotonic()
    try:
        yield
    finally:
        time.sleep((started - time.monotonic()) % LOOK_TICK_SECONDS)
