"""Each case through the dispatcher, as `stagewise call` goes, and its answer against the expected one."""

import base64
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
            answer = _answer(dispatcher, case)
        except ApiError as error:
            answer = {"error": {"status": error.code.name, "message": error.message}}
        except Exception as error:  # A broken engine can raise anything, and must not hide the other cases.
            answer = {"error": {"status": type(error).__name__, "message": str(error)}}
        yield judge(case, answer)


def judge(case: Case, answer: dict[str, Any]) -> Outcome:
    """A text file in the answer is compared as `text`, and by its `lines`."""
    if answer.get("mediaType", "").startswith("text/"):
        text = base64.b64decode(answer["file"]).decode()
        answer = answer | {"text": text, "lines": text.splitlines()}
    checks = [check(answer, path, wanted) for path, wanted in case.expect.items()]
    failed = "error" in answer and "error.status" not in case.expect
    return Outcome(case, checks, "{status}: {message}".format_map(answer["error"]) if failed else "")


def _answer(dispatcher: Dispatcher, case: Case) -> dict[str, Any]:
    if case.route in live.ROUTES:
        return live.ROUTES[case.route](case.request)
    rpc = stateless_routes()[case.route]
    return to_json(dispatcher.call(rpc.name, _ORIGIN, lambda message: from_json(case.request, message)))
