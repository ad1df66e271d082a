"""The order in which a series' rows are predicted and learned from, given their cutoffs."""

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.panel._times import Ticks

Positions = NDArray[np.intp]


def events(
    codes: NDArray[np.int32], times: Ticks, cutoffs: Ticks
) -> tuple[Positions, NDArray[np.bool_], Floats]:
    """Make two events of each row: it is predicted at its cutoff, and learned from at its time.

    The rows must be sorted by series, time and cutoff. An outcome at a cutoff comes before the
    predictions from it, and the outcomes between two cutoffs form a batch. Returns for each event
    its row, whether it learns, and the schedule that `Mixture.learn` takes, counted by series.
    """
    n_rows = len(codes)
    # The sort is stable, so at equal times the learning events stay ahead.
    order = np.lexsort((np.concatenate([times, cutoffs]), np.tile(codes, 2)))
    rows, learns = order % n_rows, order < n_rows
    predicted_in = np.empty(n_rows, np.intp)
    predicted_in[rows[~learns]] = np.flatnonzero(~learns)
    # A series ends with learning and the next begins with predicting, so that opens a batch too.
    opens = np.diff(learns, prepend=True)
    first_event = 2 * np.searchsorted(codes, codes[rows])
    return rows, learns, np.column_stack([opens, predicted_in[rows] - first_event]).astype(float)
