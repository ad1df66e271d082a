"""Weights for predicting many rows: the average over time of those that were played.

The latest weights suit the next row, and follow the last few outcomes. Their average is the usual
way from an online learner to a fixed predictor.
"""

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, routine
from sqensemble._support._views import after
from sqensemble.mixing.stream._state import State
from sqensemble.rules._record import shortfall
from sqensemble.rules._state import experts_of

_STRAYED = 2.0
_LEAST = 1e-100  # of the prior, so that no weight is ever zero


@routine
def average_weights(state: State, weight: float) -> None:
    """Take in the blender's present weights. A round counts as the cube of its number."""
    learners, steady, blender = state.learners, state.standing.steady, state.options.top - 1
    rate, n = 4 * weight / (state.tally.mass + 3 * weight), state.options.n_experts
    blend = after(learners.experts.weight, learners.rules[blender].first)
    state.tally.held = 0.0
    for k in range(n):
        steady[k] *= 1 - rate
    for m in range(blender):
        weights, share = after(learners.experts.weight, learners.rules[m].first), rate * blend[m]
        for k in range(n):
            steady[k] += share * weights[k]


def has_strayed(state: State, weights: Floats) -> NDArray[np.bool_]:
    """Mark the series whose weights lie on experts with a far worse record than the average's."""
    steady, everyone = state.standing.steady, np.s_[:, : state.options.n_experts]
    learners = state.learners._replace(
        totals=state.learners.totals.T[..., None]
    )  # a learner's are a column
    records = shortfall(learners, state.options.record, everyone, 1.0)  # type: ignore[arg-type]
    ours, average = (weights * records).sum(axis=1), (steady * records).sum(axis=1)
    return np.asarray(ours * steady.sum(axis=1) > _STRAYED * average)


def hold_steady(state: State) -> None:
    """Let each series' blender play the average, until the next outcome brings new weights."""
    options, steady = state.options, state.standing.steady
    state.tally.held = 1.0
    for m in range(options.top - 1):
        if m != options.plain:  # its weights are the theorem's
            experts = experts_of(state.learners, m)
            experts.weight[:] = steady / steady.sum(axis=1, keepdims=True) + _LEAST * experts.prior
    blend = experts_of(state.learners, options.top - 1).weight
    blend[:, options.plain] = 0
    blend[:] = blend / blend.sum(axis=1, keepdims=True)
    if options.n_biases:  # the first has the longest memory
        shifts = state.biases.shift
        shifts[:] = np.tile(shifts[:, : options.n_debiased], options.n_biases // options.n_debiased)
