"""Some of the intervals that one stream has issued, for the plots: the latest, and a sample of all.

The sample is thinned as the history is, and is larger, so the history's rounds are among its own.
Of several outputs the first is kept.
"""

import math
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats, Integers, kernel
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes, keep_values
from sqensemble._support._views import row_of
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._snapshots import rounds_kept, snapshot_row, with_room

_CAPACITY = 2048  # a fifth of the sample then gives a coverage of 80% to within about 5 points
_N_LATEST = 150
_WEIGHT, _OUTCOME, _PREDICTION, _FIRST_END = range(4)

Columns = dict[str, Any]


class IssuedIntervals(Saved, tag="issued intervals"):
    """Rows of a weight, an outcome, a prediction and its ends. Without ends, the weight is zero.

    Row i of the sample is of round sampled(i, stride). It is written once, so a rollback need only
    return to the earlier `n_rounds`. Among the latest, round t has row t mod _N_LATEST.
    """

    def __init__(self, n_ends: int, bounded: bool) -> None:
        self.sample_rows = np.zeros((0, _FIRST_END + n_ends))
        self.latest_rows = np.zeros((_N_LATEST, _FIRST_END + n_ends))
        self.stride = 1
        self.n_rounds = 0
        self.bounded = bounded

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: vars(self)[name] for name in ("stride", "n_rounds", "bounded")}
        return saved | {"sample": self.sample(), "latest": self.latest()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        IssuedIntervals.__init__(self, saved["sample"]["ends"].shape[1], saved["bounded"])
        self.stride, self.n_rounds = saved["stride"], saved["n_rounds"]
        self.sample_rows = _as_rows(saved["sample"])
        self.latest_rows[saved["latest"]["rounds"] % _N_LATEST] = _as_rows(saved["latest"])

    def sample(self) -> Columns:
        rounds = rounds_kept(self.n_rounds, self.stride)
        return _as_columns(rounds, self.sample_rows[: len(rounds)])

    def latest(self) -> Columns:
        rounds = np.arange(max(self.n_rounds - _N_LATEST, 0), self.n_rounds)
        return _as_columns(rounds, self.latest_rows[rounds % _N_LATEST])

    def enter(self, rounds: Rounds, notes: Floats, n_rounds: int) -> None:
        """Add rounds with their notes from the scorekeeper. With them there are `n_rounds`."""
        keep_attributes(self)
        keep_values(self.latest_rows)
        if n_rounds > len(self.sample_rows) * self.stride:
            capacity = _CAPACITY if self.bounded else None
            self.sample_rows, self.stride = with_room(
                self.sample_rows, self.stride, self.n_rounds, n_rounds, capacity
            )
        self.n_rounds = n_rounds
        _enter(
            self.latest_rows,
            self.sample_rows,
            self.stride,
            notes,
            rounds.predictions,
            rounds.ends,
            rounds.outcomes,
            rounds.weights,
        )


def _as_columns(rounds: Integers, rows: Floats) -> Columns:
    """Return copies by name. The ends are in the order of their levels."""
    return {
        "rounds": rounds,
        "weights": rows[:, _WEIGHT].copy(),
        "outcomes": rows[:, _OUTCOME].copy(),
        "predictions": rows[:, _PREDICTION].copy(),
        "ends": rows[:, _FIRST_END:].copy(),
    }


def _as_rows(columns: Columns) -> Floats:
    names = "weights", "outcomes", "predictions", "ends"
    return np.ascontiguousarray(np.column_stack([columns[name] for name in names]))


@kernel
def _enter(
    latest: Floats,
    sample: Floats,
    stride: int,
    notes: Floats,
    predictions: Floats,
    ends: Floats,
    outcomes: Floats,
    weights: Floats,
) -> None:
    for t in range(len(notes)):
        if math.isnan(notes[t, 0]):
            continue
        number = int(notes[t, 0])
        weight = weights[t] if len(weights) else 1.0
        row = row_of(latest, number % len(latest))
        row[_WEIGHT] = 0.0 if math.isnan(ends[t, 0, 0]) else weight
        row[_OUTCOME] = outcomes[t, 0]
        row[_PREDICTION] = predictions[t, 0]
        for i in range(ends.shape[2]):
            row[_FIRST_END + i] = ends[t, 0, i]
        place = snapshot_row(number, stride)
        if 0 <= place < len(sample):
            for i in range(sample.shape[1]):
                sample[place, i] = row[i]
