"""The point of a hull nearest to a target, found by asking only for best concepts."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from sqensemble._support._compile import Floats
from sqensemble.concepts._hull import Concepts, unit_scale


class Corral:
    """The concepts met so far, which grow until their hull holds the nearest point.

    This is Wolfe's minimum-norm-point method, with non-negative least squares as its inner loop.
    """

    def __init__(self, best: Callable[[Floats], Concepts], concepts: Concepts) -> None:
        self.best, self.concepts = best, concepts

    def nearest(self, target: Floats, spread: Floats, flip: Concepts) -> tuple[Floats, Floats]:
        """Minimize Σ (u − target)²/spread over the hull; return the concepts' shares, and u.

        Where `flip` is 1, u and `target` stand for one minus the usage, so that usages near 1
        are as precise as those near 0.
        """
        scale = spread**-0.5
        sign = np.where(flip, -1.0, 1.0)
        known = {concept.tobytes() for concept in self.concepts}
        goal = np.append(np.zeros(len(target)), 1.0)
        while True:
            # The x ≥ 0 that minimizes ‖P·x‖² + (Σx − 1)² is a multiple of the nearest mixture.
            points = self.concepts ^ flip
            columns = np.ones((len(goal), len(points)))
            columns[:-1] = ((points - target) * scale).T
            norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
            shares = nnls(columns / norms, goal, maxiter=100 * len(goal))[0] / norms
            shares /= shares.sum()
            point = shares @ points
            slope = (point - target) / spread
            if np.abs(slope).max() < 1e-13:
                return shares, point
            concept = self.best(unit_scale(sign * slope))
            gain = slope @ (point - (concept ^ flip))
            if concept.tobytes() in known or gain <= 1e-12 * np.abs(slope).max():
                return shares, point
            known.add(concept.tobytes())
            self.concepts = np.vstack([self.concepts, concept])


def mixture(best: Callable[[Floats], Concepts], usage: Floats) -> tuple[Concepts, Floats]:
    """Return the mixture of at most K + 1 concepts whose mean is nearest to `usage`."""
    corral = Corral(best, best(0.5 - usage)[None])
    shares, _ = corral.nearest(usage, np.ones(len(usage)), np.zeros(len(usage), dtype=np.int8))
    used = shares > 1e-14
    return corral.concepts[used], shares[used] / shares[used].sum()
