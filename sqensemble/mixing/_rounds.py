"""Rounds, which all stages read and write, and what a stage may find wrong with them."""

from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats, Integers


class Rounds(Arrays):
    """Arrays with an entry per round. All are C-ordered and writable, as compiled code needs.

    A column that has a default here may be left out, and is then empty. The outputs of a round are
    its targets, its classes, or the levels of a quantile curve. Whoever holds the rounds may add
    columns of its own, and each stage's tickets are one more.
    """

    forecasts: Floats  # (rounds, outputs, experts), with NaN for asleep and inf for failed
    predictions: Floats  # (rounds, outputs): the combiner writes them, and later stages revise them
    outcomes: Floats = np.empty((0, 0))  # (rounds, outputs): one-hot for classes, one for a curve
    weights: Floats = np.empty(0)  # sample weights; a round of weight 0 or outcome NaN is skipped
    dates: Floats = np.empty(0)  # in seconds, for the plots
    series: Integers = np.empty(0, np.int64)  # the row of the states that a round belongs to
    horizons: Integers = np.empty(0, np.int64)  # steps ahead, from 1
    contexts: Integers = np.empty(0, np.int64)  # the number of each round's context; 0 for none
    # The ends of the intervals, by rising quantile level: ours, and those that the experts gave.
    ends: Floats = np.empty((0, 0, 0))  # (rounds, outputs, ends)
    forecast_ends: Floats = np.empty((0, 0, 0))  # (rounds, ends, experts)


class Found(NamedTuple):
    """What a stage came across while it issued rounds."""

    # Three rows with an entry per expert, zero for none: an invalid forecast, a wild one, and one
    # that was set aside although the expert has the best record.
    alarms: Floats | None = None
    failed_row: int | None = None  # in which every expert failed; later events were left undone
    needs_others: bool = False  # in some row, none of the chosen experts could be used

    def then(self, later: "Found") -> "Found":
        """Add what was found later. The first example of each failure stays."""
        if later is NOTHING:
            return self
        alarms = self.alarms
        if alarms is None:
            alarms = later.alarms
        elif later.alarms is not None:
            alarms = np.where(alarms, alarms, later.alarms)
        failed_row = later.failed_row if self.failed_row is None else self.failed_row
        return Found(alarms, failed_row, self.needs_others or later.needs_others)


NOTHING = Found()


class RowError(ValueError):
    """A round that cannot be learned from. The message is `before`, its name, and `after`."""

    def __init__(self, row: int, before: str, after: str) -> None:
        super().__init__(row, before, after)
        self.row, self.before, self.after = row, before, after

    def at(self, name: str) -> str:
        """Word the message for another name of the round than its position."""
        return f"{self.before} the {name}{self.after}"

    def __str__(self) -> str:
        return f"{self.before} row {self.row}{self.after}"


def as_block(part: Any, ndim: int) -> Floats:
    """Return some rows as a column of `Rounds`. A missing axis of outputs is added."""
    if type(part) is not np.ndarray or part.dtype != np.float64 or not part.flags.carray:
        part = np.array(part[:], np.float64, order="C")
    return part[:, None] if part.ndim < ndim else part
