import json
import logging
import os

from stagewise.service.log_stream import DroppingHandler
from stagewise.service.logs import JsonFormatter


def test_a_full_pipe_costs_lines_which_are_counted(monkeypatch, capfd):
    monkeypatch.setattr("stagewise.service.log_stream._PATIENCE_MILLISECONDS", 1)
    reader, writer = os.pipe()
    with open(reader, "rb", buffering=0) as pipe, open(writer, "w") as stream:
        handler = DroppingHandler(stream)
        handler.setFormatter(JsonFormatter())
        for _ in range(300):
            handler.handle(logging.makeLogRecord({"msg": "x" * 9_000}))
        text = pipe.read(2**22)
        handler.handle(logging.makeLogRecord({"msg": "again"}))
        *before, notice, last = (text + pipe.read(2**22)).splitlines()
    whole = [line for line in before if line.endswith(b"}")]
    assert len(whole) >= len(before) - 1 and len(whole) + json.loads(notice)["count"] == 300
    assert json.loads(last)["message"] == "again" and capfd.readouterr().err == ""
