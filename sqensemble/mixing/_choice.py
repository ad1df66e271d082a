"""Squint over a few candidate answers, each scored on what it really issued."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, routine, step
from sqensemble.mixing._constants._choice import CHOICE_BOLDNESS, CHOICE_MEMORY
from sqensemble.mixing._constants._correction import FITTED_SHARE
from sqensemble.rules._evidence import evidence, exp_down

PLAIN, CORRECTED = 0, 1  # the first two candidates: the combiner's answer, and the stage's own

_TINY = 1e-100  # the least V, since the evidence divides by its root


class Choice(NamedTuple):
    """An entry per candidate."""

    prior: Floats
    weight: Floats
    regret: Floats  # R
    variance: Floats  # V


def start_choice(choice: Choice, prior: Sequence[float] | Floats) -> None:
    """Forget all regrets, and play the prior."""
    choice.prior[...] = prior
    choice.weight[...] = prior
    choice.regret[...] = 0.0
    choice.variance[...] = 0.0


def fitted_prior(prior: Sequence[float]) -> Floats:
    """Return the prior for a correction that has been fitted already."""
    fitted = (1 - FITTED_SHARE) * np.array(prior)
    fitted[CORRECTED] += FITTED_SHARE
    return fitted


@step
def blend(choice: Choice, n: int, values: Floats) -> float:
    """Return the weighted mean of the candidates' values. If they agree, it is exactly theirs."""
    change = 0.0
    for k in range(n):
        change += choice.weight[k] * (values[k] - values[PLAIN])
    return values[PLAIN] + change


@routine
def learn_choice(
    choice: Choice, n: int, losses: Floats, limit: float, share: float, room: Floats
) -> None:
    """Add the regrets r = w·ℓ − ℓ, and set each weight in proportion to prior × evidence.

    Losses are in units in which a usual one is about 1. If a regret is beyond the limit, all are
    shrunk until it is not. The round adds share·r to R and share·r² to V.
    `room` holds n floats.
    """
    mean_loss = blend(choice, n, losses)
    largest = limit
    for k in range(n):
        largest = max(largest, abs(mean_loss - losses[k]))
    shrink = limit / largest
    kept = 1 - 1 / CHOICE_MEMORY
    for k in range(n):
        regret = shrink * (mean_loss - losses[k])
        choice.regret[k] = kept * choice.regret[k] + share * regret
        choice.variance[k] = kept * choice.variance[k] + share * regret * regret

    # The evidence comes as factor·exp(exponent). Taking off the highest exponent avoids overflow.
    exponents = room
    highest = -np.inf
    for k in range(n):
        variance = max(choice.variance[k], _TINY)
        exponent, factor = evidence(CHOICE_BOLDNESS * choice.regret[k], CHOICE_BOLDNESS * variance)
        exponents[k] = exponent
        choice.weight[k] = choice.prior[k] * factor
        highest = max(highest, exponent)
    total = 0.0
    for k in range(n):
        choice.weight[k] *= exp_down(exponents[k] - highest)
        total += choice.weight[k]
    for k in range(n):
        choice.weight[k] /= total
