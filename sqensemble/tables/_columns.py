"""What narwhals has no quick or no common way to do with a column."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray


def arrow_of(column: Any) -> Any:
    """Return the Arrow array behind a pyarrow series or one of pandas' ArrowDtype; else None."""
    native = column.to_native()
    if column.implementation.is_pyarrow():
        return native
    return native.array.__arrow_array__() if hasattr(native.dtype, "pyarrow_dtype") else None


def without_views(frame: nw.DataFrame[Any]) -> nw.DataFrame[Any]:
    """Turn Arrow's string views into strings, for which every kernel exists."""
    pyarrow, native = nw.dependencies.get_pyarrow(), frame.to_native()
    if pyarrow is None or frame.implementation.is_polars():
        return frame
    if frame.implementation.is_pyarrow():
        types = native.schema.types
    else:
        types = [getattr(dtype, "pyarrow_dtype", None) for dtype in native.dtypes]
    for name, kind in zip(frame.columns, types, strict=True):
        if kind is not None and (plain := _without_view(kind, pyarrow)) != kind:
            texts = arrow_of(frame.get_column(name)).cast(plain)
            if frame.implementation.is_pyarrow():
                native = native.set_column(frame.columns.index(name), name, texts)
            else:
                native = native.copy(deep=False)
                native[name] = nw.get_native_namespace(frame).arrays.ArrowExtensionArray(texts)
    return frame if native is frame.to_native() else nw.from_native(native)


def as_series(data: Any) -> Any:
    """Wrap a series of any library, without Arrow's views; return None for anything else."""
    series = nw.from_native(data, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return None
    if series.implementation.is_polars() or arrow_of(series) is None:
        return series
    return next(without_views(series.to_frame()).iter_columns())


def _without_view(kind: Any, pyarrow: Any) -> Any:
    """Return an Arrow type with no view in it. polars also puts them in categories and lists."""
    if str(kind) == "string_view":
        return pyarrow.large_string()
    if str(kind) == "binary_view":
        return pyarrow.large_binary()
    if "_view" not in str(kind):
        return kind
    if pyarrow.types.is_dictionary(kind):
        values = _without_view(kind.value_type, pyarrow)
        return pyarrow.dictionary(kind.index_type, values, kind.ordered)
    if pyarrow.types.is_struct(kind):
        return pyarrow.struct([f.with_type(_without_view(f.type, pyarrow)) for f in kind])
    if hasattr(kind, "value_type"):
        return pyarrow.large_list(_without_view(kind.value_type, pyarrow))
    return kind


def factorize(column: Any) -> tuple[list[Any], NDArray[np.int32]]:
    """Return the distinct cells of a column without gaps, as they first appear, and their codes."""
    if _comes_in_runs(column):
        changes = np.append(True, _changes(column))
        starts = np.flatnonzero(changes)
        distinct, codes = _hashed(column[starts])
        return distinct, np.repeat(codes, np.diff(starts, append=len(column)))
    return _hashed(column)


def _changes(column: Any) -> NDArray[np.bool_]:
    return np.asarray((column[1:] != column[: len(column) - 1]).to_numpy(), bool)


def _comes_in_runs(column: Any) -> bool:
    """Comparing neighbours is ten times as quick as hashing them, if they are text."""
    return len(column) > 4096 and column.dtype == nw.String and _changes(column[:4096]).mean() < 0.3


def _hashed(column: Any) -> tuple[list[Any], NDArray[np.int32]]:
    if column.implementation.is_pandas_like():
        codes, distinct = column.to_native().factorize()
        return distinct.tolist(), codes.astype(np.int32)
    if column.dtype in (nw.Categorical, nw.Enum) and column.implementation.is_polars():
        column = column.cast(nw.String)
    if column.implementation.is_pyarrow():
        cells = column.to_native()
        if column.dtype == nw.Categorical:  # each chunk has its own dictionary, in any order
            cells = cells.cast(cells.type.value_type)
        encoded = cells.dictionary_encode().combine_chunks()
        return encoded.dictionary.to_pylist(), np.array(encoded.indices, np.int32)
    native = column.to_native()
    if column.dtype == nw.Object:  # polars cannot hash Python's objects
        positions: dict[Any, int] = {}
        found = [positions.setdefault(cell, len(positions)) for cell in native]
        return list(positions), np.array(found, np.int32)
    distinct = native.unique(maintain_order=True)
    if column.dtype == nw.String:
        coded = native.cast(nw.get_native_namespace(column).Enum(distinct)).to_physical()
    else:
        coded = native.replace_strict(distinct, np.arange(len(distinct), dtype=np.int32))
    return distinct.to_list(), coded.to_numpy().astype(np.int32)
