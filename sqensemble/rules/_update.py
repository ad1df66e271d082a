"""One round of Squint or iProd: instantaneous regrets in, statistics updated."""

import math

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._sums import extremes, largest_size, sums_around
from sqensemble._support._views import after
from sqensemble.rules._state import IPROD, Learners, PerExpert

GROWTH = 4.0  # of a bold learner's range in one round, so that one glitch does not freeze it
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
def absorb(
    learners: Learners, m: int, regrets: Floats, confidence: Floats, typical: float, least: float
) -> bool:
    """Add a round to learner `m`, and say whether it changed anything.

    The regrets are already multiplied by the confidences. A bold learner's first range grows from
    `typical`, if that is positive, as later ones grow from the range before. A learned range is
    never below `least`.
    """
    rule, totals = learners.rules[m], learners.totals[m]
    experts, n, forgetting = after(learners.experts, rule.first), rule.n_experts, rule.forgetting
    largest = largest_size(n, regrets)
    if largest < _SMALLEST_RANGE:
        return False
    for k in range(n):
        experts.regret[k] += regrets[k]
        experts.variance[k] += regrets[k] * regrets[k]

    old = totals.range
    limit = GROWTH * (old or typical)
    limited = min(largest, limit) if rule.boldness > 0 and limit > _SMALLEST_RANGE else largest
    totals.range = new = rule.loss_range or max(old * (1 - forgetting), max(limited, least))
    totals.rounds += 1
    if old == 0:
        totals.first_range = new

    rescale = old / new
    if rule.boldness > 0:
        shrink, floor = limited / largest, max(new * rule.range_floor, least)
        for k in range(n):
            regret, own = regrets[k] * shrink, experts.own_range[k]
            decay = 1 - forgetting * confidence[k]  # a sleeper forgets nothing
            widened = max(max(own * decay, abs(regret)), floor)
            experts.own_range[k] = widened if (own > 0) | (regret != 0) else 0.0
            unit = 1 / widened
            kept = decay * own * unit
            _add(experts, k, regret * unit, kept, kept * own * unit)
    elif rule.kind == IPROD:
        # Products cannot be rescaled, so they are tempered. See docs/guarantees.md.
        for k in range(n):
            scaled = regrets[k] / new
            experts.scaled_variance[k] = (experts.scaled_variance[k] + scaled * scaled) * rescale
            for j in range(learners.sizes.n_etas):
                gain = math.log1p(learners.etas[j] * scaled)
                learners.wealth[j * n + k] = (learners.wealth[j * n + k] + gain) * rescale
    else:
        # A round that raises the range is clipped to the old one: r·old/new, in units of `new`.
        unit = min(rescale, 1.0) / new
        for k in range(n):
            kept = (1 - forgetting * confidence[k]) * rescale
            _add(experts, k, regrets[k] * unit, kept, kept * rescale)
    return True


@step
def _add(experts: PerExpert, k: int, regret: float, kept: float, kept_square: float) -> None:
    experts.scaled_regret[k] = experts.scaled_regret[k] * kept + regret
    variance = experts.scaled_variance[k] * kept_square + regret * regret
    experts.scaled_variance[k] = min(variance, _LARGEST_VARIANCE)
