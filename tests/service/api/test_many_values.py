"""A request of very many small values is refused before they are built."""

import pytest

from stagewise.service.api.decoding import MAX_VALUES, from_wire, load_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages.forms import Field
from stagewise.v1.imports_pb2 import ImportObservationsRequest
from stagewise.v1.job_service_pb2 import StartOperationRequest


def decoded(message):
    from_wire(message.SerializeToString(), copy := type(message)())
    return copy


def test_in_json_on_the_wire_and_in_a_form():
    with pytest.raises(ApiError, match="1,000,000 values"):
        load_json(b"[" + b"{}," * (MAX_VALUES // 2) + b"{}]")
    with pytest.raises(ApiError, match="1,000,000 values"):
        decoded(ImportObservationsRequest(mapping={"filters": [{"values": [""] * (MAX_VALUES // 2)}] * 2}))
    with pytest.raises(ApiError, match="rates holds more than the limit of 1,000,000 values"):
        Field("rates", "Rates", kind="numbers").read("1 " * (MAX_VALUES + 1))


def test_only_a_file_may_take_a_request_past_the_usual_size():
    large = "x" * 9 * 2**20
    request = ImportObservationsRequest(parent="trials/a", file=large.encode(), validate_only=True)
    assert decoded(request) == request
    # Another writer may put the fields in another order.
    flag_first = ImportObservationsRequest(validate_only=True, reason="a").SerializeToString()
    from_wire(flag_first + request.SerializeToString(), ImportObservationsRequest())
    with pytest.raises(ApiError, match="8 MiB"):
        decoded(ImportObservationsRequest(file=b"a", reason=large))


def test_a_long_job_with_few_values_passes():
    request = StartOperationRequest(request={"looks": [{"n": 1}], "text": "x" * (MAX_VALUES + 1)})
    assert decoded(request) == request
