"""Twice the rank statistic in many trials at once. Trials are columns, taken in blocks that stay in the cache."""

import numpy as np
from numpy.typing import NDArray

from stagewise.engine.kernels import kernel

_BLOCK = 512


@kernel
def added_pairs(values: NDArray[np.float64], arms: NDArray[np.int64], first: int, end: int) -> NDArray[np.int64]:
    """What subjects `first` to `end` add by their pairs with those listed before them. `values[subject, trial]`."""
    doubled = np.zeros(values.shape[1], np.int64)
    for start in range(0, len(doubled), _BLOCK):
        total = doubled[start : start + _BLOCK]
        for subject in range(first, end):
            for other in range(subject):
                if arms[other] != arms[subject]:
                    low, high = (other, subject) if arms[other] < arms[subject] else (subject, other)
                    lower, higher = values[low, start : start + _BLOCK], values[high, start : start + _BLOCK]
                    for trial in range(len(total)):
                        total[trial] += np.int64(lower[trial] < higher[trial]) + np.int64(lower[trial] <= higher[trial])
    return doubled


@kernel
def dealt_pairs(
    deals: NDArray[np.uint8], stage: int, order: NDArray[np.int64], below: NDArray[np.int64], up_to: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Two arms, to the end of `stage`. `deals[subject, deal]` is 2 * stage + arm.

    `order` sorts the subjects as controls. A treated subject beats the first `below` of them, and ties up to `up_to`.
    """
    doubled, last = np.zeros(deals.shape[1], np.int64), np.uint8(2 * stage + 1)
    controls = np.zeros((len(order) + 1, _BLOCK), np.int32)
    for start in range(0, len(doubled), _BLOCK):
        total = doubled[start : start + _BLOCK]
        for place in range(len(order)):
            cells, before, after = deals[order[place], start : start + _BLOCK], controls[place], controls[place + 1]
            for deal in range(len(total)):
                after[deal] = before[deal] + ((cells[deal] <= last) & (cells[deal] & 1 == 0))
        for subject in range(len(order)):
            cells = deals[subject, start : start + _BLOCK]
            beaten, matched = controls[below[subject]], controls[up_to[subject]]
            for deal in range(len(total)):
                total[deal] += (beaten[deal] + matched[deal]) * ((cells[deal] <= last) & (cells[deal] & 1 == 1))
    return doubled
