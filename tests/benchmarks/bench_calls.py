"""What the server adds to a call: a round trip against the bare libraries', and calls a second with many clients."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks.bare_servers import bare_servers
from tests.benchmarks.rows import Baseline, CountRow, Row
from tests.benchmarks.server import running_server
from tests.benchmarks.timing import median_seconds
from tests.support.steady import steady_call

CLIENTS = 32
SECONDS = 3
TRIVIAL = {"ListTrials": {}, "ComputeMargin": {"estimate": 10, "standardError": 2}}
NAMES = {"rest": "REST", "grpc": "gRPC", "sqlite": "SQLite", "postgresql": "PostgreSQL"}


def calls_a_second(transport, address, token):
    def client(_):
        with steady_call(transport, address, token, "ListTrials") as call:
            count = 0
            while (now := time.monotonic()) < start + SECONDS:
                call()
                count += now >= start
            return count

    start = time.monotonic() + 1
    with ThreadPoolExecutor(CLIENTS) as pool:
        return round(sum(pool.map(client, range(CLIENTS))) / SECONDS)


def rows():
    for store in ("sqlite", "postgresql"):
        with running_server(store) as server, bare_servers() as bare:
            for transport, theirs in zip(("rest", "grpc"), bare, strict=True):
                client, where = getattr(server, transport), f"{NAMES[transport]} on {NAMES[store]}"
                for name, fields in TRIVIAL.items():
                    with (
                        steady_call(transport, client.address, client.token, name, **fields) as ours,
                        steady_call(transport, theirs, client.token, name, **fields) as plain,
                    ):
                        # In turns, so that a change in load meets both alike.
                        pairs = [[median_seconds(call, 50) for call in (ours, plain)] for _ in range(40)]
                    seconds, baseline = map(statistics.median, zip(*pairs, strict=True))
                    yield Row(f"`{name}`, {where}", seconds, Baseline("the bare server", baseline), target=0.5)
                counts = [calls_a_second(transport, address, client.token) for address in (client.address, theirs)]
                what = f"`ListTrials` from {CLIENTS} clients, {where}"
                yield CountRow(what, counts[0], "the bare server", counts[1], "calls a second", must_equal=False)
