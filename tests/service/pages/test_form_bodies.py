import tracemalloc
from urllib.parse import parse_qsl

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stagewise.service.pages.form_bodies import MAX_FIELDS, fields_of
from tests.support.pages import signed_in


@given(st.lists(st.sampled_from(["a", "4", "=", "&", "+", "%", "%2B", "%26", "%C3", "%A9", "é"])).map("".join))
@example("a=" + "%C3%A9" * 50_000)
@example("a=b" + "%C3%A9" * 50_000)
def test_it_reads_as_the_standard_library_does(body):
    assert fields_of(body.encode()) == parse_qsl(body, keep_blank_values=True)


def test_escapes_take_little_memory():
    body = b"a=" + b"%0A" * 500_000
    tracemalloc.start()
    try:
        assert fields_of(body) == [("a", "\n" * 500_000)]
        assert tracemalloc.get_traced_memory()[1] < 10 * len(body)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("count", "is_refused"), [(MAX_FIELDS - 1, False), (MAX_FIELDS, True)])
def test_too_many_fields_are_refused(sqlite_service, count, is_refused):
    page = signed_in(sqlite_service).post("analysis/crossover", **{str(number): "" for number in range(count)})
    assert ("limit of 10,000 fields" in page.text) == is_refused
