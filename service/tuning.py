"""Settings of the whole process, for a server that has finished starting."""

import gc
import sys
from contextlib import suppress

_OPEN_FILES = 65_536


def tune_process() -> None:
    gc.freeze()  # what start-up built lives for good, so later collections need not walk it
    gc.set_threshold(10_000)  # at the default, 700, full collections walk a large import's rows again and again
    if sys.platform != "win32":
        import resource

        # Under the common limit of 1,024, idle connections could leave the database no descriptor.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
