"""The Dockerfile's own steps, and then its own start command: unprivileged, read-only and without a network."""

import json
import re

import pytest
from packaging.utils import canonicalize_name

from stagewise.service.api.registry import all_rpcs
from stagewise.service.pages.tools import TOOLS
from tests.deployment.container import COMPILED, mounts, run, started
from tests.installed import answered
from tests.licences.listing import listed_rows
from tests.support.clients import RestClient
from tests.support.pages import Visitor

HTTP = "127.0.0.1:8080"
MAX_MEGABYTES = 650
SIMON = {"p0": 0.1, "p1": 0.25, "alpha": 0.05, "power": 0.8}

_SEARCH = (
    f"from stagewise.engine import binary; print('size', binary.find_designs(**{SIMON}).optimal.design.stages[-1].n)"
)
_UNCACHED = """
import json, sys
from numba.core.dispatcher import Dispatcher
import stagewise.engine
modules = [module for name, module in sys.modules.items() if name.startswith("stagewise.engine")]
kernels = {item for module in modules for item in vars(module).values() if isinstance(item, Dispatcher)}
uncached = [kernel.__name__ for kernel in kernels if not kernel._cache._cache_file._load_index()]
print(json.dumps([len(kernels), uncached]))
"""
_GRPC_HEALTH = """
import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
print(health_pb2_grpc.HealthStub(grpc.insecure_channel("127.0.0.1:50051")).Check(health_pb2.HealthCheckRequest()))
"""


def _processor(name, **features):
    """Python that makes LLVM report another processor."""
    return f"""
from llvmlite import binding
features = binding.get_host_cpu_features()
features.update({features})
binding.get_host_cpu_name, binding.get_host_cpu_features = lambda: {name!r}, lambda: features
"""


def _look(client, subjects, responses):
    observations = [{"subject": str(n), "value": int(i < responses)} for i, n in enumerate(subjects)]
    client.RecordObservations(parent="trials/simon", observations=observations)
    return client.RunLook(parent="trials/simon")


def test_a_trial_runs_across_two_containers_that_compile_nothing(image, tmp_path):
    with started(image, tmp_path) as container:
        assert "Sign in (the link works once): http://localhost:8080/admin/" in container.output.read_text()
        assert "set-password" in container.execute("stagewise", "account", "create", "root", "--role", "admin").stdout
        token = container.execute("stagewise", "token", "create", "ada", "--role", "statistician").stdout.strip()
        client = RestClient(HTTP, token)
        with container.network():
            design = client.SearchBinary(**SIMON)["optimal"]["design"]
            client.CreateTrial(trialId="simon", trial={"plan": {"binary": design}, "release": "RELEASE_AUTOMATIC"})
            assert _look(client, range(18), 3)["recommendation"] == "DECISION_CONTINUE"
        assert container.stop() == 0
        output = container.output.read_text()

    with started(image, tmp_path) as container:
        assert "SERVING" in container.execute("python", "-c", _GRPC_HEALTH).stdout.split()
        with container.network():
            last = _look(client, range(18, 43), 4)
        output += container.output.read_text()
    # clinfun: twostage.inference(7, 2, 18, 43, 0.1)
    assert last["closed"]["binary"]["pValue"] == pytest.approx(0.094034, abs=1e-6)
    assert COMPILED not in output and "compiling" not in output


def test_the_demo_and_every_form_compile_nothing(image, tmp_path):
    with started(image, tmp_path, "--demo") as container, container.network():
        visitor = Visitor(HTTP)
        visitor.get(re.search(r"/admin/(sign-in\S+)", container.output.read_text())[1])
        all_rpcs()  # registers the forms
        assert TOOLS
        for form in TOOLS.values():
            assert "Computed by engine" in answered(visitor, visitor.submit(form)).text, form.title
            assert COMPILED not in container.output.read_text(), form.title


def test_the_image_validates_and_compiles_nothing(image, tmp_path):
    options = mounts(image, tmp_path / "volume")
    done = run(image, *image.command("ENTRYPOINT"), "validate", "--output", "report.pdf", options=options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    assert (tmp_path / "volume/report.pdf").read_bytes().startswith(b"%PDF")
    assert COMPILED not in done.stdout


def test_warming_reached_every_kernel(image):
    done = run(image, "python", "-c", _UNCACHED)
    sources = image.path("opt/stagewise").glob("lib/*/site-packages/stagewise/engine/**/*.py")
    declared = sum(len(re.findall(r"^@\w*kernel$", source.read_text(), re.MULTILINE)) for source in sources)
    assert declared and json.loads(done.stdout) == [declared, []], done.stderr


def test_another_model_of_processor_loads_the_same_kernels(image):
    done = run(image, "python", "-c", _processor("another", sha=False, adx=False) + _SEARCH)
    assert done.stdout == "size 43\n", done.stderr


def test_another_target_compiles_in_memory_with_nowhere_to_write(image):
    done = run(image, "python", "-c", _SEARCH, STAGEWISE_KERNEL_TARGET="native")
    assert COMPILED in done.stdout and done.stdout.endswith("size 43\n"), done.stderr


def test_a_processor_that_cannot_use_the_kernels_warns_and_serves(image, tmp_path):
    with started(image, tmp_path, STAGEWISE_KERNEL_TARGET="native") as container:
        assert "compiling the kernels, as every start will" in container.output.read_text()
        assert container.stop() == 0


def test_argument_types_that_the_cache_lacks_compile_in_memory(image):
    script = "import numpy; from stagewise.engine.normal import tail; print('half', tail(numpy.float32(0)))"
    done = run(image, "python", "-c", script)
    assert COMPILED in done.stdout and done.stdout.endswith("half 0.5\n"), done.stderr


def test_warm_refuses_a_cache_that_it_cannot_fill(image):
    done = run(image, "stagewise", "warm", STAGEWISE_KERNEL_CACHE="/opt/other")
    assert done.returncode == 1 and "STAGEWISE_KERNEL_CACHE must be a folder that this user can write" in done.stderr


def test_all_bytecode_is_ready(image):
    done = run(image, "python", "-v", "-c", "import stagewise.service.cli.serve")
    assert "stagewise/engine/__pycache__/kernels." in done.stderr
    assert not re.findall(r"# code object from (/\S+\.py)$", done.stderr, re.MULTILINE)


def test_the_user_owns_only_the_volume(image):
    assert run(image, "id", "-u").stdout == "10001\n"
    changeable = [
        path
        for path in image.root.rglob("*")
        if not path.is_symlink() and (path.stat().st_uid != 0 or path.stat().st_mode & 0o002)
    ]
    assert changeable == [image.path("data")]


def test_the_health_check_fails_without_a_server(image):
    done = run(image, *image.command("HEALTHCHECK"))
    assert done.returncode == 1 and "/readyz did not answer" in done.stderr


def test_the_installation_stays_small(image):
    files = [path for path in image.path("opt/stagewise").rglob("*") if path.is_file() and not path.is_symlink()]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    print(f"{megabytes:.0f} MB on top of the base image")
    assert megabytes < MAX_MEGABYTES
    assert not image.path("source").exists() and not image.path("opt/stagewise/bin/pip").exists()


def test_the_licence_page_lists_what_the_image_holds(image):
    folders = image.path("opt/stagewise").glob("lib/*/site-packages/*.dist-info")
    held = {tuple(folder.stem.split("-")) for folder in folders if not folder.name.startswith("stagewise-")}
    assert {(canonicalize_name(name), version) for name, version in held} == {row[:2] for row in listed_rows()}
