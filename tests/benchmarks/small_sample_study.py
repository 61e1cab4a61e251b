"""Prints the manual's figures for the size of Welch looks and the coverage of the permutation interval."""

import numpy as np
from scipy import stats

from stagewise.engine import permutation
from stagewise.engine.group_sequential import Boundary, Design, compute

DESIGN = Design(alpha=0.025, information_rates=[0.5, 1], efficacy=Boundary("pocock_spending"))


def welch_size(treated, controls, control_sd, trials=200_000):
    """The rule of `infer_from_data` on all trials at once: the z with Welch's p-value meets the normal bounds."""
    generator, rejects = np.random.default_rng(1), np.zeros(trials, bool)
    x, y = generator.normal(size=(trials, 2 * treated)), control_sd * generator.normal(size=(trials, 2 * controls))
    for k, look in enumerate(compute(DESIGN).looks, 1):
        test = stats.ttest_ind(
            x[:, : k * treated], y[:, : k * controls], axis=1, equal_var=False, alternative="greater"
        )
        rejects |= stats.norm.isf(test.pvalue) >= look.efficacy_z
    return rejects.mean()


def interval_misses(shape, shift, trials=2000):
    """How often the interval lies above the shift and below it, and how often the estimate is above it."""
    found = []
    for values in getattr(np.random.default_rng(1), f"standard_{shape}")((trials, 2, 2, 4)):
        stages = [permutation.StageData(treatment=shift + x, control=y) for x, y in values]
        result = permutation.infer(DESIGN, stages, threads=1)
        found.append((result.interval.lower > shift, result.interval.upper < shift, result.estimate > shift))
    return np.mean(found, axis=0)


def main():
    for setting in ((3, 3, 1), (5, 5, 1), (10, 10, 1), (5, 5, 2), (10, 5, 2)):
        print("Welch looks: treated, controls, control deviation", setting, f"{welch_size(*setting):.4f}", flush=True)
    for shape in ("normal", "exponential"):
        for shift in (0, 1.5):
            cells = " | ".join(f"{share:.3f}" for share in interval_misses(shape, shift))
            print(f"| {shape} | {shift} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
