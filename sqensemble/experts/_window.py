"""The recent rows that a member can be fitted on."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._saving import Saved
from sqensemble.experts._rows import Rows, stack

Params = dict[str, Any]


def is_per_row(value: Any, n_rows: int) -> bool:
    """Tell whether a fit parameter has an entry for each row, as `sample_weight` has."""
    return np.ndim(value) > 0 and len(value) == n_rows


def slice_params(params: Params, rows: Any, n_rows: int) -> Params:
    """Return the fit parameters that go with some of the rows."""
    return {
        name: np.array(np.asarray(value)[rows]) if is_per_row(value, n_rows) else value
        for name, value in params.items()
    }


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
        params = dict(self.batches[-1][2])
        for name in {name for batch in self.batches for name in batch[2]}:
            # A batch that came without weights counts with weight one.
            values: list[Any] = [
                given.get(name, np.ones(len(part)) if name == "sample_weight" else None)
                for _, part, given in self.batches
            ]
            if all(is_per_row(v, len(b[1])) for v, b in zip(values, self.batches, strict=True)):
                params[name] = np.concatenate(values)
        last = slice(-self.size, None)
        rows, y, params = rows[last], y[last], slice_params(params, last, len(y))
        self.batches, self.n_rows = deque(), 0  # keep them joined: many small frames join slowly
        self.add(rows, y, params)
        return rows, y, params
