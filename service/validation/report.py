"""The report of one run, as HTML, PDF or JSON, and its summary for the terminal."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from stagewise.service.reports import as_html, as_pdf
from stagewise.service.reports.document import Block, Document, Facts, Heading, Paragraph, Table
from stagewise.service.validation.catalogue import FAMILIES
from stagewise.service.validation.installation import Installation
from stagewise.service.validation.running import Outcome

_STYLE = Path(__file__).parent / "static" / "report.css"
_TITLE = "Stagewise validation report"
_SHOWN_CHARACTERS = 120
# A longer number would be broken over two lines of the PDF.
_NUMBER_CHARACTERS = 15
_SCOPE = (
    "Each case sends a request to the installed engine, and compares the answer with values that were published or "
    "computed without it. A pass shows agreement for these inputs on this machine. It does not test the server, the "
    "database or access control, and it does not show that a method suits a trial."
)


@dataclass(frozen=True, kw_only=True)
class Report:
    started: datetime
    seconds: float
    installation: Installation
    outcomes: Sequence[Outcome]

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)

    @property
    def verdict(self) -> str:
        cases, failed = len(self.outcomes), sum(not outcome.passed for outcome in self.outcomes)
        if failed:
            return f"FAILED: {failed} of {cases} cases did not give the expected answer."
        values = sum(len(outcome.checks) for outcome in self.outcomes)
        return f"PASSED: all {cases} cases gave the expected answer, in {values:,} values."

    def differences(self) -> Iterator[str]:
        for outcome in self.outcomes:
            title = f"{outcome.case.method}, {outcome.case.name}"
            if outcome.error:
                yield f"{title}: {outcome.error}"
                continue
            for item in outcome.checks:
                if not item.passed:
                    expected = f"{_shown(item.expected)} ({item.tolerance})"
                    yield f"{title}: {item.path} is {_shown(item.obtained)}, expected {expected}"


def _json(report: Report) -> bytes:
    installation = report.installation
    content = {
        "passed": report.passed,
        "startTime": report.started.isoformat(timespec="seconds"),
        "seconds": round(report.seconds, 1),
        "versions": installation.versions,
        "engineDigest": installation.engine_digest,
        "casesDigest": installation.cases_digest,
        "platform": installation.platform,
        "processor": installation.processor,
        "cases": [
            {name: value for name, value in asdict(outcome.case).items() if name != "expect"}
            | {"passed": outcome.passed, "error": outcome.error or None, "values": list(map(asdict, outcome.checks))}
            for outcome in report.outcomes
        ],
    }
    return json.dumps(content, indent=1).encode() + b"\n"


def _html(report: Report) -> bytes:
    head = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_TITLE}</title><style>\n{_STYLE.read_text(encoding='utf-8')}</style>\n"
        f'<body class="{"passed" if report.passed else "failed"}">\n'
    )
    return head.encode() + as_html.write(_document(report)) + b"</body></html>\n"


WRITERS: Mapping[str, Callable[[Report], bytes]] = {
    ".html": _html,
    ".pdf": lambda report: as_pdf.write(_document(report)),
    ".json": _json,
}


def _document(report: Report) -> Document:
    installation = report.installation
    facts = [
        ("Verdict", _verdict(report.passed)),
        ("Date", f"{report.started:%Y-%m-%d %H:%M:%S %Z}, taking {report.seconds:.0f} s"),
        *(
            (name.capitalize() if name in ("stagewise", "python") else name, version)
            for name, version in installation.versions.items()
        ),
        ("Platform", installation.platform),
        ("Processor", installation.processor),
        ("SHA-256 of the engine’s files", installation.engine_digest),
        ("SHA-256 of the cases", installation.cases_digest),
    ]
    blocks: list[Block] = [Paragraph(_SCOPE), Facts(facts)]
    if not report.passed:
        blocks += [Heading("Differences"), *map(Paragraph, report.differences())]
    blocks.append(Heading("Summary"))
    families = [(FAMILIES[key], list(group)) for key, group in groupby(report.outcomes, lambda o: o.case.family)]
    for title, outcomes in families:
        blocks += [Heading(title, minor=True), _summary(outcomes)]
    for title, outcomes in families:
        blocks += [Heading(title), *(block for outcome in outcomes for block in _details(outcome))]
    return Document(title=_TITLE, subtitle=report.verdict, blocks=blocks)


def _summary(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for method in dict.fromkeys(outcome.case.method for outcome in outcomes):
        own = [outcome for outcome in outcomes if outcome.case.method == method]
        values = sum(len(outcome.checks) for outcome in own)
        rows.append([method, str(len(own)), str(values), _verdict(all(outcome.passed for outcome in own))])
    return Table(["Method", "Cases", "Values", "Verdict"], rows, (0.61, 0.13, 0.13, 0.13))


def _details(outcome: Outcome) -> list[Block]:
    case = outcome.case
    rows = [
        [item.path, _shown(item.expected), _shown(item.obtained), item.tolerance, _verdict(item.passed)]
        for item in outcome.checks
    ]
    return [
        Heading(f"{case.method}, {case.name}: {_verdict(outcome.passed)}", minor=True),
        Paragraph(f"Source: {case.source}"),
        Paragraph(f"{case.route} {json.dumps(case.request, ensure_ascii=False)}", note=True),
        *([Paragraph(f"Error: {outcome.error}")] if outcome.error else []),
        Table(["Value", "Expected", "Obtained", "Tolerance", "Verdict"], rows, (0.37, 0.205, 0.205, 0.13, 0.09)),
    ]


def _verdict(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def _shown(value: Any) -> str:
    if value is None:
        return "absent"
    if isinstance(value, float):
        return next(text for digits in range(12, 0, -1) if len(text := f"{value:.{digits}g}") <= _NUMBER_CHARACTERS)
    text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…"
