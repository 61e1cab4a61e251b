import pytest

from stagewise.engine.binary import bayesian_design


def test_a_design_for_a_large_population_can_be_cancelled():
    def cancel(fraction):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        bayesian_design(p0=0.2, p1=0.4, n=2_000, population_size=100_000, progress=cancel)
