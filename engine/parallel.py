"""Work in fixed chunks on a thread pool, so that a result does not depend on the number of threads."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from stagewise.engine import checks
from stagewise.engine.progress import Progress, silent

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_SEED = 1
MAX_SEED = 2**31 - 1


def check_seed(seed: object) -> int:
    return checks.count("seed", seed, 0, MAX_SEED)


def in_order(
    work: Callable[[Item], Result], items: Sequence[Item], *, threads: int | None = None, progress: Progress = silent
) -> Iterator[Result]:
    """`work` of each item, by default on every core. Few results wait at a time, so they can be summed as they come."""
    workers = min(len(items), usable_cores() if threads is None else checks.count("threads", threads, 1))
    if workers <= 1:
        for done, item in enumerate(items):
            progress(done / len(items))
            yield work(item)
        return
    with ThreadPoolExecutor(workers, thread_name_prefix="engine") as pool:
        running: deque[Future[Result]] = deque()
        try:
            for done in range(len(items)):
                progress(done / len(items))
                running.extend(pool.submit(work, item) for item in items[done + len(running) : done + 2 * workers])
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def simulate(
    work: Callable[[np.random.Generator, int], Result],
    replicates: int,
    chunk_size: int,
    seed: int,
    *,
    stream: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Iterator[Result]:
    """`work(generator, size)` for each chunk of the replicates. Each `stream` of one seed is independent."""

    def chunk(start: int) -> Result:
        sequence = np.random.SeedSequence(seed, spawn_key=(stream, start // chunk_size))
        return work(np.random.Generator(np.random.PCG64(sequence)), min(chunk_size, replicates - start))

    return in_order(chunk, range(0, replicates, chunk_size), threads=threads, progress=progress)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, container_cores() or cores)


@functools.cache
def container_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int | None:
    """A container sees all of its host's cores, but is frozen whole whenever it has used its quota of them."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no quota is "max", or -1 in the older files
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return None
