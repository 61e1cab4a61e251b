import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import ParseDict
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from stagewise.service.api.registry import SERVICES, all_rpcs
from stagewise.service.settings import SettingError
from stagewise.service.transports.grpc_server import GrpcServer
from stagewise.v1 import design_service_pb2_grpc
from tests.support.clients import open_channel
from tests.support.simon import SEARCH


def test_health_and_reflection_need_no_token(sqlite_service):
    with open_channel(sqlite_service.grpc) as channel:
        reflected = ProtoReflectionDescriptorDatabase(channel)
        pool = DescriptorPool(reflected)
        for service in SERVICES:
            health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service.full_name))
            assert health.status == health_pb2.HealthCheckResponse.SERVING
            assert service.full_name in reflected.get_services()
            assert list(pool.FindServiceByName(service.full_name).methods_by_name) == list(service.methods_by_name)


def test_a_generated_stub_works(sqlite_service):
    metadata = [("authorization", f"Bearer {sqlite_service.token('sponsor')}")]
    with open_channel(sqlite_service.grpc) as channel:
        stub = design_service_pb2_grpc.DesignServiceStub(channel)
        answer = stub.SearchBinary(ParseDict(SEARCH, all_rpcs()["SearchBinary"].new_request()), metadata=metadata)
    # Simon (1989), table 1.
    assert [(stage.futility, stage.n) for stage in answer.optimal.design.stages] == [(2, 18), (7, 43)]


def test_both_transports_give_one_answer(sqlite_service):
    rest, grpc = (sqlite_service.through(name).client().SearchBinary(**SEARCH) for name in ("rest", "grpc"))
    assert rest == grpc


def test_a_second_server_cannot_share_the_port(sqlite_service):
    with pytest.raises(SettingError, match="--grpc"):
        GrpcServer(sqlite_service.dispatcher, sqlite_service.grpc)


def test_health_follows_the_database(sqlite_service, monkeypatch):
    request, statuses = health_pb2.HealthCheckRequest(), health_pb2.HealthCheckResponse
    with open_channel(sqlite_service.grpc) as channel:
        stub = health_pb2_grpc.HealthStub(channel)
        watch = stub.Watch(request, 60)
        assert next(watch).status == statuses.SERVING
        with monkeypatch.context() as patch:
            patch.setattr(sqlite_service.database, "is_reachable", lambda: False)
            assert stub.Check(request).status == next(watch).status == statuses.NOT_SERVING
        assert stub.Check(request).status == next(watch).status == statuses.SERVING
