import numpy as np
import pytest

from stagewise.engine import InputError, parallel
from stagewise.engine.cache import NO_CACHE


def draws(seed=1, **options):
    return np.concatenate(list(parallel.simulate(lambda rng, size: rng.random(size), 1003, 100, seed, **options)))


def test_a_simulation_does_not_depend_on_the_threads():
    assert len(set(draws(threads=1))) == 1003
    assert np.array_equal(draws(threads=1), draws(threads=3))


def test_seeds_and_streams_share_no_draw():
    assert len({*draws(), *draws(stream=1), *draws(seed=2)}) == 3 * 1003


@pytest.mark.parametrize("threads", [1, 2])
def test_raising_in_progress_cancels_the_rest(threads):
    started = []

    def cancel(fraction):
        if fraction >= 0.1:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        list(parallel.in_order(started.append, range(100), threads=threads, progress=cancel))
    assert 10 <= len(started) <= 14


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(parallel.in_order(lambda item: 1 / item, [2, 1, 0], threads=2))


def test_no_items_and_no_threads():
    assert list(parallel.in_order(str, [])) == []
    with pytest.raises(InputError, match="threads"):
        list(parallel.in_order(str, [1], threads=0))


def test_the_default_cache_keeps_nothing():
    assert [NO_CACHE.get_or_compute("key", lambda n=n: {"n": n})["n"] for n in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({}, None),
    ],
)
def test_a_containers_quota_counts_as_cores(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert parallel.container_cores(tmp_path) == cores
