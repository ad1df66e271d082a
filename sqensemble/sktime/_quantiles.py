"""Quantiles at any level, from the ends of the few intervals that are tracked."""

import numpy as np
from scipy import special

from sqensemble._support._compile import Floats
from sqensemble.mixing._rounds import Rounds

PERCENTS = [50, 80, 90, 95]
_OUTER = special.ndtri(0.5 + np.array(PERCENTS) / 200)
_SCORES = np.concatenate([-_OUTER[::-1], [0], _OUTER])


def quantiles_of(issued: Rounds, levels: Floats) -> Floats:
    """Return a row per round and a column per level, interpolated in the normal scores."""
    scores = special.ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
    beyond = np.maximum(np.abs(scores) / _SCORES[-1], 1)  # the tails go on as a normal's do
    rows = []
    for point, ends in zip(issued.predictions[:, 0], issued.ends[:, 0], strict=True):
        arms = np.insert(ends - point, len(PERCENTS), 0.0)
        quantiles = point + np.interp(scores, _SCORES, arms) * beyond
        # The ends stop at zero for a series that is never negative, and so must the tails.
        rows.append(np.maximum(quantiles, 0.0) if ends[0] == 0 else quantiles)
    return np.array(rows)
