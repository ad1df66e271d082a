"""Weights by record: a power of the ratio of a reference's recent loss to the expert's own.

Experts whose losses are alike get alike weights, however one-sided the differences were. That makes
it safe with a handful of outcomes that err together. It has no theorem.
"""

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble._support._sums import extremes
from sqensemble._support._views import after
from sqensemble.rules._state import Learners, losses_of

_LEAST_RATIO = 1e-6  # of the best shortfall to another, so that no weight underflows to zero
_TINY = 1e-290


@step
def add_losses(
    learners: Learners, m: int, losses: Floats, awake: Floats, reference: float, usual: float
) -> None:
    """Add a round to learner `m`'s records. A sleeper's loss is zero, and it forgets nothing.

    `reference` is the loss that the experts are compared with, and `usual` that of a usual round.
    """
    rule = learners.rules[m]
    sums = after(learners.losses, rule.first_record)
    for k in range(rule.n_experts):
        kept = 1 - rule.forgetting * awake[k]
        sums.own[k] = kept * sums.own[k] + losses[k]
        sums.reference[k] = kept * sums.reference[k] + awake[k] * reference
    learners.usual_loss[m] = usual


@step
def shortfall(own: float, reference: float, tied: float) -> float:
    """Return an expert's loss over the reference's, as if both had also lost `tied`."""
    return (own + tied + _TINY) / (reference + tied + _TINY)


def rebase(learners: Learners, m: int, largest_factor: float) -> None:
    """After an expert has left, let the middle one of the rest be no worse than the reference.

    Otherwise all that trailed a champion would trail a newcomer, which ties with the reference.
    """
    own, reference = losses_of(learners, m)
    ratios = np.ma.masked_array(own, reference <= 0) / reference
    middle = np.ma.median(ratios, axis=-1, keepdims=True).filled(1.0)
    reference *= middle.clip(1.0, largest_factor)


@step
def weigh_by_record(learners: Learners, m: int, out: Floats) -> None:
    """Write prior·(best shortfall / own shortfall) ** boldness, which must be a power of two."""
    rule = learners.rules[m]
    n = rule.n_experts
    prior = after(learners.experts.prior, rule.first)
    sums = after(learners.losses, rule.first_record)
    tied = rule.caution * learners.usual_loss[m]
    for k in range(n):
        out[k] = max(shortfall(sums.own[k], sums.reference[k], tied), _TINY)
    best = min(extremes(n, out, prior)[0], 1 / _TINY)
    for k in range(n):
        out[k] = min(max(best / out[k], _LEAST_RATIO), 1.0)
    power = 1
    while power < rule.boldness:  # squaring is far quicker than a general power
        power *= 2
        for k in range(n):
            out[k] *= out[k]
    for k in range(n):
        out[k] *= prior[k]
