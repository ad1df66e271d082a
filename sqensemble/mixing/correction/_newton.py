"""Online Newton steps, for coefficients θ that start at zero with the covariance S = I.

For a gradient g in a round of weight w, with c = CURVATURE:

    u = S·g,   k = w / (1 + c·w·g·u),   θ ← θ − k·u,   S ← (1 − DRIFT)·(S − c·k·u·uᵀ) + DRIFT·I.

Many coefficients keep only the diagonal of S.
"""

import numpy as np

from sqensemble._support._compile import Floats, Integers, reduction, routine, step
from sqensemble._support._views import after
from sqensemble.mixing._constants._correction import CURVATURE, DRIFT, MOST_DENSE


@step
def is_dense(n: int) -> bool:
    """Say whether n coefficients have a full covariance."""
    return n <= MOST_DENSE


@step
def covariance_size(n: int) -> int:
    """Count the floats in the covariance of n coefficients."""
    return n * n if is_dense(n) else n


@reduction
def dot(n: int, left: Floats, right: Floats) -> float:
    """Return the inner product of the first n entries."""
    total = 0.0
    for i in range(n):
        total += left[i] * right[i]
    return total


@routine
def newton_step(
    n: int, coefficients: Floats, covariance: Floats, gradient: Floats, weight: float, room: Floats
) -> None:
    """Update the coefficients and their covariance. `room` holds n floats."""
    direction = room
    if is_dense(n):
        for i in range(n):
            direction[i] = dot(n, after(covariance, i * n), gradient)
    else:
        for i in range(n):
            direction[i] = covariance[i] * gradient[i]

    gain = weight / (1 + CURVATURE * weight * dot(n, gradient, direction))
    for i in range(n):
        coefficients[i] -= gain * direction[i]

    shrink = CURVATURE * gain
    if is_dense(n):
        for i in range(n):
            row = after(covariance, i * n)
            factor = shrink * direction[i]
            for j in range(n):
                row[j] = (1 - DRIFT) * (row[j] - factor * direction[j])
            row[i] += DRIFT
    else:
        for i in range(n):
            covariance[i] = (1 - DRIFT) * (covariance[i] - shrink * direction[i] ** 2) + DRIFT


def covariance_after(gradients: Floats, weights: Floats) -> Floats:
    """Return the covariance (I + c·Σ w·g·gᵀ)⁻¹ for a gradient per row, flat as it is kept."""
    n = gradients.shape[1]
    if not is_dense(n):
        return 1 / (1 + CURVATURE * (weights @ gradients**2))
    precision = np.eye(n) + CURVATURE * (gradients.T * weights) @ gradients
    return np.asarray(np.linalg.inv(precision), float).ravel()


def rearranged_covariance(covariances: Floats, n_old: int, kept: Integers) -> Floats:
    """Return a covariance per series for other coefficients.

    `kept` has each one's old position, or −1 for a new one, which starts as all did.
    """
    is_new = kept < 0
    old_variances = covariances[:, :: n_old + 1] if is_dense(n_old) else covariances
    variances = np.where(is_new, 1.0, old_variances[:, kept])
    n = len(kept)
    if not is_dense(n):
        return variances
    matrices = np.zeros((len(covariances), n, n))
    if is_dense(n_old):
        old = covariances.reshape(-1, n_old, n_old)
        matrices = np.where(is_new | is_new[:, None], 0.0, old[:, kept][:, :, kept])
    matrices[:, range(n), range(n)] = variances
    return matrices.reshape(-1, n * n)
