"""One round of Squint or iProd: instantaneous regrets in, statistics updated."""

import math

from sqensemble._support._compile import Extended, Floats, step
from sqensemble.rules._bank import (
    BOLDNESS,
    DECLARED_RANGE,
    ETAS,
    FIRST_RANGE,
    FORGETTING,
    IPROD,
    KIND,
    OWN_RANGE,
    RANGE,
    RANGE_FLOOR,
    REGRET,
    ROUNDS,
    SCALED_REGRET,
    SCALED_VARIANCE,
    VARIANCE,
    WEALTH,
    Bank,
)

GROWTH = 4.0  # of a bold learner's range in one round, so that one glitch does not freeze it
_SMALLEST_RANGE = 1e-300
_LARGEST_VARIANCE = 1e100  # V/B² grows while a forgotten range shrinks


@step
def average(weights: Floats, confidence: Floats, values: Floats, origin: float) -> float:
    """Average the values under weight times confidence. Sleepers' values must be finite.

    The sum is taken around `origin`. With `origin_of(low, high)`, tied values average to exactly
    themselves, so rounding error is never mistaken for regret and made the learned range.
    """
    mass = total = 0.0
    for k in range(len(values)):
        share = weights[k] * confidence[k]
        mass += share
        total += share * (values[k] - origin)
    return origin + total / mass


@step
def origin_of(low: float, high: float) -> float:
    """Return the point of [low, high] that is nearest to zero."""
    return min(max(low, 0.0), high)


@step
def absorb(
    bank: Bank, m: int, regrets: Floats, confidence: Floats, typical: float, extended: Extended
) -> bool:
    """Add a round to learner `m`, and say whether it changed anything.

    The regrets are already multiplied by the confidences. A bold learner's first range grows from
    `typical`, if that is positive, as later ones grow from the range before.
    """
    spec, table, totals = bank
    largest = 0.0
    for k in range(len(regrets)):
        largest = max(largest, abs(regrets[k]))
    if largest < _SMALLEST_RANGE:
        return False
    for k in range(len(regrets)):
        table[REGRET, m, k] += regrets[k]
        table[VARIANCE, m, k] += regrets[k] * regrets[k]

    forgetting, old = spec[m, FORGETTING], totals[m, RANGE]
    bold = spec[m, BOLDNESS] > 0
    limit = GROWTH * (old or typical)
    limited = min(largest, limit) if bold and limit > _SMALLEST_RANGE else largest
    new = spec[m, DECLARED_RANGE] or max(old * (1 - forgetting), limited)
    totals[m, RANGE] = new
    totals[m, ROUNDS] += 1
    if old == 0:
        totals[m, FIRST_RANGE] = new

    if bold:
        shrink, floor = limited / largest, new * spec[m, RANGE_FLOOR]
        for k in range(len(regrets)):
            regret, own = regrets[k] * shrink, table[OWN_RANGE, m, k]
            decay = 1 - forgetting * confidence[k]  # a sleeper forgets nothing
            widened = max(own * decay, abs(regret), floor)
            table[OWN_RANGE, m, k] = widened if (own > 0) | (regret != 0) else 0.0
            unit = 1 / widened
            kept = decay * own * unit
            _add(table, m, k, regret * unit, kept, kept * own * unit)
        return True
    # A round that raises the range is clipped to the old one: r·old/new, in units of `new`.
    rescale = old / new
    unit = min(rescale, 1.0) / new
    if extended is not None and spec[m, KIND] == IPROD:
        # Products cannot be rescaled, so they are tempered. See docs/guarantees.md.
        for k in range(len(regrets)):
            scaled = regrets[k] / new
            table[SCALED_VARIANCE, m, k] = (table[SCALED_VARIANCE, m, k] + scaled**2) * rescale
            for j in range(spec.shape[1] - ETAS):
                gain = math.log1p(spec[m, ETAS + j] * scaled)
                table[WEALTH + j, m, k] = (table[WEALTH + j, m, k] + gain) * rescale
        return True
    for k in range(len(regrets)):
        kept = (1 - forgetting * confidence[k]) * rescale
        _add(table, m, k, regrets[k] * unit, kept, kept * rescale)
    return True


@step
def _add(table: Floats, m: int, k: int, regret: float, kept: float, kept_square: float) -> None:
    table[SCALED_REGRET, m, k] = table[SCALED_REGRET, m, k] * kept + regret
    variance = table[SCALED_VARIANCE, m, k] * kept_square + regret * regret
    table[SCALED_VARIANCE, m, k] = min(variance, _LARGEST_VARIANCE)
