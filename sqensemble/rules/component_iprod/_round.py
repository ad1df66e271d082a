"""One round of Component iProd (Algorithm 1 of the paper), but for the projection."""

import math

from sqensemble._support._compile import Floats, kernel
from sqensemble.rules.component_iprod._bayes import posterior


@kernel
def mix(rates: Floats, logits: Floats, wealth: Floats, usages: Floats, weights: Floats) -> None:
    """Line 4: fill in each rate's usage, and their mean under the weights η·γ(η)·e^wealth."""
    top = wealth.max()
    total = 0.0
    weights[:] = 0.0
    for i in range(len(wealth)):
        share = rates[0, i] * rates[1, i] * math.exp(wealth[i] - top)
        total += share
        for k in range(len(weights)):
            usages[i, k] = 1.0 / (1.0 + math.exp(-logits[i, k]))
            weights[k] += share * usages[i, k]
    for k in range(len(weights)):
        weights[k] = min(weights[k] / total, 1.0)


@kernel
def learn(
    rates: Floats,
    prior: Floats,
    logits: Floats,
    wealth: Floats,
    sums: Floats,
    usages: Floats,
    weights: Floats,
    losses: Floats,
    keep: float,
    scratch: Floats,
) -> None:
    """Lines 8 and 9, for losses in [−1, 1]; then temper by `keep`, the old range over the new.

    sums[0, k, b] and sums[1, k, b] gather the regret and the variance of side b of component k.
    """
    size, etas = len(weights), rates[0]
    chosen, left_out = scratch[0], scratch[1]
    for i in range(len(etas)):
        for k in range(size):
            left_out[k] = 1.0 + etas[i] * weights[k] * losses[k]  # 1 + η·r⁰
            chosen[k] = 1.0 + etas[i] * (weights[k] - 1.0) * losses[k]  # 1 + η·r¹
        wealth[i] = keep * (wealth[i] - posterior(logits[i], usages[i], chosen, left_out) / size)
        if keep < 1.0:
            for k in range(size):
                logits[i, k] = keep * logits[i, k] + (1.0 - keep) * prior[k]
    for k in range(size):
        for side in range(2):
            r = (weights[k] - side) * losses[k]
            # The regret is the true one. The variance is of what was learned from.
            sums[0, k, side] = keep * sums[0, k, side] + r
            sums[1, k, side] = keep * (sums[1, k, side] + r * r)
