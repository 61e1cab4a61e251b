"""Getting the kernels ready: loading them from their cache, after compiling them there if it is cold."""

import logging
import os
import subprocess
import sys
import threading

from stagewise.engine import kernels
from stagewise.engine.rank.ties import warm_simulation
from stagewise.service import examples

log = logging.getLogger(__name__)


class Warming:
    """Starts at once. A call that arrives before it ends compiles what it needs by itself."""

    def __init__(self) -> None:
        root = kernels.cache_root()
        self._cold = not kernels.is_warm(root)
        # With nowhere to save their work, other processes would compile in vain.
        helped = self._cold and kernels.is_writable(root)
        self._compilers = [_compiler("forward"), _compiler("backward")] if helped else []
        self._stopped = self._succeeded = False
        self._thread = threading.Thread(target=self._run, name="warming", daemon=True)
        self._thread.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Whether every kernel is ready."""
        self._thread.join(seconds)
        return self._succeeded

    def stop(self) -> None:
        self._stopped = True
        for process in self._compilers:
            process.kill()
            process.wait()

    def _run(self) -> None:
        if self._cold and kernels.is_writable(kernels.configured_root()):
            log.info("compiling the kernels, which later starts will load from their cache")
        elif self._cold:
            log.warning(
                "compiling the kernels, as every start will: STAGEWISE_KERNEL_CACHE is not writable, "
                "and was not filled for this release and processor"
            )
        for process in self._compilers:
            process.wait()
        if self._stopped:
            return
        try:
            _warm()
        except Exception:
            log.exception("the kernels failed to warm")
            return
        kernels.mark_warm(kernels.cache_root())
        self._succeeded = True


def _warm(backward: bool = False) -> None:
    examples.warm(backward)
    warm_simulation()


def _compiler(order: str) -> "subprocess.Popen[bytes]":
    """numba compiles under the GIL, so this takes a process. Two from opposite ends meet in the middle."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, order],
        env={**os.environ, "STAGEWISE_KERNEL_CACHE": str(kernels.cache_root())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    _warm(backward=sys.argv[1] == "backward")
