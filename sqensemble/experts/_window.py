"""The recent rows that a member can be fitted on."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._saving import Saved
from sqensemble.experts._params import Params, is_per_row, is_weight, slice_params
from sqensemble.experts._rows import Rows, stack


class Window(Saved, tag="window"):
    """Copies of the last `size` rows, with their outcomes and fit parameters."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.batches: deque[tuple[Any, NDArray[Any], Params]] = deque()
        self.n_rows = 0
        self.from_river = False

    def __copy__(self) -> "Window":
        twin = Window(self.size)
        vars(twin).update(vars(self), batches=self.batches.copy())
        return twin

    def add(self, rows: Rows, y: NDArray[Any], params: Params) -> None:
        last = slice(-self.size, None)
        self.batches.append(
            (rows.tail(self.size), y[last].copy(), slice_params(params, last, len(y)))
        )
        self.n_rows += len(self.batches[-1][1])
        self.from_river = rows.from_river
        while self.n_rows - len(self.batches[0][1]) >= self.size:
            self.n_rows -= len(self.batches.popleft()[1])

    def contents(self) -> tuple[Rows, NDArray[Any], Params]:
        rows = Rows(stack([batch[0] for batch in self.batches]), self.from_river)
        y = np.concatenate([batch[1] for batch in self.batches])
        params = {name: value for _, _, given in self.batches for name, value in given.items()}
        for name in list(params):
            # A batch that came without weights counts with weight one.
            values: list[Any] = [
                given.get(name, np.ones(len(part)) if is_weight(name) else None)
                for _, part, given in self.batches
            ]
            pairs = zip(values, self.batches, strict=True)
            per_row = [is_per_row(name, value, len(batch[1])) for value, batch in pairs]
            if all(per_row):
                params[name] = np.concatenate(values)
            elif any(per_row) and values[-1] is None:  # it is no longer given
                del params[name]
        last = slice(-self.size, None)
        rows, y, params = rows[last], y[last], slice_params(params, last, len(y))
        self.batches, self.n_rows = deque(), 0  # keep them joined: many small frames join slowly
        self.add(rows, y, params)
        return rows, y, params
