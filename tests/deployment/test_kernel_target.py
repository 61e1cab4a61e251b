"""The portable target is one that the processor can run."""

import pytest

from stagewise.engine.kernels import portable_processor

# The x86-64 psABI's table of microarchitecture levels.
V2 = dict.fromkeys(["cx16", "sahf", "popcnt", "sse3", "sse4.1", "sse4.2", "ssse3"], True)
V3 = V2 | dict.fromkeys(["avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"], True)


def test_a_later_processor_gets_level_3():
    assert portable_processor(V3) == portable_processor(V3 | {"avx512f": True}) == "x86-64-v3"


@pytest.mark.parametrize("features", [{}, V2, {"neon": True}, *(V3 | {name: False} for name in V3)])
def test_any_other_gets_the_baseline(features):
    assert portable_processor(features) == "generic"
