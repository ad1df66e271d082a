"""What `debias=True` adds to a candidate's weighted mean: a constant that is learned online."""

import math

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct
from sqensemble.mixing._constants._stream import BIAS_GLITCH, BIAS_STEP_MEMORY, OPEN_MIND
from sqensemble.mixing.stream._state import State
from sqensemble.mixing.stream._workspace import Workspace
from sqensemble.rules._state import experts_of


@step
def learn_biases(state: State, workspace: Workspace, m: int, y: Floats) -> None:
    """Update candidate m's constant for each output."""
    candidate, n_rounds = state.candidates[m], state.tally.n_rounds
    for d in range(state.options.n_debiased):
        bias = state.biases[candidate.biases + d]
        own = d * workspace.width + workspace.cursor.now + m
        error, slope = workspace.values[own] - y[d], workspace.slopes[own]
        if not state.options.is_default:
            _take_step(bias, candidate.bias_memory, n_rounds, error, slope)
        elif n_rounds < 2:
            _start_carefully(bias, n_rounds, error, slope)
        else:
            _take_step(bias, candidate.bias_memory, n_rounds - 1, error, slope)


@step
def _start_carefully(bias: Struct, n_rounds: float, error: float, slope: float) -> None:
    """Take a single step for the first two outcomes, by the smaller error. One may be mistyped."""
    if n_rounds == 0 or abs(error) < bias.error:
        bias.error = abs(error)
        bias.slope = abs(slope)
    if n_rounds == 1 and slope != 0:
        bias.shift = -math.copysign(bias.error, slope)


@step
def _take_step(bias: Struct, memory: float, n_steps: float, error: float, slope: float) -> None:
    """Step down the loss's slope, scaled so that a usual slope moves it by a usual error.

    Under squared loss that is the running mean of the errors, and under pinball loss it finds their
    quantile.
    """
    largest = BIAS_GLITCH * bias.error
    if abs(error) > largest > 0:
        slope = slope * largest / abs(error)
        error = largest
    stride = 0.0
    if bias.slope > 0:
        stride = bias.error / bias.slope
    elif slope != 0:
        stride = abs(error / slope)
    bias.shift -= stride * slope / min(n_steps + 1, memory)
    bias.error += (abs(error) - bias.error) / min(n_steps + 1, BIAS_STEP_MEMORY)
    bias.slope += (abs(slope) - bias.slope) / min(n_steps + 1, BIAS_STEP_MEMORY)


def keep_correction(old: State, new: State) -> None:
    """Let a blender that starts again correct as much as it did. A newcomer removes no bias."""
    blender = new.options.blender
    corrects = new.candidates.bias_memory[:blender] > 0
    prior = experts_of(new.learners, blender).prior
    weight = experts_of(old.learners, blender).weight
    share = weight[..., corrects].sum(axis=-1, keepdims=True)
    share = np.clip(share, OPEN_MIND, 1 - OPEN_MIND)
    for group, mass in [(corrects, share), (~corrects, 1 - share)]:
        prior[..., group] *= mass / prior[..., group].sum(axis=-1, keepdims=True)
