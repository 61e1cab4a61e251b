"""The conditional power function A(z1, xi1), and the second stage's size that follows from it (Koyama 14.4)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from stagewise.engine.adaptive.conditional_error import ConditionalError, conditional_error, z_of
from stagewise.engine.adaptive.design import Design, ErrorFunction, SizeRule
from stagewise.engine.adaptive.quadrature import Floats, expectation
from stagewise.engine.errors import InfeasibleError
from stagewise.engine.inversion import solve_increasing

# It stands in for an absent bound: past it, a first stage's p-value underflows.
FARTHEST_Z = 40.0
_MOST_STEPS = 1_000


@dataclass(frozen=True)
class Rule:
    """A solved design. Its target conditional power is `start + slope * (z1 - futility)`, plus `lift`.

    `lift` restores the power that the cap takes from a linear target.
    """

    error: ConditionalError
    start: float
    slope: float = 0.0
    lift: float = 0.0

    @property
    def promising(self) -> float:
        """The z from which the size may change. Chen, DeMets and Lan: the trend's conditional power is 1/2."""
        design = self.error.design
        if design.error_function is not ErrorFunction.CHEN_DEMETS_LAN:
            return -math.inf
        return self.error.constant * math.sqrt(design.first_n / (design.first_n + self.error.planned_second_n))

    def target(self, z: Any) -> Any:
        rise = self.slope * np.maximum(z - self.error.futility, 0) if self.slope else np.zeros_like(z)
        return np.clip(self.start + self.lift + rise, 0, 1)

    def second_n(self, z: Any, sd: Any = None, *, whole: bool = True) -> Any:
        """New subjects per arm, within the floor and cap. `sd` replaces the design's."""
        design, planned = self.error.design, self.error.planned_second_n
        if design.size_rule is SizeRule.FIXED:
            return planned + np.zeros_like(z)
        assert design.min_n is not None
        floor, cap = design.min_n - design.first_n, design.max_n - design.first_n
        if design.size_rule is SizeRule.CURRENT_TREND:
            drift = np.maximum(z / math.sqrt(design.first_n), 1e-100)
        else:
            drift = design.drift(design.alternative) * (1 if sd is None else design.sd / sd)
        needed = -z_of(self.target(z))
        size = np.clip((np.maximum(self.error.critical(z) + needed, 0) / drift) ** 2, floor, cap)
        if design.error_function is ErrorFunction.CHEN_DEMETS_LAN:
            # The critical value rises with the size, so these steps climb to the least size that is enough.
            for _ in range(50):
                last = size
                size = np.clip((np.maximum(self.error.critical_at(z, size) + needed, 0) / drift) ** 2, floor, cap)
                if np.max(size - last) < 1e-4:
                    break
        size = np.where(z >= self.promising, size, planned)
        return np.ceil(size - 1e-9) if whole else size

    @cached_property
    def steps(self) -> Floats:
        """Where the whole size changes. Where there are very many steps, each is slight, and only some are found."""
        low, high = max(self.error.futility, -FARTHEST_Z), min(self.error.efficacy, FARTHEST_Z)
        grid = np.unique(np.clip([low, self.promising, high, *np.linspace(-6, 10, 801)], low, high))
        sizes = self.second_n(grid)
        counts = np.abs(np.diff(sizes)).astype(int)
        counts = counts if counts.sum() <= _MOST_STEPS else np.minimum(counts, 1)
        cells = np.repeat(np.arange(len(counts)), counts)
        left, right, passed = grid[cells], grid[cells + 1], np.arange(len(cells)) - cells.searchsorted(cells)
        for _ in range(25 if len(cells) else 0):
            middle = (left + right) / 2
            before = np.abs(self.second_n(middle) - sizes[cells]) <= passed
            left, right = np.where(before, middle, left), np.where(before, right, middle)
        return np.concatenate([right, self.error.bends, [self.promising]])

    def conditional_power(self, z: Any, drift: float, *, whole: bool = True) -> Any:
        size = self.second_n(z, whole=whole)
        return ndtr(np.sqrt(size) * drift - self.error.critical_at(z, size))

    def going_on(self, function: Any, drift: float, *, whole: bool = True) -> float:
        """The mean of a function of z1 over the trials that reach stage 2, times their share."""
        mean = math.sqrt(self.error.design.first_n) * drift
        breaks = self.steps if whole else np.append(self.error.bends, self.promising)
        return expectation(function, mean, self.error.futility, self.error.efficacy, breaks)

    def early_efficacy(self, drift: float) -> float:
        return float(ndtr(math.sqrt(self.error.design.first_n) * drift - self.error.efficacy))

    def power(self, drift: float, *, whole: bool = True) -> float:
        later = self.going_on(lambda z: self.conditional_power(z, drift, whole=whole), drift, whole=whole)
        return min(1.0, self.early_efficacy(drift) + later)


def solve(design: Design) -> Rule:
    """Koyama's targets are those that give the design its power."""
    rule = Rule(conditional_error(design), design.conditional_power or design.power)
    drift = design.drift(design.alternative)
    if design.size_rule is SizeRule.LINEAR_POWER:
        later = design.power - rule.early_efficacy(drift)
        slope = solve_increasing(
            lambda b: rule.going_on(replace(rule, slope=b).target, drift, whole=False), later, 0, 100
        )
        rule = replace(rule, slope=slope)
    elif design.size_rule is not SizeRule.FLAT_POWER or design.conditional_power is not None:
        return rule

    def power(lift: float) -> float:
        return replace(rule, lift=lift).power(drift, whole=False)

    if (most := power(1)) < design.power:
        raise InfeasibleError(
            "design.power", f"cannot be reached: `max_n` and the futility bound allow at most {most:.4f}"
        )
    if design.size_rule is SizeRule.LINEAR_POWER:
        return replace(rule, lift=solve_increasing(power, design.power, 0, 1))
    return replace(rule, start=rule.start + solve_increasing(power, design.power, -rule.start, 1 - rule.start))
