"""Quantiles at any level and step ahead, from the errors of what the ensemble issued."""

import copy
import math

import numpy as np
from scipy import special

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.ensemble._horizons import Settled
from sqensemble.mixing._intervals import IntervalTracker

COVERAGES = (0.5, 0.8, 0.9, 0.95)
_OUTER = special.ndtri((1 + np.array(COVERAGES)) / 2)
_SCORES = np.concatenate([-_OUTER[::-1], [0], _OUTER])


class StepQuantiles(Saved, tag="step quantiles"):
    """Tracks a few intervals per step. sktime may ask for any level, so others are interpolated."""

    def __init__(self) -> None:
        self.trackers: dict[int, IntervalTracker] = {}

    def scales(self, steps: list[int]) -> Floats:
        """Return what `learn` must later find among the notes of these steps."""
        return np.array([self.trackers[s].scale if s in self.trackers else 0.0 for s in steps])

    def learn(self, settled: Settled, y: float) -> None:
        """Replace `trackers`, so that the old ones serve for a rollback."""
        trackers = dict(self.trackers)
        for step, prediction, scale in zip(*settled, strict=True):
            if not math.isnan(error := y - prediction):
                trackers[step] = copy.copy(trackers.get(step) or IntervalTracker(COVERAGES))
                trackers[step].learn(np.array([error]), np.array([scale]))
        self.trackers = trackers

    def predict(self, step: int, point: float, spread: float, levels: Floats) -> Floats:
        """A step without errors takes the nearest one's, widened as a random walk's would be."""
        nearest = min(self.trackers, key=lambda other: abs(other - step), default=step)
        tracker = self.trackers.get(nearest) or IntervalTracker(COVERAGES)
        points, spreads = np.array([point]), np.array([spread])
        ends = np.vstack([tracker.predict(points, c, spreads) for c in COVERAGES]) - point
        arms = np.concatenate([ends[::-1, 0], [0], ends[:, 1]]) * math.sqrt(max(step / nearest, 1))
        scores = special.ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        beyond = np.maximum(np.abs(scores) / _SCORES[-1], 1)  # the tails go on as a normal's do
        return point + np.interp(scores, _SCORES, arms) * beyond
