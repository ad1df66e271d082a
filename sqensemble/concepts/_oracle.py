"""Hulls known only through their best-concept function."""

import numpy as np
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
from sqensemble.concepts._nearest import Corral, mixture


class OracleHull(Hull):
    """Derives the projection, the decomposition and the membership test from `best`."""

    def decompose(self, usage: Floats) -> tuple[Concepts, Floats]:
        return mixture(self.best, usage)

    def contains(self, usage: Floats) -> bool:
        concepts, probabilities = self.decompose(usage)
        return bool(np.abs(probabilities @ concepts - usage).max() <= SLACK)

    def project(self, logits: Floats) -> None:
        np.clip(logits, -CAP, CAP, out=logits)
        # Neighbouring rows are alike, so each starts from the concepts that the last one used.
        corral = Corral(self.best, self.best(-logits[0])[None])
        for row in logits:
            row[:] = self._project(row, corral)

    def _project(self, start: Floats, corral: Corral) -> Floats:
        """Minimize the dual, Σ ln(1 + e^z) + max over concepts of c·(start − z), by Newton steps.

        With the sum replaced by its second-order expansion, the minimum comes from a point u of
        the hull that is nearest to a target. After the full step start − z is normal to the hull
        at u, so z is the projection as soon as σ(z) = u.
        """
        logits = start
        error = 1e-3
        for _ in range(STEPS):
            flip = (logits > 0).astype(np.int8)
            sign = np.where(flip, -1.0, 1.0)
            usage = expit(sign * logits)
            spread = usage * (1.0 - usage) + 1e-2 * error  # a ridge, for saturated components
            target = usage + spread * sign * (start - logits)
            shares, point = corral.nearest(target, spread, flip)
            change = sign * (point - usage) / spread
            error = np.abs(expit(sign * (logits + change)) - point).max()
            if error <= TOLERANCE:
                corral.concepts = corral.concepts[shares > 0]
                return logits + change
            error = min(error, np.abs(point - usage).max() + TOLERANCE)
            logits = logits + damping(change) * change
        raise unconverged(error)
