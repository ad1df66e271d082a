"""The order in which the rows of some series are issued and settled."""

import numpy as np
from numpy.typing import NDArray

from sqensemble.panel._times import Ticks

Positions = NDArray[np.intp]


def events(codes: NDArray[np.int64], settled_at: Ticks, issued_at: Ticks) -> NDArray[np.int64]:
    """Make two events of each row. The rows must be sorted by series, time and cutoff."""
    n_rows = len(codes)
    # The sort is stable, so an outcome at a cutoff comes before the predictions from it.
    order = np.lexsort((np.concatenate([settled_at, issued_at]), np.tile(codes, 2)))
    return np.where(order < n_rows, ~order, order - n_rows)
