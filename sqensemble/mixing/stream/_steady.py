"""Weights for predicting many rows: the average over time of those that were played.

The latest weights suit the next row, and follow the last few outcomes. Their average is the usual
way from an online learner to a fixed predictor. Weights that were fitted elsewhere are held in the
same way. Both last until the next outcome.
"""

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, routine
from sqensemble._support._views import after
from sqensemble.mixing._constants._stream import OPEN_MIND, STEADY_POWER, STRAYED
from sqensemble.mixing.stream._state import State
from sqensemble.rules._record import shortfall
from sqensemble.rules._state import experts_of, losses_of, start

_LEAST = 1e-100  # of the prior, so that somebody is left whoever falls asleep


@routine
def average_weights(state: State, weight: float) -> None:
    """Take in the blender's present weights. A median has none, and is left out."""
    learners, steady, blender = state.learners, state.standing.steady, state.options.blender
    state.tally.held = state.tally.given = 0.0
    blend = after(learners.experts.weight, learners.rules[blender].first)
    mass = 0.0
    for m in range(blender):
        if not state.candidates[m].is_median:
            mass += blend[m]
    # With the rate (p + 1)/(t + p), round t counts about as t to the power p.
    rate = (STEADY_POWER + 1) * weight / (state.tally.mass + STEADY_POWER * weight)
    for k in range(state.options.n_experts):
        steady[k] *= 1 - rate
    for m in range(blender):
        rule = learners.rules[m]
        weights, share = after(learners.experts.weight, rule.first), rate * blend[m] / mass
        for k in range(rule.n_experts):
            steady[k] += share * weights[k]


def has_strayed(state: State, weights: Floats) -> NDArray[np.bool_]:
    """Mark the series whose weights lie on experts with a far worse record than the average's."""
    steady = state.standing.steady
    own, reference = losses_of(state.learners, 0)
    one_tie = state.learners.usual_loss[:, :1]
    shortfalls = shortfall(own, reference, one_tie)  # type: ignore[arg-type]
    latest, average = (weights * shortfalls).sum(axis=1), (steady * shortfalls).sum(axis=1)
    return np.asarray(latest * steady.sum(axis=1) > STRAYED * average)


def hold_steady(state: State) -> None:
    """Let each series' blender play `standing.steady`, until the next outcome."""
    options, steady = state.options, state.standing.steady
    state.tally.held = 1.0
    blend = experts_of(state.learners, options.blender).weight
    for m in range(options.blender):
        if m == options.plain or state.candidates[m].is_median:
            blend[:, m] = 0  # the plain Squint's weights are the theorem's, and stay as they are
        else:
            experts = experts_of(state.learners, m)
            experts.weight[:] = steady / steady.sum(axis=1, keepdims=True) + _LEAST * experts.prior
    blend[:] = blend / blend.sum(axis=1, keepdims=True)
    if options.n_biases:  # all take the first constant, which has the longest memory
        shifts = state.biases.shift
        shifts[:] = np.tile(shifts[:, : options.n_debiased], options.n_biases // options.n_debiased)


def hold_weights(state: State, weights: Floats, heir: int) -> None:
    """Let each series play exactly these weights, until the next outcome.

    Candidate `heir`, a Squint over the experts, starts again from them, and the blender from it.
    """
    options, learners = state.options, state.learners
    prior = experts_of(learners, options.plain).prior
    start(learners, heir, (1 - OPEN_MIND) * weights + OPEN_MIND * prior)
    blender = experts_of(learners, options.blender)
    only_heir = np.eye(options.blender)[heir]
    start(learners, options.blender, (1 - OPEN_MIND) * only_heir + OPEN_MIND * blender.prior)

    state.standing.steady[:] = weights
    state.standing.trust[:] = 1.0
    state.tally.given = 1.0
    hold_steady(state)
    blender.weight[:] = only_heir
    blend = options.n_experts + (options.referee or options.blender)
    top = experts_of(learners, options.top)
    top.weight[:] = 0.0
    top.weight[:, blend - state.candidates[options.top].inputs] = 1.0
