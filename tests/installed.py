"""`make wheel-check`: the wheel and a git URL each install outside the checkout, and run a trial there."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from stagewise.service.examples import demo_trials
from stagewise.service.pages.tools import TOOLS
from stagewise.service.validation import catalogue, installation
from tests.support.clients import GrpcClient, RestClient
from tests.support.pages import Visitor
from tests.support.process import create_token, server_process

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "proto/stagewise/": "stagewise/",
    "engine/": "stagewise/engine/",
    "storage/": "stagewise/storage/",
    "service/": "stagewise/service/",
}


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    return subprocess.run(command, cwd=cwd, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout


def source_files():
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")
    return [name for name in listed if (ROOT / name).is_file()]


def build_wheel(work):
    """From a copy, where no earlier build can supply a file, and by way of the source distribution."""
    for name in source_files():
        (work / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, work / "source" / name)
    run(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", "source", cwd=work)
    (wheel,) = (work / "dist").glob("*.whl")
    return wheel


def check_contents(wheel):
    wanted = {
        package + name.removeprefix(folder)
        for name in source_files()
        for folder, package in PACKAGES.items()
        if name.startswith(folder)
    }
    with zipfile.ZipFile(wheel) as archive:
        missing = sorted(wanted - set(archive.namelist()))
    assert wanted and not missing, f"The wheel lacks these; see package_data in setup.py: {missing}"
    print(f"The wheel holds all {len(wanted)} source files.", flush=True)


def check_trial(command, url):
    """Simon's optimal design, with a look through each transport and a restart between them."""
    token = create_token(url, "ada", "statistician", command=command)

    def look(client, subjects, responses):
        observations = [{"subject": str(n), "value": int(i < responses)} for i, n in enumerate(subjects)]
        client.RecordObservations(parent="trials/simon", observations=observations)
        return client.RunLook(parent="trials/simon")

    with server_process(url, command=command) as server:
        client = RestClient(server.http, token)
        design = client.SearchBinary(p0=0.1, p1=0.25, alpha=0.05, power=0.8)["optimal"]["design"]
        client.CreateTrial(trialId="simon", trial={"plan": {"binary": design}, "release": "RELEASE_AUTOMATIC"})
        assert look(client, range(18), 3)["recommendation"] == "DECISION_CONTINUE"
    with server_process(url, command=command) as server:
        last = look(GrpcClient(server.grpc, token), range(18, 43), 4)
        assert last["recommendation"] == "DECISION_FUTILITY"
        # clinfun: twostage.inference(7, 2, 18, 43, 0.1)
        assert abs(last["closed"]["binary"]["pValue"] - 0.094034) < 1e-6
        visitor = Visitor(server.http)
        visitor.post("sign-in", token=token)
        assert "<svg" in visitor.get("trials/simon").html


def check_pages(command, url):
    with server_process(url, "--demo", command=command) as server:
        visitor = Visitor(server.http)
        visitor.get(server.process.stdout.readline().split("/admin/")[1].strip())
        for path in ("", "static/stagewise.css", *(f"trials/{demo.id}" for demo in demo_trials())):
            assert visitor.get(path).status == 200, path
        for tool in TOOLS.values():
            page = answered(visitor, visitor.submit(tool))
            assert page.status == 200 and "Computed by engine" in page.text, tool.title


def check_validation(command, work):
    (work / "empty").mkdir()
    summary = run(command, "validate", cwd=work / "empty")
    assert summary.startswith(f"PASSED: all {len(catalogue.load())} cases"), summary
    assert installation.describe().engine_digest in (work / "empty/stagewise-validation.html").read_text()


def answered(visitor, page):
    """A computation that takes more than a moment goes on as a job, on a page of its own."""
    if page.status != 303:
        return page
    path, deadline = page.headers["Location"].removeprefix("/admin/"), time.monotonic() + 600
    while (page := visitor.get(path)).find(id="job-progress") and time.monotonic() < deadline:
        time.sleep(0.5)
    return page


def main():
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        wheel = build_wheel(work)
        check_contents(wheel)
        run(sys.executable, "-m", "venv", "venv", cwd=work)
        pip, command = work / "venv/bin/pip", work / "venv/bin/stagewise"
        os.environ["STAGEWISE_KERNEL_CACHE"] = str(work / "kernels")

        run(pip, "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", wheel, cwd=work)
        check_trial(command, f"sqlite:///{work}/wheel.db")
        check_pages(command, f"sqlite:///{work}/demo.db")
        check_validation(command, work)
        print("The wheel ran a trial, served its pages and passed its validation.", flush=True)

        run(pip, "uninstall", "--quiet", "--yes", "stagewise", cwd=work)
        run(pip, "install", "--quiet", f"git+{ROOT.as_uri()}", cwd=work)
        check_trial(command, f"sqlite:///{work}/git.db")
        print("The install from a git URL ran a trial.")


if __name__ == "__main__":
    main()
