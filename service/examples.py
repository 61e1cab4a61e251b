"""The families' examples, run through the dispatcher: calls that warm the kernels, and the demo's trials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from stagewise.service.api.decoding import from_json
from stagewise.service.api.dispatcher import Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.api.registry import all_rpcs
from stagewise.service.settings import SettingError, Settings
from stagewise.storage import accounts, trials
from stagewise.storage.accounts import Account, Role
from stagewise.storage.database import Database

Json = Mapping[str, Any]
LastLook = Literal["due", "run", "released"]

STATISTICIAN = Account("demo-statistician", Role.STATISTICIAN)
EDC = Account("demo-edc", Role.EDC)
SPONSOR = Account("demo-sponsor", Role.SPONSOR)


@dataclass(frozen=True)
class DemoTrial:
    id: str
    trial: Json
    batches: Sequence[Sequence[Json]]
    last_look: LastLook


_warm_calls: list[tuple[str, Json]] = []
_demo_trials: list[DemoTrial] = []


def warm_with(rpc: str, request: Json) -> None:
    """Register a small call. Together, a family's calls should reach each of its kernels."""
    _warm_calls.append((rpc, request))


def add_trial(trial_id: str, trial: Json, batches: Sequence[Sequence[Json]], last_look: LastLook = "released") -> None:
    """Register a demo trial. A released look follows each batch, and `last_look` says how far the last one gets."""
    _demo_trials.append(DemoTrial(trial_id, trial, batches, last_look))


def demo_trials() -> Sequence[DemoTrial]:
    all_rpcs()
    return _demo_trials


def warm(backward: bool = False) -> None:
    """Compile the kernels, or load them from their cache, before any caller has to wait for that."""
    call = _caller(Dispatcher(None, Settings()), Account("warm-up", Role.STATISTICIAN))
    for rpc, request in reversed(_warm_calls) if backward else _warm_calls:
        call(rpc, **request)


def load_demo(database: Database, dispatcher: Dispatcher) -> None:
    """Add the demo's accounts, and those of its trials that the database lacks."""
    with database.write(accounts.SCOPE) as connection:
        if trials.creators(connection) - {STATISTICIAN.name}:
            raise SettingError(
                "--demo refuses this database, which holds real trials. Use another STAGEWISE_DATABASE_URL."
            )
        for account in (STATISTICIAN, EDC, SPONSOR):
            if accounts.find(connection, account.name) is None:
                accounts.create(connection, "demo", account)
        missing = [demo for demo in demo_trials() if trials.find(connection, demo.id) is None]
    statistician, edc = _caller(dispatcher, STATISTICIAN), _caller(dispatcher, EDC)
    for demo in missing:
        try:
            name = statistician("CreateTrial", trial_id=demo.id, trial=demo.trial).name
        except ApiError as error:
            if error.reason == "ALREADY_EXISTS":  # another replica is loading it
                continue
            raise
        for account in (EDC, SPONSOR):
            statistician("CreateGrant", parent=name, grant={"account": account.name})
        for number, batch in enumerate(demo.batches, 1):
            reach = demo.last_look if number == len(demo.batches) else "released"
            edc("RecordObservations", parent=name, observations=batch)
            if reach != "due":
                statistician("RunLook", parent=name)
            if reach == "released":
                statistician("ReleaseLook", name=f"{name}/looks/{number}")


def _caller(dispatcher: Dispatcher, account: Account) -> Callable[..., Any]:
    origin = Origin(transport="startup", identity=account, confirmation="none, as this is an example")
    return lambda rpc, **fields: dispatcher.call(rpc, origin, lambda message: from_json(fields, message))
