"""Hulls that a few linear constraints describe: the projection is Newton's method on the dual."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from sqensemble._support._compile import Floats
from sqensemble.concepts._hull import (
    CAP,
    SLACK,
    STEPS,
    TOLERANCE,
    Concepts,
    Hull,
    damping,
    unconverged,
)


class LinearHull(Hull):
    """The u in the unit cube with A·u = b in the first `n_equal` rows, and A·u ≤ b in the rest."""

    def __init__(self, matrix: Floats, limits: Floats, n_equal: int) -> None:
        self.matrix, self.limits, self.n_equal = matrix, limits, n_equal
        self.size = matrix.shape[1]

    def contains(self, usage: Floats) -> bool:
        excess = self.matrix @ usage - self.limits
        return bool(np.all(excess <= SLACK) and np.all(excess[: self.n_equal] >= -SLACK))

    def project(self, logits: Floats) -> None:
        # The projection of θ is θ − Aᵀλ, where λ minimizes Σ ln(1 + e^(θ − Aᵀλ)) + λ·b.
        np.clip(logits, -CAP, CAP, out=logits)
        rows = np.arange(len(logits))
        prices = np.zeros((len(logits), len(self.limits)))
        for _ in range(STEPS):
            usage = expit(logits[rows])
            excess = usage @ self.matrix.T - self.limits
            # The λ are called prices. Slack in an inequality is an error only while its λ > 0.
            binding = np.minimum(prices, 1.0)
            binding[:, : self.n_equal] = 1.0
            error = np.maximum(excess, -excess * binding).max(axis=1, initial=0.0)
            left = error > TOLERANCE
            if not left.any():
                return
            rows, prices = rows[left], prices[left]
            step = self._newton(usage[left], excess[left], prices, error[left])
            change = step @ self.matrix
            share = damping(change)
            prices += share * step
            logits[rows] -= share * change
        raise unconverged(error.max())

    def _newton(self, usage: Floats, excess: Floats, prices: Floats, error: Floats) -> Floats:
        hessian = (self.matrix * (usage * (1.0 - usage))[:, None]) @ self.matrix.T
        # Redundant constraints and saturated usages make the Hessian singular. A ridge that
        # shrinks with the error keeps the convergence quadratic. A slack constraint keeps its
        # ridge, or its huge share of R⁻ᵀ·excess below would drown the others in rounding.
        ridge = 1e-3 * np.minimum(np.maximum(error[:, None], -excess), 1.0)
        ridge += 1e-14 * np.trace(hessian, axis1=1, axis2=2)[:, None]
        np.einsum("gii->gi", hessian)[:] += ridge
        n = self.n_equal
        if n == len(self.limits):
            return np.linalg.solve(hessian, excess[..., None])[..., 0].astype(float, copy=False)
        # With H = RᵀR the step minimizes ‖R·step − R⁻ᵀ·excess‖. The equalities' prices are free
        # to cancel the top rows, which leaves non-negative least squares for the others.
        lower = np.linalg.cholesky(hessian)
        upper, goal = lower.mT, np.linalg.solve(lower, excess[..., None])
        for corner, wanted, old in zip(
            upper[:, n:, n:], goal[:, n:, 0], prices[:, n:], strict=True
        ):
            new = nnls(corner, wanted + corner @ old, maxiter=100 * len(old))[0]
            wanted[:] = corner @ (new - old)
        return np.linalg.solve(upper, goal)[..., 0]


class EqualityHull(LinearHull):
    """A hull {u ≥ 0 : A·u = b}: what is left after taking out a concept is a scaled usage."""

    def __init__(self, matrix: Floats, limits: Floats) -> None:
        super().__init__(matrix, limits, len(limits))

    def decompose(self, usage: Floats) -> tuple[Concepts, Floats]:
        left = usage.copy()
        concepts, shares = [], []
        for _ in range(self.size):  # each concept empties a component
            # Find a concept among the components that are left. One that is empty, but for
            # rounding, is given a loss above the total that all the others can reach.
            empty = left < 1e-13
            losses = np.full(self.size, 30.0 * self.size)
            losses[~empty] = -np.log(left[~empty])
            concept = self.best(losses)
            if empty[concept == 1].any():
                break
            concepts.append(concept)
            shares.append(left[concept == 1].min())
            left -= shares[-1] * concept
        return np.array(concepts), np.array(shares) / sum(shares)
