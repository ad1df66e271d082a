"""What `debias=True` adds to a candidate's weighted mean: a constant that is learned online."""

import numpy as np

from sqensemble._support._compile import step
from sqensemble._support._views import Struct
from sqensemble.mixing.stream._state import State
from sqensemble.rules._state import experts_of

_GLITCH = 8.0  # usual errors: the most that one round counts for
_USUAL = 32  # rounds, over which the usual error and slope are averaged


@step
def learn_bias(bias: Struct, memory: float, n_rounds: float, error: float, slope: float) -> None:
    """Step down the loss's slope, scaled so that a usual slope moves it by a usual error.

    Under squared loss that is the running mean of the errors, and under pinball loss it finds their
    quantile.
    """
    if abs(error) > _GLITCH * bias.error > 0:
        error, slope = _GLITCH * bias.error, slope * _GLITCH * bias.error / abs(error)
    stride = bias.error / bias.slope if bias.slope > 0 else abs(error / slope) if slope else 0.0
    bias.shift -= stride * slope / min(n_rounds + 1, memory)
    bias.error += (abs(error) - bias.error) / min(n_rounds + 1, _USUAL)
    bias.slope += (abs(slope) - bias.slope) / min(n_rounds + 1, _USUAL)


def keep_correction(old: State, new: State) -> None:
    """Let a blender that starts again correct as much as it did. A newcomer removes no bias."""
    blender = new.options.top - 1
    corrects = new.candidates.bias_memory[:blender] > 0
    prior, weight = (
        experts_of(new.learners, blender).prior,
        experts_of(old.learners, blender).weight,
    )
    share = np.clip(weight[..., corrects].sum(axis=-1, keepdims=True), 0.05, 0.99)
    for group, mass in [(corrects, share), (~corrects, 1 - share)]:
        prior[..., group] *= mass / prior[..., group].sum(axis=-1, keepdims=True)
