"""Weights by record: a power of the ratio of a reference's recent loss to the expert's own.

Experts whose losses are alike get alike weights, however one-sided the differences were. That makes
it safe with a handful of outcomes that err together. It has no theorem.
"""

from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble._support._sums import extremes
from sqensemble._support._views import after
from sqensemble.rules._state import Learners, experts_of

_WORST = 100.0  # times the reference: the most that one round can count against an expert
_LEAST_MERIT = 1e-6  # of the best's, so that no weight is ever zero
_TINY = 1e-290


class Losses(NamedTuple):
    """Fading sums over the rounds in which each expert was awake."""

    own: Floats
    reference: Floats


@step
def losses_of(learners: Learners, m: int) -> Losses:
    """A record needs no R and V, and keeps its sums in their place."""
    experts = after(learners.experts, learners.rules[m].first)
    return Losses(experts.scaled_regret, experts.scaled_variance)


@step
def add_losses(
    learners: Learners,
    m: int,
    losses: Floats,
    awake: Floats,
    unit: float,
    reference: float,
    usual: float,
) -> None:
    """Add a round to record `m`. The losses are zero for sleepers, and count `unit` times.

    `usual` is the loss of a usual round, already in those units.
    """
    reference *= unit
    rule, sums, most = learners.rules[m], losses_of(learners, m), _WORST * max(reference, usual)
    for k in range(rule.n_experts):
        own, kept = min(unit * losses[k], most), 1 - rule.forgetting * awake[k]
        sums.own[k] = kept * sums.own[k] + own
        sums.reference[k] = kept * sums.reference[k] + awake[k] * reference
    learners.totals[m].range = usual


@step
def shortfall(learners: Learners, m: int, k: int, n_ties: float) -> float:
    """Return an expert's loss over the reference's, as if they had also tied in some rounds."""
    sums, tied = losses_of(learners, m), n_ties * learners.totals[m].range + _TINY
    return (sums.own[k] + tied) / (sums.reference[k] + tied)


def rebase(learners: Learners, m: int) -> None:
    """After an expert has left, let the middle one of the rest be no worse than the reference.

    Otherwise all that trailed a champion would trail a newcomer, which ties with the reference.
    """
    experts = experts_of(learners, m)
    own, reference = experts.scaled_regret, experts.scaled_variance
    ratios = np.ma.masked_array(own, reference <= 0) / reference
    reference *= np.ma.median(ratios, axis=-1, keepdims=True).filled(1.0).clip(1.0, _WORST)


@step
def weigh_by_record(learners: Learners, m: int, out: Floats) -> None:
    """Write the weights, not normalized. The power is the boldness, itself a power of two."""
    rule = learners.rules[m]
    prior, n, power = after(learners.experts.prior, rule.first), rule.n_experts, 1
    for k in range(n):
        out[k] = max(shortfall(learners, m, k, rule.caution), _TINY)
    best = min(extremes(n, out, prior)[0], 1 / _TINY)
    for k in range(n):
        out[k] = min(max(best / out[k], _LEAST_MERIT), 1.0)
    while power < rule.boldness:
        power *= 2
        for k in range(n):
            out[k] *= out[k]
    for k in range(n):
        out[k] *= prior[k]
