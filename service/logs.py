"""JSON logs on standard error, one object a line."""

import json
import logging
import sys
import traceback
import warnings
from datetime import UTC, datetime
from typing import Any

from stagewise.service.log_stream import DroppingHandler


class JsonFormatter(logging.Formatter):
    """Extra fields come from `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            # An exception's text can quote closed data, so only its type and place are kept.
            entry["exception"] = record.exc_info[0].__name__
            entry["stack"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(record.exc_info[2])]
        return json.dumps(entry)


def configure(level: str) -> None:
    handler = DroppingHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    # The logging manual's own savings: every call writes a line, and no line uses these.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging._srcfile = None
    # Libraries stay at WARNING: below it they log SQL rows and request contents.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stagewise").setLevel(level)
    warnings.showwarning = _log_warning


def _log_warning(message: object, category: type[Warning], filename: str, lineno: int, *rest: Any, **more: Any) -> None:
    """Its text can quote a cell of a data file, so like an exception it is known by its type and place."""
    logging.getLogger("py.warnings").warning("%s at %s:%s", category.__name__, filename, lineno)
