"""The packaged validation cases, sent to a server over REST."""

import json

import pytest

from stagewise.service.validation import catalogue
from stagewise.service.validation.running import judge
from tests.support.clients import http_request


def cases(family):
    return [
        pytest.param(case, id=case.name, marks=[pytest.mark.slow] if case.route.endswith(":simulate") else [])
        for case in catalogue.load()
        if case.family == family
    ]


def check_case(service, case):
    headers = {"Authorization": f"Bearer {service.token('statistician')}"}
    _, _, body = http_request(service.http, "POST", f"/v1/{case.route}", json.dumps(case.request), headers)
    outcome = judge(case, json.loads(body))
    assert outcome.passed, outcome.error or [item for item in outcome.checks if not item.passed]
