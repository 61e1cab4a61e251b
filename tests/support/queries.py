"""How many SQL statements the trial pages make."""

from unittest.mock import patch

import sqlalchemy as sa

from tests.support.pages import signed_in
from tests.support.simon import batch, simon_trial


def page_queries(service, scale):
    """For a trial's page with 18 subjects and the list of 3 trials, both times `scale`, by page."""
    name = f"counted-{scale}"
    statistician = service.client(name=name)
    for _ in range(3 * scale):
        trial = simon_trial(statistician, 18, 3)
        statistician.RunLook(parent=trial)
    for more in range(1, scale):
        statistician.RecordObservations(parent=trial, observations=batch(18, first=1 + 18 * more))
    visitor = signed_in(service, name=name)
    return {"trial": _count(service, visitor, trial), "list": _count(service, visitor, "")}


def _count(service, visitor, path):
    statements = []

    def note(connection, cursor, statement, *rest):
        statements.append(statement)

    sa.event.listen(service.database.engine, "before_cursor_execute", note)
    try:
        with patch.object(service.database, "fetch", wraps=service.database.fetch) as fetch:
            assert visitor.get(path).status == 200
    finally:
        sa.event.remove(service.database.engine, "before_cursor_execute", note)
    return len(statements) + fetch.call_count
