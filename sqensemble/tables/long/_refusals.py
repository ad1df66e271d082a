"""Refusing rounds, in words that name the row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats
from sqensemble.tables.long._order import Integers, Mask
from sqensemble.tables.long._times import NEVER, show_time

ALL_FAILED = "has only infinite or huge forecasts. Every expert failed there. Use NaN for a gap."


@dataclass
class Refusals:
    ids: Sequence[Any]
    latest: Integers  # per series, the time of the last outcome learned from
    clock: str

    def describe(self, rounds: Arrays, row: int) -> str:
        key, time = self.ids[rounds.series[row]], show_time(rounds.times[row], self.clock)
        text = f"row of series {key!r} at {time}"
        if rounds.cutoffs[row] != NEVER:
            text += f" (cutoff {show_time(rounds.cutoffs[row], self.clock)})"
        return text

    def refuse(self, rounds: Arrays, faulty: Mask, problem: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            if (latest := self.latest[rounds.series[row]]) != NEVER:
                problem = problem.replace("{latest}", show_time(latest, self.clock))
            raise ValueError(f"The {self.describe(rounds, row)} {problem}")

    def agreed(self, rounds: Arrays, values: Floats, firsts: Integers, what: str) -> Floats:
        """Return the one value that each round's rows have, apart from gaps."""
        low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
        self.refuse(rounds, low < high, f"comes with different {what}. Keep one of them.")
        return high

    def check_times(self, rounds: Arrays, remembers: bool, answers: bool) -> None:
        """Refuse rounds that come too late, or that would be combined with later knowledge."""
        latest, has_cutoff = self.latest[rounds.series], rounds.cutoffs != NEVER
        if remembers:
            self.refuse(
                rounds,
                rounds.times <= latest,
                "is not later than what that series has learned, which goes up to {latest}: it is "
                "already settled. Pass only newer rows, or call fit to start afresh.",
            )
        self.refuse(
            rounds, rounds.cutoffs >= rounds.times, "must lie after its cutoff. Drop such rows."
        )
        if answers:
            self.refuse(
                rounds,
                has_cutoff & (rounds.cutoffs < latest),
                "may use only outcomes up to its cutoff, but that series has learned up to "
                "{latest}. Use predict_then_fit on all the windows, or partial_fit to only learn.",
            )
