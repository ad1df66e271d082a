"""One round of Component iProd: Algorithm 1 of the paper."""

import math

import numpy as np

from sqensemble._support._compile import Floats, call, step
from sqensemble._support._views import after, take
from sqensemble.rules.component_iprod._bayes import posterior
from sqensemble.rules.component_iprod._layout import Components, components_of


@step
def advance(learner: Components, losses: Floats) -> int:
    """Learn from a loss per expert. Return zero, unless the hull's own code failed."""
    sizes, totals = learner.sizes, learner.totals
    peak = 0.0
    for k in range(sizes.n_experts):
        peak = max(peak, abs(losses[k]))
    if peak == 0:
        return 0
    scale = sizes.loss_range or max(totals.range, peak)
    # A round that raises the range from B to B′ is shrunk by B/B′ to fit the old range, and then
    # taken in units of B. Together that divides the losses by B′.
    _learn(learner, losses, scale, totals.range / scale)
    totals.range = scale
    totals.rounds += 1
    failed = call(sizes.project, (learner.hull, sizes.depth, learner.logits, learner.room))
    mix(learner)
    return failed


@step
def mix(learner: Components) -> None:
    """Line 4: fill in each rate's usage, and their mean under the weights η·γ(η)·e^wealth."""
    n, weights = learner.sizes.n_experts, learner.weights
    top = -math.inf
    for i in range(learner.sizes.depth):
        top = max(top, learner.wealth[i])
    for k in range(n):
        weights[k] = 0.0
    total = 0.0
    for i in range(learner.sizes.depth):
        share = learner.etas[i] * learner.gamma[i] * math.exp(learner.wealth[i] - top)
        total += share
        for k in range(n):
            usage = 1.0 / (1.0 + np.exp(-learner.logits[i * n + k]))
            learner.usages[i * n + k] = usage
            weights[k] += share * usage
    for k in range(n):
        weights[k] = min(weights[k] / total, 1.0)


@step
def _learn(learner: Components, losses: Floats, scale: float, keep: float) -> None:
    """Lines 8 and 9, for losses over `scale`; then temper by `keep`, the old range over the new."""
    n, weights = learner.sizes.n_experts, learner.weights
    chosen, left_out = take(float, learner.room, n)
    for i in range(learner.sizes.depth):
        eta = learner.etas[i]
        logits = after(learner.logits, i * n)
        for k in range(n):
            loss = losses[k] / scale
            left_out[k] = 1.0 + eta * weights[k] * loss  # 1 + η·r⁰
            chosen[k] = 1.0 + eta * (weights[k] - 1.0) * loss  # 1 + η·r¹
        mix_loss = posterior(n, logits, after(learner.usages, i * n), chosen, left_out)
        learner.wealth[i] = keep * (learner.wealth[i] - mix_loss / n)
        if keep < 1.0:
            for k in range(n):
                logits[k] = keep * logits[k] + (1.0 - keep) * learner.prior[k]
    for k in range(n):
        for side in range(2):  # against never choosing the expert, and against always choosing it
            j = 2 * k + side
            r = (weights[k] - side) * (losses[k] / scale)
            # The regret is only converted to the new units. The variance is tempered as the
            # wealth is, this round included, because the bound rests on what was learned from.
            learner.regret[j] = keep * learner.regret[j] + r
            learner.variance[j] = keep * (learner.variance[j] + r * r)


def run(spec: Floats, flat: Floats, n_rows: int, losses: Floats, played: Floats) -> int:
    """Work out the usage, and then play it and learn for each row of losses."""
    learner = components_of(spec, flat)
    n = learner.sizes.n_experts
    mix(learner)
    for t in range(n_rows):
        for k in range(n):
            played[t * n + k] = learner.weights[k]
        if advance(learner, after(losses, t * n)):
            return 1
    return 0
