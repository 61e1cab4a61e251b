"""What the image's portable kernels cost, against kernels compiled for this processor."""

import json
import os
import subprocess
import sys
import time

from stagewise.engine import Stopping, binary, dose_finding, rank
from stagewise.engine.rank.null import null_law
from tests.benchmarks import bench_crm, bench_group_sequential_design, bench_permutation
from tests.benchmarks.rows import Baseline, Row

_CRM = dose_finding.Design(rule="crm", skeleton=bench_crm.SKELETON, target=0.2, max_n=24)
WORK = {
    "Single-arm search, both stops": lambda: binary.find_designs(
        p0=0.4, p1=0.48, alpha=0.05, power=0.8, stopping=Stopping.BOTH
    ),
    "Exact rank law": lambda: null_law(((15, 15), (30, 30)), threads=1),
    "Rank search": lambda: rank.find_designs(
        alternative=rank.Alternative(means=(0, 1.5), sd=1), alpha=0.05, power=0.8, threads=1
    ),
    "Five-look design": bench_group_sequential_design.design,
    "Permutation bounds": lambda: bench_permutation.ours(100_000),
    "CRM simulation": lambda: dose_finding.simulate(
        designs=[_CRM], scenarios=[bench_crm.RATES], replicates=2_000, threads=1
    ),
}


def _least_seconds(work):
    """Of processor time. The first call loads the kernels."""
    work()
    times = []
    while len(times) < 2 or sum(times) < 0.5:
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _measured(target):
    """A process has one target."""
    environment = {**os.environ, "STAGEWISE_KERNEL_TARGET": target}
    return json.loads(subprocess.check_output([sys.executable, "-m", __name__], env=environment))


def rows():
    rounds = [(_measured("portable"), _measured("native")) for _ in range(3)]
    for name in WORK:
        portable, native = (min(run[name] for run in runs) for runs in zip(*rounds, strict=True))
        yield Row(f"{name}, portable kernels", portable, Baseline("native kernels", native))


if __name__ == "__main__":
    print(json.dumps({name: _least_seconds(work) for name, work in WORK.items()}))
