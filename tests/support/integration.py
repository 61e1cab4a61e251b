"""Loopback stand-ins for a webhook's receiver and for REDCap, and a server whose outbox is worked quickly."""

import csv
import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl

from stagewise.service.integration.worker import Worker

TOKEN = "0123456789ABCDEF0123456789ABCDEF"


class Received(NamedTuple):
    path: str
    headers: dict
    body: bytes

    @property
    def form(self):
        return dict(parse_qsl(self.body.decode()))


class Mock(ThreadingHTTPServer):
    """`answer(received)` gives a status, headers and a body, which may be an iterator of chunks."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.received, self.answer = [], lambda received: (204, {}, b"")
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}/api/"

    def events(self):
        return [(event["type"], event["data"]["look"]) for event in (json.loads(item.body) for item in self.received)]

    def handle_error(self, request, address):
        """A client that hangs up is part of some tests."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        received = Received(self.path, dict(self.headers), self.rfile.read(int(self.headers.get("Content-Length", 0))))
        self.server.received.append(received)
        status, headers, body = self.server.answer(received)
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        for chunk in [body] if isinstance(body, bytes) else body:
            self.wfile.write(chunk)

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


@contextmanager
def mock():
    with Mock() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class Redcap:
    """Project 7. As REDCap does, it refuses added columns as fields, and sends a checkbox as a column a choice."""

    FIELDS = ("record_id", "patient_name", "response", "consent")

    def __init__(self):
        self.records = []

    def enter(self, count, responses=0):
        first = len(self.records) + 1
        for i in range(count):
            row = {"record_id": f"{first + i:03}", "patient_name": "Private", "response": int(i < responses)}
            self.records.append(row | {"redcap_event_name": "week_8_arm_1", "consent___1": 1})

    def __call__(self, received):
        form = received.form
        if form["token"] != TOKEN:
            return 403, {}, b'{"error":"You do not have permissions to use the API"}'
        if form["content"] == "project":
            return 200, {}, b'{"project_id":7,"project_title":"Trial"}'
        if form["content"] == "exportFieldNames":
            return 200, {}, json.dumps([{"original_field_name": name} for name in self.FIELDS]).encode()
        fields = [value for key, value in form.items() if key.startswith("fields[")] or self.FIELDS
        if unknown := set(fields) - set(self.FIELDS):
            problem = f'The following values in the parameter "fields" are not valid: {unknown.pop()!r}'
            return 400, {}, json.dumps({"error": problem}).encode()
        spread = {"record_id": ["record_id", "redcap_event_name"], "consent": ["consent___1"]}
        text = io.StringIO()
        writer = csv.DictWriter(text, [c for name in fields for c in spread.get(name, [name])], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(self.records)
        return 200, {}, text.getvalue().encode() if self.records else b"\n"


@contextmanager
def working(service):
    worker = Worker(service.database, service.dispatcher)
    try:
        yield
    finally:
        worker.stop(20)
