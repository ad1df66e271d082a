"""A batch of features, in the form that each kind of member reads."""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqensemble.tables._columns import without_views
from sqensemble.tables._frames import as_frame, is_missing


class Rows:
    """Features as the user gave them. `from_river` marks a list of river's dicts.

    `keys` are what river's members call the columns, if not what this batch calls them.
    A part that is taken with `[]` knows its `positions` in the table that the user gave.
    """

    def __init__(self, data: Any, from_river: bool = False, keys: Any = None) -> None:
        self.keys = keys
        self.frame = as_frame(data)
        if self.frame is not None:
            self.frame = without_views(self.frame)
            data = self.frame.to_native()
        if self.frame is None and not (hasattr(data, "shape") or isinstance(data, Sequence)):
            data = np.asarray(data)
        self.data, self.from_river = data, from_river

    def __len__(self) -> int:
        return int(self.data.shape[0]) if sparse.issparse(self.data) else len(self.data)

    @property
    def width(self) -> int | None:
        """The number of columns, if the features are a table."""
        if hasattr(self.data, "shape"):
            return int(self.data.shape[1]) if len(self.data.shape) > 1 else None
        return len(self.data[0]) if isinstance(self.data[0], list | tuple | np.ndarray) else None

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Where each row stood in the table that the user gave."""
        return np.arange(len(self))

    @cached_property
    def n_given(self) -> int:
        """The number of rows of that table."""
        return len(self)

    @property
    def is_from_square(self) -> bool:
        """Whether that table has a column for each row, as precomputed distances do."""
        return self.width == self.n_given

    def against(self, trained_on: NDArray[np.intp]) -> "Rows":
        """Return these rows of a square table, with only the columns of those other rows."""
        if self.frame is not None:
            return Rows(self.frame[:, trained_on.tolist()].to_native())
        table = np.asarray(self.data) if isinstance(self.data, Sequence) else self._sliceable
        return Rows(table[:, trained_on])

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Rows":
        part = self._take(rows)
        part.positions, part.n_given = self.positions[rows], self.n_given
        return part

    def _take(self, rows: slice | NDArray[np.intp]) -> "Rows":
        if isinstance(rows, slice):
            rows = slice(*rows.indices(len(self))[:2])  # pyarrow refuses a start before the first
        elif isinstance(self.data, Sequence):
            return Rows([self.data[i] for i in rows], self.from_river, self.keys)
        part = self._sliceable[rows] if self.frame is None else self.frame[rows].to_native()
        return Rows(part, self.from_river, self.keys)

    def complete(self) -> NDArray[np.intp]:
        """Return the positions of the rows that have no missing or infinite cell."""
        return np.flatnonzero([not any(map(_is_gap, _cells(row).values())) for row in self._each()])

    def suspects(self) -> str:
        """Name the columns of a frame that many models cannot take."""
        found = []
        for column in () if self.frame is None else self.frame.iter_columns():
            if not (column.dtype.is_numeric() or column.dtype == nw.Boolean):
                found.append(f"Column {column.name!r} is not numeric: it holds {column[0]!r}.")
            if any(map(_is_gap, column.to_list())):
                found.append(f"Column {column.name!r} has missing or infinite cells.")
        if not found:
            return ""
        return " ".join([*found[:5], "Mend or drop it, or use members that can take it."])

    @cached_property
    def _sliceable(self) -> Any:
        if sparse.issparse(self.data) and self.data.format not in ("csr", "csc"):
            return self.data.tocsr()
        return getattr(self.data, "iloc", self.data)

    @cached_property
    def dicts(self) -> list[Any]:
        """A dict or a text per row. As river expects, a missing feature is left out."""
        if self.from_river:
            return list(self.data)
        return [
            row
            if isinstance(row, str)
            else {k: v for k, v in _cells(row, self.keys).items() if not is_missing(v)}
            for row in self._each()
        ]

    def _each(self) -> Iterable[Any]:
        rows: Any
        if self.frame is not None:
            rows = self.frame.iter_rows(named=self.keys is None)
        elif sparse.issparse(self.data):
            lists = sparse.lil_array(self.data)
            rows = (
                dict(zip(*row, strict=True)) for row in zip(lists.rows, lists.data, strict=True)
            )
        else:
            rows = self.data.tolist() if isinstance(self.data, np.ndarray) else self.data
        return rows

    def tail(self, n_rows: int) -> Any:
        """Return a copy of the last rows, which the user's later edits cannot reach."""
        part = self[-n_rows:] if len(self) > n_rows else self
        if part.frame is not None and not part.frame.implementation.is_pandas_like():
            return part.frame[np.arange(len(part))].to_native()  # a slice would pin its parent
        return copy.deepcopy(part.data)


def _cells(row: Any, keys: Any = None) -> Mapping[Any, Any]:
    if isinstance(row, str):
        return {}
    if isinstance(row, Mapping):
        return row
    return dict(enumerate(row) if keys is None else zip(keys, row, strict=True))


def _is_gap(value: Any) -> bool:
    return is_missing(value) or (isinstance(value, float | np.floating) and bool(np.isinf(value)))


def stack(parts: Sequence[Any]) -> Any:
    """Join batches of features, in the form of the last one."""
    last = parts[-1]
    if len(parts) == 1:
        return last
    frames = [frame for part in parts if (frame := as_frame(part)) is not None]
    if len(frames) == len(parts):
        return _stack_frames(frames)
    if any(sparse.issparse(part) for part in parts):
        return sparse.vstack([sparse.csr_matrix(part) for part in parts], format="csr")
    if all(isinstance(part, Sequence) for part in parts):
        return list(itertools.chain.from_iterable(parts))
    return np.concatenate([np.asarray(part) for part in parts])


def _stack_frames(frames: list[nw.DataFrame[Any]]) -> Any:
    last = frames[-1]
    library = nw.get_native_namespace(last)
    frames = [
        frame
        if frame.implementation is last.implementation
        else nw.from_dict(frame.to_dict(as_series=False), backend=library)
        for frame in frames
    ]
    natives = [frame.to_native() for frame in frames]
    # A column may be integer in one batch and float in the next. Each library has its own remedy.
    if last.implementation.is_polars():
        return library.concat(natives, how="vertical_relaxed")
    if last.implementation.is_pyarrow():
        return library.concat_tables(natives, promote_options="permissive").combine_chunks()
    # Dates in the index may be features, but row numbers would repeat.
    joined = library.concat(natives, ignore_index=natives[-1].index.dtype.kind in "iu")
    categorical = [
        name for name, dtype in last.schema.items() if dtype in (nw.Categorical, nw.Enum)
    ]
    return joined.astype(dict.fromkeys(categorical, "category"))
