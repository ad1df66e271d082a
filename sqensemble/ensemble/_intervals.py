"""An ensemble's intervals: the levels that a user asked for, and a tracker for each output."""

from typing import Any

import numpy as np

from sqensemble._support._checks import LARGEST, check_percents
from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._intervals import IntervalTracker
from sqensemble.mixing._schedule import Table, as_block


class Intervals(Saved, tag="intervals"):
    def __init__(self, level: Any, n_outputs: int) -> None:
        self.percents = sorted(map(float, check_percents(level)))
        coverages = [percent / 100 for percent in self.percents]
        self.trackers = [IntervalTracker(coverages) for _ in range(n_outputs)]

    def scales(self, n_rows: int) -> Floats:
        return np.full((n_rows, len(self.trackers)), [tracker.scale for tracker in self.trackers])

    def around(self, points: Floats, forecasts: Any, level: Any) -> Floats:
        """Return the ends, of shape (rows, outputs, 2). A sole tracked level need not be named."""
        asked = self.percents if level is None else check_percents(level)
        if len(asked) != 1 or asked[0] not in self.percents:
            raise ValueError(
                f"level must be one of those that are tracked, "
                f"{', '.join(f'{percent:g}' for percent in self.percents)}; got {level!r}. For "
                "another, list it in level= when you make the ensemble, and learn afresh."
            )
        ends = np.empty((*points.shape, 2))
        for d, tracker in enumerate(self.trackers):
            spreads = None if tracker.scale else _spreads(forecasts, points, d)
            ends[:, d] = tracker.predict(points[:, d], asked[0] / 100, spreads)
        return ends

    def learn(
        self,
        table: Table,
        points: Floats,
        batch_size: int = 1,
        delay: int = 0,
        scales: Floats | None = None,
    ) -> None:
        """Learn from the errors of rows that were issued with `scales`, or on that schedule."""
        errors = as_block(table.outcomes, 2) - points
        if table.weights is not None:
            errors[table.weights == 0] = np.nan
        known = np.maximum(np.arange(len(errors)) // batch_size * batch_size - delay, 0)
        for d, tracker in enumerate(self.trackers):
            tracker.learn(errors[:, d], None if scales is None else scales[:, d], known)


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
