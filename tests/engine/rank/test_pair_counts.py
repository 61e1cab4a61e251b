"""Each kernel against the definition: over all pairs from different arms, 2 for a win and 1 for a tie."""

import numpy as np
import pytest

from stagewise.engine.rank.pair_counts import added_pairs, dealt_pairs


def doubled(lower, higher):
    return sum(2 * int(low < high) + int(low == high) for low in lower for high in higher)


@pytest.mark.parametrize("trials", [1, 512, 700])
def test_added_pairs(trials):
    generator = np.random.default_rng(trials)
    values, arms = generator.integers(0, 5, (9, trials)).astype(float), generator.permutation(np.arange(9) % 3)

    def statistic(column, size):
        groups = [column[:size][arms[:size] == arm] for arm in range(3)]
        return sum(doubled(groups[low], groups[high]) for high in range(3) for low in range(high))

    assert added_pairs(values, arms, 4, 8).tolist() == [statistic(row, 8) - statistic(row, 4) for row in values.T]


@pytest.mark.parametrize("count", [1, 512, 700])
@pytest.mark.parametrize("stage", [0, 1])
def test_dealt_pairs(count, stage):
    generator = np.random.default_rng(count)
    as_control, as_treated = generator.integers(0, 5, (2, 10))
    deals, order = generator.integers(0, 6, (10, count), np.uint8), np.argsort(as_control)
    below, up_to = (np.searchsorted(as_control[order], as_treated, side) for side in ("left", "right"))
    expected = [
        doubled(
            *(values[(deal // 2 <= stage) & (deal % 2 == arm)] for arm, values in enumerate((as_control, as_treated)))
        )
        for deal in deals.T
    ]
    assert dealt_pairs(deals, stage, order, below, up_to).tolist() == expected
