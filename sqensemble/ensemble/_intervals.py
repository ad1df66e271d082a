"""An ensemble's intervals: the levels that a user asked for, and a tracker for each output."""

from typing import Any

import numpy as np

from sqensemble._support._checks import LARGEST, check_percents
from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._intervals import IntervalTracker
from sqensemble.mixing.stream._schedule import as_block


class Intervals(Saved, tag="intervals"):
    def __init__(self, level: Any, n_outputs: int) -> None:
        self.percents = sorted(map(float, check_percents(level)))
        coverages = [percent / 100 for percent in self.percents]
        self.trackers = [IntervalTracker(coverages) for _ in range(n_outputs)]
        # Sums over what was issued: the weight, the absolute error, and per level from the lowest
        # its pinball loss and distance; and per interval how often it held.
        self.mass = self.error = 0.0
        self.pinball, self.reach = np.zeros((2, 2 * len(coverages)))
        self.held = np.zeros(len(coverages))

    def scales(self, n_rows: int) -> Floats:
        """Return, per row and output, the present scale and then each level's distance."""
        now = np.array([[tracker.scale, *tracker.reach()] for tracker in self.trackers])
        return now[None].repeat(n_rows, axis=0)

    def around(self, points: Floats, forecasts: Any, level: Any) -> Floats:
        """Return the ends, of shape (rows, outputs, 2). A sole tracked level need not be named."""
        asked = self.percents if level is None else check_percents(level)
        if len(asked) != 1 or asked[0] not in self.percents:
            known = ", ".join(f"{percent:g}" for percent in self.percents)
            fix = "For another, list it in level= when you make the ensemble, and learn afresh."
            if len(asked) > 1:
                fix = f"Ask for one at a time, as in level={self.percents[0]:g}."
            raise ValueError(
                f"level must be one of those that are tracked, {known}; got {level!r}. {fix}"
            )
        ends = np.empty((*points.shape, 2))
        for d, tracker in enumerate(self.trackers):
            spreads = None if tracker.scale else _spreads(forecasts, points, d)
            ends[:, d] = tracker.predict(points[:, d], asked[0] / 100, spreads)
        return ends

    def learn(
        self,
        outcomes: Any,
        weights: Floats | None,
        points: Floats,
        batch_size: int = 1,
        delay: int = 0,
        scales: Floats | None = None,
    ) -> None:
        """Learn from the errors of rows that were issued with `scales`, or on that schedule."""
        errors = as_block(outcomes, 2) - points
        weights = np.ones(len(errors)) if weights is None else weights
        errors[weights == 0] = np.nan
        # How many of these errors had come in when each row was issued.
        known = np.maximum(np.arange(len(errors)) // batch_size * batch_size - delay, 0)
        for d, tracker in enumerate(self.trackers):
            if scales is None:
                reach = tracker.learn(errors[:, d], None, known)[known]
            else:
                tracker.learn(errors[:, d], scales[:, d, 0])
                reach = scales[:, d, 1:]
            scored = reach.any(axis=1) & ~np.isnan(errors[:, d])  # not the guess before any error
            self._enter(errors[scored, d], reach[scored], weights[scored])

    def _enter(self, errors: Floats, reach: Floats, weights: Floats) -> None:
        levels, middle = self.trackers[0].levels, len(self.percents)
        above = errors[:, None] - reach * np.sign(levels - 0.5)
        self.mass += float(weights.sum())
        self.error += float(weights @ np.abs(errors))
        self.pinball = self.pinball + weights @ (above * (levels - (above < 0)))
        self.reach = self.reach + weights @ reach
        inside = (above[:, middle - 1 :: -1] >= 0) & (above[:, middle:] <= 0)
        self.held = self.held + weights @ inside

    def scores(self) -> dict[str, float]:
        """Return the weighted interval score, and each interval's coverage and width."""
        mass, middle = self.mass or np.nan, len(self.percents)
        found = {"wis": (self.error / 2 + self.pinball.sum()) / (middle + 0.5) / mass}
        for i, percent in enumerate(self.percents):
            found[f"coverage_{percent:g}"] = self.held[i] / mass
            found[f"width_{percent:g}"] = self.reach[[middle - 1 - i, middle + i]].sum() / mass
        return found


def _spreads(forecasts: Any, points: Floats, d: int) -> Floats:
    """Return the median distance of the usable forecasts from each point."""
    distances = np.abs(as_block(forecasts, 3)[:, d] - points[:, [d]])
    usable = np.ma.masked_array(distances, ~(distances <= LARGEST))
    return np.ma.filled(np.ma.median(usable, axis=1), 0.0)


def intervals_for(level: Any, n_outputs: int) -> Intervals | None:
    return None if level is None else Intervals(level, n_outputs)


def tracked(intervals: Intervals | None) -> Intervals:
    if intervals is None:
        raise ValueError(
            "No interval is tracked. Make the ensemble with level=[90], for example, and learn "
            "afresh."
        )
    return intervals
