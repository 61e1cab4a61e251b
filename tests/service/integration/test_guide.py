"""The examples of docs/integration.md, as printed, against `stagewise serve`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import standardwebhooks

from tests.support.integration import TOKEN, Redcap
from tests.support.jobs import eventually
from tests.support.process import create_token, server_process

GUIDE = Path(__file__).parents[3] / "docs" / "integration.md"


def _code(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", GUIDE.read_text(), re.DOTALL))


def test_the_curl_and_python_examples(tmp_path, listed):
    project, url = Redcap(), f"sqlite:///{tmp_path}/guide.db"
    project.enter(10, 2)
    listed.answer = lambda received: project(received) if received.path == "/api/" else (204, {}, b"")
    statistician = create_token(url, "ana", "statistician")
    edc = create_token(url, "edc", "edc", "--trial", "live-1")
    with server_process(url, STAGEWISE_OUTBOUND_HOSTS=listed.host) as server:
        environment = os.environ | {"no_proxy": "*", "no_grpc_proxy": "127.0.0.1", "GRPC": server.grpc}
        environment |= {"URL": f"http://{server.http}", "TOKEN": statistician, "EDC_TOKEN": edc}
        environment |= {"RECEIVER": f"http://{listed.host}/hook", "REDCAP": listed.url, "REDCAP_TOKEN": TOKEN}
        outputs = []
        for command in (["bash", "-ec", _code("sh")], [sys.executable, "-c", _code("python")]):
            done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, done.stdout + done.stderr
            outputs.append(done.stdout)
        assert '"recordedCount": 10' in outputs[0]
        assert outputs[1].split() == ["18", "DECISION_CONTINUE"]
        eventually(lambda: sum(item.path == "/hook" for item in listed.received) == 2)
        log = server.log.read_text()
    secret, trigger = re.search(r"whsec_[^\"]+", outputs[0])[0], re.search(r"/triggers/redcap/([^\"]+)", outputs[0])[1]
    hooks = [item for item in listed.received if item.path == "/hook"]
    events = [standardwebhooks.Webhook(secret).verify(item.body, item.headers)["type"] for item in hooks]
    assert events == ["look.due", "recommendation.released"]
    assert "automatic look" in log and not [text for text in (secret, trigger, TOKEN) if text in log]
