"""Each case through the dispatcher, as `stagewise call` goes, and its answer against the expected one."""

import base64
import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from stagewise.service.api.decoding import from_json, to_json
from stagewise.service.api.dispatcher import Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.settings import Settings
from stagewise.service.transports.routes import stateless_routes
from stagewise.service.validation import live
from stagewise.service.validation.catalogue import Case
from stagewise.service.validation.expectations import Check, check
from stagewise.storage.accounts import Account, Role

_ORIGIN = Origin(transport="cli", identity=Account("local", Role.STATISTICIAN))


@dataclass(frozen=True)
class Outcome:
    """`error` says why the case gave no answer, unless it expects a refusal."""

    case: Case
    checks: Sequence[Check]
    error: str = ""

    @property
    def passed(self) -> bool:
        return not self.error and all(item.passed for item in self.checks)


def run(cases: Iterable[Case]) -> Iterator[Outcome]:
    """With no database there is no cache of laws, so every value is computed now."""
    dispatcher = Dispatcher(None, Settings())
    for case in cases:
        try:
            outcome = judge(case, _answer(dispatcher, case))
        except ApiError as error:
            outcome = judge(case, {"error": {"status": error.code.name, "message": error.message}})
        except Exception as error:  # A broken installation can raise anything, and must not hide the other cases.
            outcome = Outcome(case, (), f"{type(error).__name__}: {error}")
        yield outcome


def judge(case: Case, answer: dict[str, Any]) -> Outcome:
    """A text file in the answer is compared as `text`, and a table also by its `rows`."""
    if answer.get("mediaType", "").startswith("text/"):
        text = base64.b64decode(answer["file"]).decode()
        rows = list(csv.reader(text.splitlines())) if answer["mediaType"].startswith("text/csv") else None
        answer = answer | {"text": text, "rows": rows}
    checks = [check(answer, path, wanted) for path, wanted in case.expect.items()]
    failed = "error" in answer and "error.status" not in case.expect
    return Outcome(case, checks, "{status}: {message}".format_map(answer["error"]) if failed else "")


def _answer(dispatcher: Dispatcher, case: Case) -> dict[str, Any]:
    if case.route in live.ROUTES:
        return live.ROUTES[case.route](case.request)
    rpc = stateless_routes()[case.route]
    return to_json(dispatcher.call(rpc.name, _ORIGIN, lambda message: from_json(case.request, message)))
