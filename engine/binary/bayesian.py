"""Monitoring by posterior (Thall and Simon 1994) or predictive probability (Lee and Liu 2008), with a beta prior.

Either rule depends only on the counts, so it becomes ordinary bounds, and its frequentist characteristics are exact.
"""

from dataclasses import dataclass, replace
from enum import StrEnum, auto

import numpy as np
from scipy import special

from stagewise.engine import checks
from stagewise.engine.binary.description import Proposal, percent, propose
from stagewise.engine.binary.design import Design, check_hypotheses
from stagewise.engine.binary.law import Floats
from stagewise.engine.binary.thresholds import Urn, as_stages, no_bounds, threshold_bounds
from stagewise.engine.errors import InfeasibleError, InputError
from stagewise.engine.progress import Progress, silent

MAX_MONITORED = 2_000
_MAX_POPULATION = 100_000


class BayesianRule(StrEnum):
    """What the thresholds apply to: P(rate > p0) now, or the probability of success at the end."""

    PREDICTIVE = auto()
    POSTERIOR = auto()


@dataclass(frozen=True)
class BetaPrior:
    """Beta(a, b): worth `a` subjects with the event and `b` without."""

    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        checks.between("a", self.a, 0.001, 10_000)
        checks.between("b", self.b, 0.001, 10_000)


UNIFORM = BetaPrior()


def bayesian_design(
    *,
    p0: float,
    p1: float,
    n: int,
    rule: BayesianRule = BayesianRule.PREDICTIVE,
    prior: BetaPrior = UNIFORM,
    success_threshold: float = 0.95,
    futility_threshold: float = 0.05,
    efficacy_threshold: float = 1.0,
    first_look: int = 1,
    cohort_size: int = 1,
    population_size: int | None = None,
    progress: Progress = silent,
) -> Proposal:
    """A trial of up to `n` subjects that succeeds at the end if P(rate > p0) is above `success_threshold`.

    At `first_look` subjects, and after each cohort from there, it stops if the rule's probability is below
    `futility_threshold` or above `efficacy_threshold`. So 0 and 1 never stop.
    """
    p0, p1 = check_hypotheses(p0, p1, population_size)
    if population_size is not None:
        population_size = checks.count("population_size", population_size, 2, limit=_MAX_POPULATION)
    n = checks.count("n", n, 1, population_size, limit=MAX_MONITORED)
    rule = checks.choice("rule", rule, BayesianRule)
    success = checks.probability("success_threshold", success_threshold)
    low = checks.between("futility_threshold", futility_threshold, 0, 1)
    high = checks.between("efficacy_threshold", efficacy_threshold, 0, 1)
    if high <= low:
        raise InputError("efficacy_threshold", f"must be above `futility_threshold` ({low:g}), not {high:g}")
    skipped = skipped_sizes(n, first_look, cohort_size)

    posterior = posterior_above(p0, n, prior, population_size, progress)
    succeeds = posterior > success + 1e-12
    if succeeds.all() or not succeeds.any():
        problem = "is met even if nobody responds" if succeeds.all() else f"is not met even if all {n} subjects respond"
        raise InfeasibleError("success_threshold", problem)
    # Both probabilities are conditional means of a final value, under the prior's urn.
    final = posterior if rule is BayesianRule.POSTERIOR else succeeds.astype(float)
    below, above = (low * (1 - 1e-12) if low else -1.0), high + 1e-12
    bounds = threshold_bounds(final, no_bounds(n), Urn(float(prior.a), float(prior.b), 1.0), below, above)
    bounds.futility[skipped], bounds.efficacy[skipped] = -1, n + 1
    bounds.efficacy[n] = np.argmax(succeeds)
    bounds.futility[n] = bounds.efficacy[n] - 1
    stages = as_stages(bounds, "futility_threshold", "efficacy_threshold")
    proposal = propose(Design(p0=p0, p1=p1, stages=stages, population_size=population_size, continuous=True))

    watched = (
        "that posterior probability" if rule is BayesianRule.POSTERIOR else "the predictive probability of success"
    )
    stops = [f"below {low:g}"] * (low > 0) + [f"above {high:g}"] * (high < 1)
    origin = (
        f" The bounds follow from a Beta({prior.a:g}, {prior.b:g}) prior: success is a posterior probability above "
        f"{success:g}, with {n} subjects, that the rate exceeds {percent(p0)}"
    ) + (f", and the trial stops early when {watched} is {' or '.join(stops)}." if stops else ".")
    return replace(proposal, description=proposal.description + origin)


def skipped_sizes(n: int, first_look: int, cohort_size: int) -> list[int]:
    """The sizes below n at which the rule does not look."""
    looks = range(checks.count("first_look", first_look, 1, n), n, checks.count("cohort_size", cohort_size, 1, n))
    return [size for size in range(n) if size not in looks]


def posterior_above(
    rate: float, n: int, prior: BetaPrior, population_size: int | None = None, progress: Progress = silent
) -> Floats:
    """P(true rate > `rate`) for each number of responses in n subjects."""
    responses = np.arange(n + 1)
    if population_size is None:
        tail: Floats = special.betaincc(prior.a + responses, prior.b + n - responses, rate)
        return tail
    # The population's responders have a beta-binomial prior; each total M is weighed by the ways to place the unseen.
    totals, unseen = np.arange(population_size + 1), np.arange(population_size - n + 1)
    log_prior = special.betaln(prior.a + totals, prior.b + population_size - totals)
    log_ways = -special.gammaln(unseen + 1) - special.gammaln(unseen[::-1] + 1)
    tail = np.empty(n + 1)
    for seen in responses:
        progress(float(seen / (n + 1)))
        log_weights = log_prior[seen : seen + len(unseen)] + log_ways
        weights = np.exp(log_weights - log_weights.max())
        tail[seen] = weights[max(0, round(rate * population_size) - seen + 1) :].sum() / weights.sum()
    return tail
