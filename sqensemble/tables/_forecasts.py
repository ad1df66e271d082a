"""Reading a table with a column per expert from any frame, array or list."""

import re
from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble.tables._dates import date_column
from sqensemble.tables._frames import NAMELESS, SEPARATOR, as_frame, clean_name, misreading
from sqensemble.tables._numbers import DatesError, numbers_of, numeric_array

_FAULT = re.compile(r"(?<=not numbers)\. |(?<=no header): |\.$")  # where a message's advice starts


class Columns:
    """A frame's forecasts. Slicing its rows gives a float array, so no whole copy is made."""

    def __init__(self, columns: dict[str, Any], n_rows: int) -> None:
        self.columns, self.shape = columns, (n_rows, len(columns))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Floats:
        block = np.empty((len(range(*rows.indices(len(self)))), len(self.columns)))
        for k, column in enumerate(self.columns.values()):
            part = column[rows]
            block[:, k] = part if isinstance(part, np.ndarray) else numbers_of("X", part)
        return block


def read_forecasts(X: Any) -> tuple[Columns | NDArray[Any], list[str] | None]:
    """Return a table with a column per expert, and the columns' names if they have any."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind == "f":
        return X, None  # a stream that comes row by row cannot afford the rest
    frame = as_frame(X)
    table: Columns | NDArray[Any]
    names = None
    if frame is None:
        table = numeric_array("X", X)
        if table.ndim == 3:
            raise ValueError(
                f"Expected a 2D table with a column per expert; got shape {table.shape}. For "
                "probabilities of shape (rows, experts, classes), use ProbabilityAggregator."
            )
        if table.ndim != 2:
            raise ValueError(
                f"Expected a 2D table with a column per expert; got shape {table.shape}. Reshape "
                "your data with reshape(1, -1) for one row, or reshape(-1, 1) for one expert."
            )
    else:
        table = _read_frame(frame)
        names = list(table.columns)
    if 0 in table.shape:
        what = "feature" if len(table) else "sample"
        raise ValueError(
            f"X has 0 {what}(s) (shape={table.shape}) while a minimum of 1 is required."
        )
    return table, names


def read_columns(frame: nw.DataFrame[Any], headers: list[Any]) -> Columns:
    """Return some of a frame's columns as forecasts, under their cleaned names."""
    names = [clean_name(header) for header in headers]
    columns: dict[str, Any] = {}
    counts = Counter(names)
    for name, column in zip(names, map(frame.get_column, headers), strict=True):
        if NAMELESS.fullmatch(name):
            if column.null_count() == len(column):
                continue
            raise ValueError(
                f"Column {name!r} has no header: it may be a saved index, or the header may be on "
                "a later line. Drop the column or name it."
            )
        if counts[name] > 1:
            raise ValueError(f"Column {name!r} appears {counts[name]} times. Rename or drop one.")
        lazy = len(column) > 4096 and (column.dtype.is_integer() or column.dtype.is_float())
        columns[name] = column if lazy else numbers_of(f"Column {name!r}", column)
    return Columns(columns, len(frame))


def _read_frame(frame: nw.DataFrame[Any]) -> Columns:
    indexed = frame.implementation.is_pandas_like()
    dates = None if indexed else date_column(frame)  # other libraries have no index for them
    try:
        table = read_columns(frame, [name for name in frame.columns if name != dates])
    except DatesError as error:
        fix = "make it the index" if indexed else "keep one such column, with the type of a date"
        raise ValueError(f"{error} Drop it, or {fix}.") from None
    except ValueError as error:
        if cause := misreading(frame):
            raise ValueError(f"{_FAULT.split(str(error))[0]}. {cause}") from None
        raise
    if not len(table) and (cause := misreading(frame)):
        raise ValueError(f"The frame has no rows. {cause}")
    if len(table.columns) == 1 and len(table):
        _check_only_column(frame, *table.columns)
    return table


def _check_only_column(frame: nw.DataFrame[Any], name: str) -> None:
    """pandas reads "1,5;2,5" under "a;b" as the number 5, with the index (1, "5;2")."""
    if found := SEPARATOR.search(name):
        message = f"The table has one column, {name!r}. {misreading(frame)}"
        index = nw.maybe_get_index(frame)
        if index is not None and any(found[0] in str(label) for label in index[:20]):
            raise ValueError(message)
        warn(message)
