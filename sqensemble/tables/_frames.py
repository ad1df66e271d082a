"""Reading tables of forecasts, outcomes and dates from any frame, array or list."""

import importlib.util
import math
import numbers
import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqensemble._support._checks import as_floats, check_choice
from sqensemble._support._compile import Floats

_NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+|)")  # how readers call a blank header


def as_frame(data: Any) -> nw.DataFrame[Any] | None:
    """Wrap a data frame of any library; return None for anything else."""
    if isinstance(data, np.ndarray | list):
        return None
    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"Column names must differ; rename the repeated ones. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("Got a lazy frame. Call collect() or compute() on it first.")
    return frame if isinstance(frame, nw.DataFrame) else None


def new_frame(columns: dict[Any, Any], backend: Any) -> nw.DataFrame[Any]:
    """Make a frame of the library with this name."""
    check_choice("backend", backend, ("pandas", "polars", "pyarrow", "modin", "cudf"))
    if importlib.util.find_spec(backend) is None:
        raise ImportError(f"This frame needs {backend}: pip install {backend}")
    return nw.from_dict(columns, backend=backend)


def clean_name(name: Any) -> str:
    """Drop the spaces and the byte-order mark that spreadsheets leave around a header."""
    return str(name).removeprefix("ï»¿").replace("\ufeff", "").strip()


def match_columns(found: Sequence[str], expected: Sequence[str], hint: str = "") -> list[int]:
    """Return the position of each expected column among those found."""
    position = {name: i for i, name in enumerate(found)}
    missing = [name for name in expected if name not in position]
    unknown = sorted(position.keys() - set(expected))
    if missing or unknown:
        problems = [f"lacks the columns {missing}"] * bool(missing)
        problems += [f"has the unknown columns {unknown}"] * bool(unknown)
        raise ValueError(
            f"The frame {' and '.join(problems)}. Pass the columns that were learned from{hint}."
        )
    return [position[name] for name in expected]


def is_missing(value: Any) -> bool:
    """Tell whether a cell is None, NaN, or one of pandas' markers."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _from_objects(label: str, values: Sequence[Any]) -> Floats:
    cells = [np.nan if is_missing(value) else value for value in values]
    texts = [cell for cell in cells if isinstance(cell, str | bytes)]
    if texts:
        text = str(
            next((cell for cell in texts if not re.fullmatch(r"[-.\d]+", str(cell))), texts[0])
        )
        fix = "Convert it to numbers, or drop it."
        if re.search(r";|\t", label + text) or "\\t" in label:
            fix = "Read the file with its own separator, such as sep=';'."
        elif re.fullmatch(r"\s*[-+]?[\d. ]*,[\d.,]+\s*", text):
            fix = "If the comma is a decimal mark, read the file with decimal=','."
        raise ValueError(f"{label} holds text, such as {text!r}, and not numbers. {fix}")
    return as_floats(label, cells)


def numbers_of(label: str, column: Any) -> NDArray[Any]:
    """Return a narwhals series as a numeric array with NaN for missing cells, maybe uncopied."""
    dtype = column.dtype
    if dtype.is_temporal() or "period" in str(getattr(column.to_native(), "dtype", "")):
        raise ValueError(
            f"{label} holds dates or times, and not numbers. Drop it, or make it the index."
        )
    if dtype.is_integer() or dtype.is_float():
        values = column.to_numpy()
        if values.dtype.kind in "fiu":
            return values
    return _from_objects(label, column.to_list())


def _numeric_array(label: str, data: Any) -> NDArray[Any]:
    if sparse.issparse(data):
        raise TypeError(f"{label} is sparse, and must be dense. Use toarray().")
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {label} differ in length. Fill the gaps with NaN.") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind in "mM":
        raise ValueError(f"{label} holds dates or times, and not numbers.")
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, and {label} is complex.")
    array = np.asarray(data, dtype=object)
    if array.ndim != 2 or not array.size:
        return _from_objects(label, array.ravel().tolist()).reshape(array.shape)
    columns = [_from_objects(f"Column {i} of {label}", c) for i, c in enumerate(array.T.tolist())]
    return np.column_stack(columns)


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
    frame = as_frame(X)
    table: Columns | NDArray[Any]
    names = None
    if frame is None:
        table = _numeric_array("X", X)
        if table.ndim != 2:
            raise ValueError(
                f"Expected a 2D table with a column per expert; got shape {table.shape}. Reshape "
                "your data with reshape(1, -1) for one row, or reshape(-1, 1) for one expert."
            )
    else:
        table = read_columns(frame)
        names = list(table.columns)
    if 0 in table.shape:
        what = "feature" if len(table) else "sample"
        raise ValueError(
            f"X has 0 {what}(s) (shape={table.shape}) while a minimum of 1 is required."
        )
    return table, names


def read_columns(frame: nw.DataFrame[Any]) -> Columns:
    """Return a frame's columns as forecasts, under their cleaned names."""
    names = [clean_name(name) for name in frame.columns]
    columns: dict[str, Any] = {}
    counts = Counter(names)
    for name, column in zip(names, frame.iter_columns(), strict=True):
        if _NAMELESS.fullmatch(name):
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


def read_numbers(label: str, data: Any) -> NDArray[Any]:
    """Return a series, frame, array or list as a numeric array. A one-column frame is a series."""
    if not isinstance(data, np.ndarray | list | numbers.Number):
        if (frame := as_frame(data)) is not None:
            parts = [numbers_of(f"Column {c.name!r} of {label}", c) for c in frame.iter_columns()]
            return parts[0] if len(parts) == 1 else np.column_stack(parts)
        series = nw.from_native(data, series_only=True, pass_through=True)
        if isinstance(series, nw.Series):
            return numbers_of(f"{label} ({series.name!r})" if series.name else label, series)
    return _numeric_array(label, data)


def dates_of(X: Any) -> NDArray[np.datetime64] | None:
    """Return the local dates in a frame's index or in its first date column, if it has any."""
    if (frame := as_frame(X)) is None:
        return None
    index: Any = nw.maybe_get_index(frame)
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if hasattr(index, "tz_localize"):
        return np.asarray(index.tz_localize(None))
    if index is not None and len(index) and isinstance(index[0], date):  # objects, or Arrow's
        pandas = nw.get_native_namespace(frame)
        dates = pandas.to_datetime(index.tolist(), errors="coerce")
        return np.asarray(dates.tz_localize(None))
    for name, dtype in frame.schema.items():
        if dtype in (nw.Datetime, nw.Date):
            column = (
                frame.get_column(name).cast(nw.Datetime)
                if dtype == nw.Date
                else frame.get_column(name)
            )
            return column.dt.replace_time_zone(None).to_numpy()
    return None
