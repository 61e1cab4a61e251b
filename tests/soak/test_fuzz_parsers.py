"""Our parsers give a result or their documented error for any bytes, within a cap on time and memory."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.soak.inputs.fuzzer import GUIDED
from tests.soak.inputs.parsers import PARSERS
from tests.soak.scale import scaled


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parsers")
    command = [sys.executable, "-m", "tests.soak.inputs.fuzzer", folder, str(scaled(3_000, 40_000))]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": "0"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=3_600,
    )
    output = done.stdout.decode(errors="replace")
    assert done.returncode == 0, output
    return folder, dict(part.partition("\n")[::2] for part in output.split("Fuzzing ")[1:])


@pytest.mark.parametrize("name", PARSERS)
def test_any_bytes_are_read_or_refused(fuzzed, name):
    folder, output = fuzzed[0] / name, fuzzed[1][name]
    assert (folder / "status").read_text() == "0", f"The input is in {folder}.\n{output}"
    counts = json.loads((folder / "counts.json").read_text())
    print(f"{name}, {'guided by coverage' if GUIDED else 'damaged at random'}: {counts}, no faults")
    # The samples are among the inputs, and are read. Any more show that damage gets past the first checks.
    assert counts["read"] > len(PARSERS[name].samples) or sum(counts.values()) < 200
