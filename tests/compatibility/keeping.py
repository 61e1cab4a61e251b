"""Makes a kept database: the SQLite file, its backup, and what the API answers about it."""

import gzip
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from stagewise.storage import schema
from stagewise.storage.audit_hashes import time_text
from tests.compatibility.databases import Kept, all_kept, ask, uncovered
from tests.compatibility.history import CENTURY_HOURS, History
from tests.support.commands import succeeds
from tests.support.service import serving

_OF_EVERY_TRIAL = ("ListLooks", "ListObservations")
_OF_ONE_TRIAL = {
    "conduct": (
        "ListStateChanges",
        "ListObservationVersions",
        "SummarizeObservations",
        "AssessCorrections",
        "ListGrants",
    ),
    "amended": ("ListPlanVersions",),
    "closed": ("ListAllocations", "ListStateChanges"),
    "by-ended": ("GetRandomization", "ListRandomizedSubjects", "ListUnblindings"),
    "connected": ("ListWebhooks", "ListDeliveries", "GetRedcapSource"),
}
# They differ each time that a call is made anew, or are prose that a later release may reword.
_PASSING = ("createTime", "releaseTime", "engineVersion", "digest", "notes", "description", "reason", "text")


def keep(folder):
    """Add a database to the folder, unless together they would still lack something."""
    earlier = all_kept(folder)
    with tempfile.TemporaryDirectory() as work:
        new, file = Kept(Path(work, f"{len(earlier) + 1:02}")), Path(work, "made.db")
        new.folder.mkdir()
        url = f"sqlite:///{file}"
        with serving(url, job_retention_hours=CENTURY_HOURS) as service:
            history = History(service)
            history.make()
            reads = _reads(history.client, before=time_text(schema.now()))
        succeeds(url, "backup", new.backup)
        new.backup.chmod(0o644)
        (new.folder / "checkpoint.json").write_text(succeeds(url, "audit", "checkpoint"))
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("VACUUM")
        (new.folder / "stagewise.db.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
        if missing := uncovered([*earlier, new]):
            raise SystemExit(f"Add these to tests/compatibility/history.py: {', '.join(missing)}.")
        with serving(url) as service:
            record = {"tokens": history.tokens, "reads": _answered(service, history, reads)}
            record["repeats"] = _answered(service, history, history.repeats)
            record["sequel"] = _answered(service, history, history.sequel, anew=True)
        (new.folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(record, indent=1).encode(), mtime=0))
        shutil.copytree(new.folder, folder / new.folder.name)


def _reads(client, before):
    trials = client.ListTrials()["trials"]
    calls = [("statistician", "ListTrials", {}), ("statistician", "ListOperations", {"name": "operations"})]
    calls += [("statistician", rpc, {"parent": t["name"]}) for t in trials if t["lookCount"] for rpc in _OF_EVERY_TRIAL]
    calls += [("statistician", rpc, {"parent": f"trials/{t}"}) for t, rpcs in _OF_ONE_TRIAL.items() for rpc in rpcs]
    calls += [(role, "ListLooks", {"parent": "trials/conduct"}) for role in ("committee", "edc", "sponsor")]
    trail = {"before": before, "pageSize": 1000}
    return [
        *calls,
        ("sponsor", "ListLooks", {"parent": "trials/amended"}),
        ("committee", "ListAuditEntries", {"parent": "trials/conduct", **trail}),
        ("admin", "ListInstallationAuditEntries", trail),
        ("admin", "ListAccounts", {}),
        ("admin", "ListTokens", {"parent": "accounts/edc"}),
    ]


def _answered(service, history, calls, anew=False):
    answered = []
    for role, rpc, request in calls:
        answer = ask(service, history.tokens[role], rpc, request)
        assert "refused" not in answer, (rpc, request, answer)
        answered.append([role, rpc, request, _lasting(answer) if anew or rpc == "AssessCorrections" else answer])
    return answered


def _lasting(value):
    if isinstance(value, dict):
        return {key: _lasting(item) for key, item in value.items() if key not in _PASSING}
    return [_lasting(item) for item in value] if isinstance(value, list) else value
