"""The table of RPCs: each method of the protos with its handler, who may call it, and what it costs."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar

from google.longrunning import operations_proto_pb2
from google.protobuf import message_factory
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message

from stagewise.engine import Cache, Progress
from stagewise.service.api.conversion import answer
from stagewise.service.api.overlap import Overlap
from stagewise.service.settings import Settings
from stagewise.storage.accounts import Account, Role
from stagewise.storage.database import Database
from stagewise.v1 import (
    admin_service_pb2,
    analysis_service_pb2,
    design_service_pb2,
    fixed_sample_service_pb2,
    integration_service_pb2,
    job_service_pb2,
    monitoring_service_pb2,
    planning_service_pb2,
)

DESIGN = design_service_pb2.DESCRIPTOR.services_by_name["DesignService"]
ANALYSIS = analysis_service_pb2.DESCRIPTOR.services_by_name["AnalysisService"]
MONITORING = monitoring_service_pb2.DESCRIPTOR.services_by_name["MonitoringService"]
INTEGRATION = integration_service_pb2.DESCRIPTOR.services_by_name["IntegrationService"]
ADMIN = admin_service_pb2.DESCRIPTOR.services_by_name["AdminService"]
JOBS = job_service_pb2.DESCRIPTOR.services_by_name["JobService"]
OPERATIONS = operations_proto_pb2.DESCRIPTOR.services_by_name["Operations"]
PLANNING = planning_service_pb2.DESCRIPTOR.services_by_name["PlanningService"]
FIXED_SAMPLE = fixed_sample_service_pb2.DESCRIPTOR.services_by_name["FixedSampleService"]
SERVICES = (DESIGN, ANALYSIS, MONITORING, INTEGRATION, ADMIN, JOBS, OPERATIONS, PLANNING, FIXED_SAMPLE)
_STATELESS = (DESIGN, ANALYSIS, PLANNING, FIXED_SAMPLE)

DESIGNERS = (Role.STATISTICIAN, Role.SPONSOR)

MAX_REQUEST_BYTES = 8 * 2**20
# Calls of WaitOperation that may hold a thread at once.
MAX_WAITERS = 32

# The packages whose modules register handlers, plans and pages when imported.
_PLUGIN_PACKAGES = (
    "stagewise.service.monitoring",
    "stagewise.service.families",
    "stagewise.service.cache",
    "stagewise.service.integration",
    "stagewise.service.audit",
    "stagewise.service.reports",
)
_ACCOUNT_MODULES = ("stagewise.service.accounts.management", "stagewise.service.accounts.tokens")
# Named one by one, as the rest of their package imports DBOS.
_JOB_MODULES = ("stagewise.service.jobs.start", "stagewise.service.jobs.operations")


class Lane(Enum):
    """Each is admitted separately, so that design work can hold up neither a trial nor the start of a job."""

    QUICK = auto()
    COMPUTE = auto()
    LOOK = auto()
    DATA = auto()
    START = auto()


@dataclass(frozen=True, kw_only=True)
class Call:
    """What a handler knows of its request, beyond the message. `trial` is set once access to it has been checked."""

    caller: Account
    trial: str
    progress: Progress
    cache: Cache
    store: Database | None
    settings: Settings
    wake_jobs: Callable[[], None]
    overlap: Overlap | None = None
    # The credential that was presented for this very call, if any. A session's cookie is not one.
    confirmation: str = ""
    threads: int | None = None

    @property
    def blinded(self) -> bool:
        return self.caller.role.blinded

    @property
    def database(self) -> Database:
        assert self.store is not None, "only design and analysis run without a database"
        return self.store

    @property
    def engine_extras(self) -> dict[str, Any]:
        """The engine's arguments that come from the server and not from the request."""
        return {"progress": self.progress, "cache": self.cache, "threads": self.threads}


Handler = Callable[[Call, Any], Message]
H = TypeVar("H", bound=Handler)


@dataclass(frozen=True, kw_only=True)
class Rpc:
    method: MethodDescriptor
    handler: Handler
    roles: frozenset[Role]
    lane: Lane
    max_bytes: int

    @property
    def name(self) -> str:
        return str(self.method.name)

    @property
    def stateless(self) -> bool:
        """Whether the answer follows from the request alone, and so holds nothing of any trial."""
        return self.method.containing_service in _STATELESS

    @property
    def on_trials(self) -> bool:
        """Whether the request may name a trial, and the answer has to pass through the open view."""
        return self.method.containing_service not in (*_STATELESS, JOBS, OPERATIONS)

    @property
    def on_accounts(self) -> bool:
        """Whether `name` and `parent` name an account, to which the handler checks access."""
        return bool(self.method.input_type.file.name == "stagewise/v1/accounts.proto")

    def new_request(self) -> Message:
        return message_factory.GetMessageClass(self.method.input_type)()


_METHODS = {method.name: method for service in SERVICES for method in service.methods}
_rpcs: dict[str, Rpc] = {}


def handles(name: str, *roles: Role, lane: Lane = Lane.QUICK, max_bytes: int = MAX_REQUEST_BYTES) -> Callable[[H], H]:
    """Register a handler. A request whose `name` or `parent` names a trial also needs a grant on that trial."""

    def register(handler: H) -> H:
        _rpcs[name] = Rpc(
            method=_METHODS[name], handler=handler, roles=frozenset(roles), lane=lane, max_bytes=max_bytes
        )
        return handler

    return register


def expose(name: str, function: Callable[..., Any], lane: Lane = Lane.COMPUTE, roles: Sequence[Role] = ()) -> None:
    """Serve an engine function as a stateless RPC, matching fields to arguments by name.

    Without `roles` it is for statisticians, and in the design and planning services for sponsors too.
    """
    method = _METHODS[name]
    response = message_factory.GetMessageClass(method.output_type)
    roles = roles or (DESIGNERS if method.containing_service in (DESIGN, PLANNING) else (Role.STATISTICIAN,))
    handles(name, *roles, lane=lane)(lambda call, request: answer(function, request, response, **call.engine_extras))


@functools.cache
def all_rpcs() -> Mapping[str, Rpc]:
    """Every RPC by method name, in the protos' order."""
    for package in _PLUGIN_PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
    for name in (*_ACCOUNT_MODULES, *_JOB_MODULES):
        importlib.import_module(name)
    return {name: _rpcs[name] for name in _METHODS}
