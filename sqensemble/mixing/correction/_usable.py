"""Which rounds the corrections learn from, and how much each counts.

A sample weight is read relative to the mean of the weights, so their unit plays no part.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, fields
from sqensemble.mixing._constants._correction import MISTYPED
from sqensemble.mixing._rounds import Rounds

SEEN = fields(n_rounds=float, mean_weight=float)  # of the rounds that were learned from


@step
def can_learn(n_outputs: int, outcome: Floats, weight: float) -> bool:
    """Say whether a round has a weight and all of its outcome."""
    for d in range(n_outputs):
        if math.isnan(outcome[d]):
            return False
    return weight > 0


@step
def count_round(seen: Struct, weight: float) -> float:
    """Count a round, and return its weight relative to the mean so far."""
    seen.n_rounds += 1
    seen.mean_weight += (weight - seen.mean_weight) / seen.n_rounds
    return weight / seen.mean_weight


def rounds_to_fit(rounds: Rounds, is_usable: ArrayLike) -> Rounds:
    """Return the usable rounds that have a weight and an outcome, each with its weight."""
    weights = rounds.weights if len(rounds.weights) else np.ones(len(rounds.outcomes))
    kept = np.asarray(is_usable) & (weights > 0) & ~np.isnan(rounds.outcomes).any(axis=1)
    columns = {name: column for name, column in vars(rounds).items() if len(column)}
    return Rounds(**columns | {"weights": weights})[kept]


def without_mistyped(rounds: Rounds, guesses: Floats) -> Rounds:
    """Leave out the rounds whose outcome is absurdly far from a guess at it."""
    sizes = np.abs(guesses - rounds.outcomes)
    limits = MISTYPED * np.quantile(sizes, 0.99, axis=0, method="lower")
    return rounds_to_fit(rounds, ((sizes <= limits) | (limits == 0)).all(axis=1))
