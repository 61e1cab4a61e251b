"""All that blinded roles can see of a server whose one trial has an unreleased look."""

import base64
import contextlib
import io
import itertools
import json
import re
import zipfile
import zlib
from unittest import mock

import sqlalchemy as sa

from stagewise.service.api.registry import all_rpcs
from stagewise.service.pages.tools import TOOLS
from stagewise.service.transports.routes import Route
from stagewise.service.transports.web_app import create_app
from stagewise.storage import schema
from stagewise.storage.accounts import Role
from tests.support.clients import Refused, http_request
from tests.support.integration import working
from tests.support.jobs import eventually
from tests.support.pages import signed_in
from tests.support.simon import PLAN, SEARCH, outcome

RPCS = all_rpcs()  # which also registers the families' pages
TRIAL = "trials/twin"
# A second trial, as the twin has its arms already. Its seed is the same on both servers.
RANDOMIZED = "trials/randomized"
BLINDED = [role.value for role in Role if role.blinded]
JOB = "JOB"  # stands for the ID of a statistician's job

# The values to try for each parameter of an RPC's or a page's path. One that is missing here is an error.
PARAMETERS = {
    "trial": ["twin"],
    "trial_id": ["twin"],
    "look": [1, 2],
    "number": [1, 2],
    "grant": ["spare"],
    "webhook": ["1"],
    "code": ["unknown"],
    "account": ["spare"],
    "name": ["spare", "statistician"],
    "token": ["1"],
    "operation": [JOB],
    "job": [JOB],
    "area": ["design", "analysis"],
    "slug": [next(slug for area, slug in TOOLS if area == "design")],
    "what": ["outcomes", "list"],
    "kind": ["open", "closed", "coded"],
    "filename": ["stagewise.css"],
}

_COLUMNS = (("arm", "arm"), ("toxicity", "toxicity"), ("censoring", "censored"))
_TIME = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?|\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT"
_RANDOM = r'sw_[\w-]{43}|stagewise_\w+=[\w-]+;|msg_[0-9a-f]{32}|name="(csrf|requestId)" value="\w+"'


def _requests(name, subject, stranger):
    """Bodies beyond the empty one. `subject` is one of the look's, and `stranger` is not yet in the trial."""
    text = ",".join(stranger) + "\n" + ",".join(str(value) for value in {**stranger, "subject": "imported"}.values())
    file = {"file": base64.b64encode(text.encode()).decode(), "fileName": "x.csv"}
    mapping = {
        "subject": "subject",
        "outcome": "value",
        **{part: column for part, column in _COLUMNS if column in stranger},
    }
    mapping |= {"censoredLabels": [str(stranger["censored"])]} if "censored" in stranger else {}
    return {
        "RunLook": [{"requestId": "look"}, {"number": 1}, {"number": 2}, {"finalLook": True}],
        "RecordObservations": [{"observations": [stranger]}],
        "CorrectObservations": [
            {"reason": "a guess", "observations": [subject]},
            {"reason": "left", "withdrawnSubjects": [subject["subject"]]},
        ],
        "ReadFileColumns": [file],
        "ImportObservations": [{**file, "mapping": mapping}],
        "GetRandomization": [{"parent": RANDOMIZED}],
        "AllocateSubject": [{"parent": RANDOMIZED, "subject": "S1"}],
        "UnblindSubject": [{"parent": RANDOMIZED, "subject": "S1", "reason": "an emergency"}],
        "CreateGrant": [{"grant": {"account": "spare"}}],
        "StartOperation": [{"route": "design/binary:search", "request": SEARCH}],
        "WaitOperation": [{"timeout": "0s"}],
    }.get(name, [])


def prepare(service, trial, observations, receiver):
    """Run the first look, and do what a statistician does with it. Gives its recommendation, and a job's ID."""
    statistician = service.client(name="statistician")
    statistician.CreateTrial(trialId="twin", trial={**trial, "release": "RELEASE_AFTER_REVIEW"})
    statistician.CreateWebhook(parent=TRIAL, webhook={"url": receiver.url})
    statistician.CreateTrial(
        trialId="randomized", trial={"plan": {"rank": {"stages": [{"n": [6, 6], "futility": 28}]}}}
    )
    with mock.patch("stagewise.storage.randomization.new_seed", return_value=bytes(32)):
        statistician.SetRandomization(parent=RANDOMIZED, scheme={"procedure": "RANDOMIZATION_PROCEDURE_SIMPLE"})
    service.token("sponsor", name="spare")
    service.client("edc", TRIAL, name="edc").RecordObservations(parent=TRIAL, observations=observations)
    look = statistician.RunLook(parent=TRIAL, requestId="look")
    assert signed_in(service, name="statistician").get(TRIAL).status == 200
    looks = [{"n": 18, "responses": 9 * (look["recommendation"] == "DECISION_CONTINUE")}]
    job = statistician.StartOperation(route="analysis/binary:infer", request={"design": PLAN["binary"], "looks": looks})
    return look["recommendation"], job["name"].removeprefix("operations/")


def _values(names, job):
    missing = set(names) - PARAMETERS.keys()
    assert not missing, f"give the path parameters {missing} values in PARAMETERS"
    for values in itertools.product(*(PARAMETERS[name] for name in names)):
        yield {name: job if value == JOB else value for name, value in zip(names, values, strict=True)}


def _grants(role):
    return [] if role == "admin" else [TRIAL, RANDOMIZED]


def rpc_answers(service, job, subject):
    """Every RPC for every blinded role. One that such a role may call on a trial has to succeed at least once."""
    succeeded = set()
    for role in BLINDED:
        client = service.client(role, *_grants(role), name=role)
        for name, rpc in RPCS.items():
            route = Route.of(rpc)
            for values in _values(route.placeholders, job):
                resource = {route.resource_field: route.resource.format(**values)} if route.resource_field else {}
                for body in [{}, *_requests(name, subject, {**subject, "subject": "late"})]:
                    answer = outcome(getattr(client, name), **resource | body)
                    if isinstance(answer, Refused):
                        assert answer.status not in ("INTERNAL", "UNAUTHENTICATED"), (role, name, answer)
                        answer = vars(answer)
                    else:
                        succeeded.add(name)
                    if "file" in answer:
                        answer["file"] = _readable(base64.b64decode(answer["file"]))
                    yield f"{role} {name}", json.dumps(answer, sort_keys=True, ensure_ascii=False)
    for name, rpc in RPCS.items():
        if Route.of(rpc).resource.startswith("trials/") and any(role.blinded for role in rpc.roles):
            assert name in succeeded, f"give {name} a request that succeeds, in _requests"


def page_answers(service, job):
    """Every route of the web application, with each of its methods."""
    app = create_app(service.dispatcher)
    for role in BLINDED:
        for rule in app.url_map.iter_rules():
            visitor = signed_in(service, role, *_grants(role), name=role)  # anew, as a route may end the session
            for values in _values(sorted(rule.arguments), job):
                path = rule.build(values)[1]
                for method in sorted(rule.methods - {"HEAD", "OPTIONS"}):
                    form = f"csrf={_csrf(visitor)}" if method == "POST" else None
                    sent = {"Cookie": visitor.cookie, "Content-Type": "application/x-www-form-urlencoded"}
                    status, headers, body = http_request(service.http, method, path, form, sent)
                    assert status < 500, (role, method, path)
                    kept = [item for item in headers.items() if item[0] not in ("Date", "Content-Length")]
                    yield f"{role} {method} {rule.rule}", f"{status} {kept}\n{_readable(body)}"


def _csrf(visitor):
    return next((item["value"] for item in visitor.get("").find(name="csrf")), "")


def webhooks(service, receiver):
    """All that the receiver is sent, once the outbox is empty. A signature follows from a random key."""
    statistician = service.client(name="statistician")
    waiting = sa.select(sa.func.count()).where(schema.outbox.c.due_at.is_not(None))

    def settled():
        with service.database.read() as connection:
            return connection.scalar(waiting) == 0

    with working(service):
        eventually(settled)
    deliveries = statistician.ListDeliveries(parent=TRIAL)["deliveries"]
    assert len(deliveries) == len(receiver.received)
    random = ("webhook-id", "webhook-timestamp", "webhook-signature", "content-length")
    return "\n".join(
        sorted(
            f"{item.body} {[h for h in item.headers.items() if h[0].lower() not in random]}"
            for item in receiver.received
        )
    )


def metrics(service):
    """All but the process's own, and the histograms' times."""
    lines = http_request(service.http, "GET", "/metrics")[2].decode().splitlines()
    timed = r"process_|\w+_(seconds_(bucket|sum)|created)\b"
    return "\n".join(sorted(line for line in lines if not re.match(timed, line)))


def trails(service):
    """Blinded roles do not read a trial's trail, but it must be safe to hand to them."""
    column = schema.audit_entries.c
    query = sa.select(column.trial, column.sequence, column.created_by, column.action, column.detail, column.record)
    with service.database.read() as connection:
        return "\n".join(map(str, connection.execute(query.order_by(column.trial, column.sequence))))


def normalizer(service):
    """Removes times, tokens, and this server's own random values. Any other digest stays, and so is compared."""
    with service.database.read() as connection:
        columns = schema.audit_entries.c.hash, schema.audit_entries.c.seal, schema.jobs.c.id, schema.webhooks.c.id
        known = {value for column in columns for value in connection.scalars(sa.select(column))}
    known |= set(re.findall(r"token ([0-9a-f]{16})", trails(service)))

    def normalize(text):
        text = re.sub(r"[\w-]{12,}", lambda match: "RANDOM" if match[0] in known else match[0], text)
        return re.sub(rf'{_TIME}|{_RANDOM}|"seconds": [\d.e-]+|{re.escape(str(service.http))}', "…", text)

    return normalize


def _readable(content):
    """A workbook, Word file or PDF is compared by what it holds, as compression would spread a time through it."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "\n".join(f"{name} {_readable(archive.read(name))}" for name in archive.namelist())
    if content.startswith(b"%PDF"):
        streams = re.findall(rb"stream\r?\n(.*?)endstream", content, re.DOTALL)
        content = b"\n".join([*re.findall(rb"/(?:Title|Subject|Keywords) \(.*", content), *map(_inflated, streams)])
    return content.decode(errors="backslashreplace")


def _inflated(stream):
    if stream.strip().endswith(b"~>"):
        stream = base64.a85decode(stream.strip(), adobe=True)
    with contextlib.suppress(zlib.error):
        return zlib.decompress(stream)
    return stream
