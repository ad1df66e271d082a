"""Reading the columns that say in which context a row lies, such as its hour or its segment."""

import datetime
import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sqensemble._support._compile import Integers
from sqensemble.tables._columns import without_views
from sqensemble.tables._frames import as_frame, clean_name, is_missing

_FIRST = np.zeros(1, np.int64)


class Contexts(NamedTuple):
    """The distinct contexts of some rows, as they first appear. Several columns make tuples."""

    values: list[Hashable]
    codes: Integers  # each row's position among them


def context_columns(context: Any, argument: str = "context") -> list[Any]:
    """Return the columns that an argument names; none for None."""
    if context is None:
        return []
    columns = list(context) if isinstance(context, list | tuple) else [context]
    are_names = all(isinstance(column, str | numbers.Integral) for column in columns)
    if not columns or not are_names or len(set(columns)) < len(columns):
        raise ValueError(
            f"{argument} must name a column, or list several different ones; got {context!r}. "
            "Put the values themselves in a column of the table."
        )
    return columns


def context_of_row(x: Mapping[Any, Any], columns: Sequence[Any]) -> Contexts:
    """Read one of river's rows. A feature that it lacks counts as missing."""
    if not isinstance(x, Mapping):
        raise ValueError(f"A context needs x to be a dict of features; got {type(x).__name__}.")
    cells = [_value(x.get(column), column) for column in columns]
    return Contexts([cells[0] if len(cells) == 1 else tuple(cells)], _FIRST)


def read_contexts(X: Any, columns: Sequence[Any]) -> Contexts:
    """Read the columns of a frame or of dicts by name, and those of an array by position."""
    frame = as_frame(X)
    source = X if frame is None else without_views(frame)
    each = [_read_column(source, column) for column in columns]
    rows = each[0] if len(each) == 1 else zip(*each, strict=True)
    positions: dict[Hashable, int] = {}
    codes = [positions.setdefault(value, len(positions)) for value in rows]
    return Contexts(list(positions), np.array(codes, np.int64))


def without_contexts(X: Any, columns: Sequence[Any]) -> Any:
    """Return a table of forecasts without the columns of its context."""
    if (frame := as_frame(X)) is not None:
        headers = [_header(frame.columns, column) for column in columns]
        return frame[
            :, [i for i, name in enumerate(frame.columns) if name not in headers]
        ].to_native()
    if isinstance(X, Mapping):
        return {name: values for name, values in X.items() if name not in columns}
    array = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    n_columns = array.shape[1]
    dropped = {column % n_columns for column in columns}
    return array.take([i for i in range(n_columns) if i not in dropped], axis=1)


def _header(headers: Sequence[Any], column: Any) -> Any:
    for header in headers:
        if clean_name(header) == clean_name(column):
            return header
    if isinstance(column, numbers.Integral) and -len(headers) <= int(column) < len(headers):
        return headers[int(column)]
    raise ValueError(
        f"The context needs the column {column!r}, and the table has {list(headers)}. If it is in "
        "the index, call reset_index() first."
    )


def _read_column(X: Any, column: Any) -> list[Hashable]:
    are_categories = False
    if isinstance(X, np.ndarray):  # first, since it is the quickest to tell
        cells = _cells_at(X, column)
    elif isinstance(X, nw.DataFrame):
        series = X.get_column(_header(X.columns, column))
        cells, are_categories = series.to_list(), series.dtype in (nw.Categorical, nw.Enum)
    elif isinstance(X, Mapping):
        cells = list(X[_header(list(X), column)])
    elif isinstance(X, Sequence) and len(X) and isinstance(X[0], Mapping):
        cells = [row.get(column) for row in X]
    else:
        cells = _cells_at(X, column)
    try:
        values = {cell: _value(cell, column, are_categories) for cell in dict.fromkeys(cells)}
    except TypeError:
        raise ValueError(
            f"The context column {column!r} must hold single values, and not lists or the like."
        ) from None
    return [values[cell] for cell in cells]


def _cells_at(X: Any, column: Any) -> list[Any]:
    array = X if isinstance(X, np.ndarray) or sparse.issparse(X) else np.array(X, dtype=object)
    n_columns = array.shape[1] if array.ndim == 2 else 0
    if not (isinstance(column, numbers.Integral) and -n_columns <= int(column) < n_columns):
        raise ValueError(
            f"The context needs the column {column!r}, but X has no names, and the shape "
            f"{array.shape}. Pass a data frame, or give the column's position."
        )
    if isinstance(array, np.ndarray):
        return list(array[:, column].tolist())
    return list(sparse.csc_array(array)[:, [column]].toarray().ravel().tolist())


def _from_text(text: str) -> Hashable:
    """A file that is read as text has "7" and "True" for 7 and True. "07" is left as it is."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text):
        return int(text)
    return {"True": True, "False": False, "": None}.get(text, text)


def _value(cell: Any, column: Any, is_category: bool = False) -> Hashable:
    """Return one spelling of a value, whichever library or type of column it came in."""
    if type(cell) is int or type(cell) is bool:
        return cell
    if type(cell) is float and cell.is_integer():
        return int(cell)
    if is_missing(cell):
        return None
    if isinstance(cell, str):
        return _from_text(str(cell).strip())
    if isinstance(cell, np.bool_):
        return bool(cell)
    if isinstance(cell, numbers.Number) and cell % 1 == 0:  # type: ignore[operator]
        return int(cell)  # type: ignore[call-overload]
    is_time = isinstance(cell, datetime.date | datetime.timedelta | np.datetime64)
    if (isinstance(cell, numbers.Number) or is_time) and not is_category:
        fix = "Cut it into a few bins, as with pandas.cut, and keep any scaler away from it."
        if is_time:
            fix = "Use a part that repeats, such as its hour or its weekday."
        raise ValueError(
            f"The context column {column!r} holds {cell!r}, so it seems to be continuous, and its "
            f"values would never come again. {fix}"
        )
    return str(cell)
