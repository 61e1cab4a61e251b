"""Reading a file in a process of its own, which the server can lose, with a cap on time and memory."""

import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from stagewise.service.files.table import FileError, FileLimitError

MAX_GIB = 2


def output_of(command: Sequence[str], data: bytes, kind: str, seconds: float) -> bytes:
    """What the process writes for this input. `kind` names the format in errors."""
    try:
        # Standard error is dropped, since it may quote closed data.
        done = subprocess.run(command, input=data, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise FileLimitError(
            f"The {kind} file was not read within the limit of {seconds} seconds. Export fewer visits or fields."
        ) from None
    if done.returncode:
        raise FileError(f"The {kind} reader stopped on this file, which is probably damaged. Export it again.")
    return done.stdout


def confine() -> None:
    """For that process to call before it loads numpy."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core file would hold closed data.
        resource.setrlimit(resource.RLIMIT_AS, (MAX_GIB * 2**30, MAX_GIB * 2**30))
