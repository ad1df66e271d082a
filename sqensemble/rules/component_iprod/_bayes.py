"""Component Bayes: K two-expert games under the mix loss, coupled by a projection.

Each row of `logits` is one instance, and holds ln(u/(1 − u)) of its usage u. A usage that has
lost for a million rounds is 0 in floating point, but its logit can still come back.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, logsumexp

from sqensemble._support._compile import Floats, step
from sqensemble.concepts._hull import Hull

# Stands in for a prior of exactly 0 or 1, whose infinite logit no projection could move.
_SUREST = 700.0
# Logarithms are slow, so one is taken of this many factors in [½, 3/2], which cannot underflow.
_FACTORS_PER_LOG = 512


def prior_logits(hull: Hull, prior: Floats | None) -> Floats:
    """Return the logits of a prior vector, or else those of the usage with the most entropy."""
    if prior is None:
        logits = np.zeros((1, hull.size))
        hull.project(logits)
        return logits[0]
    with np.errstate(divide="ignore"):
        return np.clip(np.log(prior) - np.log1p(-prior), -_SUREST, _SUREST)


@step
def divergence(n: int, v: Floats, logits: Floats) -> float:
    """Return the binary relative entropy Δ₂(v‖u), which bounds the mix loss regret against v."""
    total = 0.0
    for k in range(n):
        tail = math.log1p(math.exp(-abs(logits[k])))  # ln u = min(logit, 0) − tail
        if v[k] > 0:
            total += v[k] * (math.log(v[k]) + tail - min(logits[k], 0.0))
        if v[k] < 1:
            total += (1 - v[k]) * (math.log(1 - v[k]) + tail + max(logits[k], 0.0))
    return max(total, 0.0)


def carry_over(logits: Floats, kept: NDArray[np.intp]) -> Floats:
    """Rearrange the components. A position of −1 gets the mean usage of those that are kept."""
    stayers = logits[..., kept[kept >= 0]] if (kept >= 0).any() else logits
    chosen, left_out = (logsumexp(log_expit(x), -1, keepdims=True) for x in (stayers, -stayers))
    return np.ascontiguousarray(np.where(kept < 0, chosen - left_out, logits[..., kept]))


@step
def posterior(n: int, logits: Floats, usage: Floats, chosen: Floats, left_out: Floats) -> float:
    """Apply Bayes' rule to each component of one instance, and return the mix loss.

    `chosen` and `left_out` are the likelihoods e^−x of a component's two sides, in [½, 3/2].
    The result is yet to be projected.
    """
    mix_loss, evidence = 0.0, 1.0
    for k in range(n):
        logits[k] += math.log(chosen[k] / left_out[k])
        evidence *= left_out[k] + usage[k] * (chosen[k] - left_out[k])
        if (k + 1) % _FACTORS_PER_LOG == 0:
            mix_loss -= math.log(evidence)
            evidence = 1.0
    return mix_loss - math.log(evidence)
