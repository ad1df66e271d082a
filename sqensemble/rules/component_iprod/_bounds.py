"""The grid of learning rates, and the regret bounds that it gives, for losses in [−1, 1]."""

import math

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble.rules.component_iprod._bayes import divergence
from sqensemble.rules.component_iprod._layout import Components

# The lemma's best rate is √(complexity/V), which is above 1/√T since V ≤ K·T. So 2⁻¹⁶ is small
# enough for 4e9 rounds, and every further rate would cost a projection a round.
_DEPTH_WITHOUT_HORIZON = 16


def grid(horizon: int | None) -> Floats:
    """Return two rows: the rates η = 2⁻ⁱ, and their prior γ(η).

    With a horizon T, γ is uniform on i = 1, …, ⌈1 + log₂ T⌉. Without one it is 1/(i·(i + 1)),
    which sums to 1 over all i: a short stream then pays nothing for the rates a long one needs.
    """
    depth = _DEPTH_WITHOUT_HORIZON if horizon is None else 1 + (horizon - 1).bit_length()
    i = np.arange(1.0, depth + 1)
    gamma = 1 / (i * (i + 1)) if horizon is None else np.ones(depth)
    return np.array([0.5**i, gamma / gamma.sum()])


@step
def against(n: int, sums: Floats, v: Floats) -> float:
    """Return the regret or the variance against a usage, from those against each side."""
    total = 0.0
    for k in range(n):
        total += sums[2 * k] * (1.0 - v[k]) + sums[2 * k + 1] * v[k]
    return total


@step
def bound_against(learner: Components, v: Floats) -> float:
    """Return the theorem's bound up to the horizon, and the lemma's past it or without one."""
    sizes, n = learner.sizes, learner.sizes.n_experts
    variance = against(n, learner.variance, v)
    distance = divergence(n, v, learner.prior)
    if sizes.horizon and learner.totals.rounds <= sizes.horizon:
        tuning = math.log(sizes.depth)
        root = math.sqrt(variance * (distance + n * tuning))
        bound = 4 / math.sqrt(3) * root + 4 * distance + n * max(4 * tuning, 1.0)
    else:  # solve η·R − η²·V ≤ Δ₂(v‖π) − K·ln γ(η) for R, at the best η of the grid
        bound = math.inf
        for i in range(sizes.depth):
            eta = learner.etas[i]
            bound = min(bound, eta * variance + (distance - n * math.log(learner.gamma[i])) / eta)
    clipping = 0 if sizes.loss_range else n
    return (bound + clipping) * learner.totals.range
