"""One round of Squint or iProd: instantaneous regrets in, statistics updated."""

import math

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._sums import extremes, largest_size, sums_around
from sqensemble._support._views import Struct, after
from sqensemble.rules._state import IPROD, Learners, PerExpert

_SMALLEST_RANGE = 1e-300
_LARGEST_VARIANCE = 1e100  # V/B² grows while a forgotten range shrinks


@step
def average(n: int, weights: Floats, confidence: Floats, values: Floats, origin: float) -> float:
    """Average n values under weight times confidence. Sleepers' values must be finite.

    The sum is taken around `origin`. With `origin_of`, tied values average to exactly themselves,
    so rounding error is never mistaken for regret and made the learned range.
    """
    mass, total = sums_around(n, weights, confidence, values, origin)
    return origin + total / mass


@step
def origin_of(n: int, confidence: Floats, values: Floats) -> float:
    """Return the point nearest to zero between the least and the largest value that counts."""
    low, high = extremes(n, values, confidence)
    return min(max(low, 0.0), high)


@routine
def add_regrets(
    learners: Learners, m: int, regrets: Floats, confidence: Floats, typical: float, least: float
) -> bool:
    """Add a round to learner `m`, and say whether it changed anything.

    The regrets are already multiplied by the confidences. A learned range is never below `least`.
    If the rule limits the range's growth, the first range grows from `typical`.
    """
    rule, totals = learners.rules[m], learners.totals[m]
    experts = after(learners.experts, rule.first)
    largest = largest_size(rule.n_experts, regrets)
    if largest < _SMALLEST_RANGE:
        return False
    for k in range(rule.n_experts):
        experts.regret[k] += regrets[k]
        experts.variance[k] += regrets[k] * regrets[k]

    old = totals.range
    limit = rule.growth * (old or typical)
    limited = min(largest, limit) if limit > _SMALLEST_RANGE else largest
    new = rule.loss_range or max(old * (1 - rule.forgetting), max(limited, least))
    totals.range = new
    totals.rounds += 1
    if old == 0:
        totals.first_range = new

    if rule.boldness > 0:
        floor = max(new * rule.range_floor, least)
        _add_boldly(rule, experts, regrets, confidence, limited / largest, floor)
    elif rule.kind == IPROD:
        _add_to_products(learners, rule.n_experts, regrets, old, new)
    else:
        _add_clipped(rule, experts, regrets, confidence, old, new)
    return True


@step
def _add_clipped(
    rule: Struct, experts: PerExpert, regrets: Floats, confidence: Floats, old: float, new: float
) -> None:
    """Update Squint. If the range rises from `old` to `new`, r counts as r·old/new."""
    rescale = old / new
    unit = min(rescale, 1.0) / new
    for k in range(rule.n_experts):
        kept = (1 - rule.forgetting * confidence[k]) * rescale
        _add(experts, k, regrets[k] * unit, kept, kept * rescale)


@step
def _add_boldly(
    rule: Struct,
    experts: PerExpert,
    regrets: Floats,
    confidence: Floats,
    shrink: float,
    floor: float,
) -> None:
    """Update a bold Squint with `shrink` times the regrets. No own range is below `floor`."""
    for k in range(rule.n_experts):
        regret = regrets[k] * shrink
        old = experts.own_range[k]
        decay = 1 - rule.forgetting * confidence[k]  # a sleeper forgets nothing
        new = max(max(old * decay, abs(regret)), floor)
        has_regret = max(old, abs(regret)) > 0  # until then, an expert has no range of its own
        experts.own_range[k] = new if has_regret else 0.0
        unit = 1 / new
        kept = decay * old * unit
        _add(experts, k, regret * unit, kept, kept * old * unit)


@step
def _add_to_products(learners: Learners, n: int, regrets: Floats, old: float, new: float) -> None:
    """Update iProd, which is always alone.

    A product cannot be rescaled, so a wider range divides its logarithm. See docs/guarantees.md.
    """
    rescale = old / new
    variance = learners.experts.scaled_variance
    for k in range(n):
        scaled = regrets[k] / new
        variance[k] = (variance[k] + scaled * scaled) * rescale
        for j in range(learners.sizes.n_etas):
            gain = math.log1p(learners.etas[j] * scaled)
            learners.wealth[j * n + k] = (learners.wealth[j * n + k] + gain) * rescale


@step
def _add(experts: PerExpert, k: int, regret: float, kept: float, kept_square: float) -> None:
    experts.scaled_regret[k] = experts.scaled_regret[k] * kept + regret
    variance = experts.scaled_variance[k] * kept_square + regret * regret
    experts.scaled_variance[k] = min(variance, _LARGEST_VARIANCE)
