"""The grid of learning rates, and the regret bounds that it gives, for losses in [−1, 1]."""

import math

import numpy as np

from sqensemble._support._compile import Floats

# The lemma's best rate is √(complexity/V), which is above 1/√T since V ≤ K·T. So 2⁻¹⁶ is small
# enough for 4e9 rounds, and every further rate would cost a projection a round.
_DEPTH_WITHOUT_HORIZON = 16


def grid(horizon: int | None) -> Floats:
    """Return two rows: the rates η = 2⁻ⁱ, and their prior γ(η).

    With a horizon T, γ is uniform on i = 1, …, ⌈1 + log₂ T⌉. Without one it is 1/(i·(i + 1)),
    which sums to 1 over all i: a short stream then pays nothing for the rates a long one needs.
    """
    depth = _DEPTH_WITHOUT_HORIZON if horizon is None else 1 + (horizon - 1).bit_length()
    i = np.arange(1.0, depth + 1)
    gamma = 1 / (i * (i + 1)) if horizon is None else np.ones(depth)
    return np.array([0.5**i, gamma / gamma.sum()])


def lemma_bound(variance: float, divergence: float, size: int, rates: Floats) -> float:
    """Solve η·R − η²·V ≤ Δ₂(v‖π) − K·ln γ(η) for R, at the best η of the grid."""
    etas, gamma = rates
    return float(np.min(etas * variance + (divergence - size * np.log(gamma)) / etas))


def theorem_bound(variance: float, divergence: float, size: int, rates: Floats) -> float:
    """Return the theorem's bound, which holds up to the horizon that the grid was made for."""
    tuning = math.log(rates.shape[1])
    root = math.sqrt(variance * (divergence + size * tuning))
    return 4 / math.sqrt(3) * root + 4 * divergence + size * max(4 * tuning, 1.0)
