"""The outside programs that check the deployment files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.deployment.dockerfile import ROOT
from tests.support.stores import unavailable

# .ci/run puts in build/tools/bin what it cannot install as a system package.
_PATH = os.pathsep.join([str(Path(sys.executable).parent), str(ROOT / "build/tools/bin"), os.environ["PATH"]])


def tool(name):
    return shutil.which(name, path=_PATH) or unavailable(name)


def output_of(name, *arguments, cwd=ROOT):
    done = subprocess.run([tool(name), *arguments], cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
