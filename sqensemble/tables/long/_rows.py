"""The rows of a long table that count, with the index levels that play a role as columns."""

from collections.abc import Callable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray


class GapError(ValueError):
    """An id or a time is missing. The row can be recounted, as the user's frame has it."""

    def __init__(self, name: Any, row: int) -> None:
        super().__init__(name, row)
        self.name, self.row = name, row

    def __str__(self) -> str:
        return (
            f"Column {self.name!r} is empty or infinite in row {self.row}. Fill it in, or drop "
            "such rows."
        )


def refuse_gaps(column: Any, gaps: NDArray[np.bool_]) -> None:
    if gaps.any():
        raise GapError(column.name, int(gaps.argmax()))


def with_levels(frame: nw.DataFrame[Any], wanted: Callable[[Any], bool]) -> nw.DataFrame[Any]:
    """Return the frame with the wanted levels of a pandas index as its first columns."""
    index = nw.maybe_get_index(frame)
    levels = [] if index is None else [name for name in index.names if name is not None]
    levels = [name for name in levels if name not in frame.columns and wanted(name)]
    return nw.from_native(frame.to_native().reset_index(levels)) if levels else frame


def _blanks(column: Any) -> NDArray[np.bool_]:
    blank = column.is_null()
    if column.dtype == nw.String:
        blank = blank | (column.fill_null("").str.strip_chars() == "")
    elif column.dtype.is_float():
        blank = blank | column.is_nan().fill_null(True)
    return np.asarray(blank.to_numpy(), bool)


def filled_rows(frame: nw.DataFrame[Any], first: Any) -> NDArray[np.intp] | None:
    """Return the rows that are not wholly empty, or None for all. Few lack the column `first`."""
    column: Any = frame.get_column(first)
    if column.dtype != nw.String and not column.dtype.is_float() and not column.null_count():
        return None
    empty = np.flatnonzero(_blanks(column))
    for column in frame.iter_columns():
        if not len(empty):
            return None
        empty = empty[_blanks(column[empty])]
    return np.delete(np.arange(len(frame)), empty) if len(empty) else None
