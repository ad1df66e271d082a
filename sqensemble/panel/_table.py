"""Reading a long table: a series id, a time, the outcome, and a column per model."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.tables._frames import (
    as_frame,
    clean_name,
    is_missing,
    match_columns,
    numbers_of,
    read_columns,
)
from sqensemble.tables._outcomes import read_outcomes, read_weights

OUTPUT = "Squint"
NUMBERS = "numbers"
_INTERVAL = re.compile(r".+-(lo|hi)-\d+(\.\d+)?")
_IDS_AT_A_TIME = 1 << 18


@dataclass(frozen=True)
class Roles:
    """The names of the columns, as the user gave them."""

    id_col: str
    time_col: str
    target_col: str
    cutoff_col: str | None
    weight_col: str | None
    models: Any

    def find(self, columns: list[Any], role: str, required: bool = True) -> Any:
        """Return the frame's own name for a column; None if it is optional and absent."""
        name = getattr(self, role)
        found = [column for column in columns if clean_name(column) == clean_name(name)]
        if name is None or not (found or required):
            return None
        if len(found) != 1:
            raise ValueError(
                f"The frame needs one column {name!r}, and has {list(columns)}. Pass its name as "
                f"{role}=; if it is the index, call reset_index() first."
            )
        return found[0]

    def experts(self, columns: list[Any]) -> list[Any]:
        """Return the columns that hold forecasts."""
        if self.models is not None:
            if isinstance(self.models, str):
                raise ValueError(f"models must be a list of column names; got {self.models!r}.")
            wanted = [clean_name(name) for name in self.models]
            found = [column for column in columns if clean_name(column) in wanted]
            order = match_columns([*map(clean_name, found)], wanted, ", as named in models=")
            return [found[i] for i in order]
        roles = self.id_col, self.time_col, self.target_col, self.cutoff_col, self.weight_col
        taken = {clean_name(name) for name in (*roles, "cutoff", OUTPUT) if name is not None}
        return [
            column
            for column in columns
            if clean_name(column) not in taken and not intervals([column])
        ]


class Table:
    """A frame's columns as arrays, uncopied where the library allows it.

    Times are floats: the numbers themselves, or microseconds since 1970.
    """

    def __init__(self, data: Any, roles: Roles, learns: bool) -> None:
        if (frame := as_frame(data)) is None:
            raise TypeError(f"Expected a data frame in long format; got a {type(data).__name__}.")
        if not len(frame):
            raise ValueError("The frame has no rows.")
        self.frame, columns = frame, frame.columns
        ids = frame.get_column(roles.find(columns, "id_col"))
        (self.ids, self.codes), self.categorical = _factorize(ids), ids.dtype == nw.Categorical
        self.times, self.clock = _times(frame.get_column(roles.find(columns, "time_col")))
        self.cutoffs: Floats | None = None
        required = learns and roles.cutoff_col != "cutoff"
        if (name := roles.find(columns, "cutoff_col", required)) is not None:
            self.cutoffs, clock = _times(frame.get_column(name))
            if clock != self.clock:
                raise ValueError(
                    f"Column {name!r} holds {clock}, and {roles.time_col!r} holds {self.clock}. "
                    "Convert one of them."
                )
        self.y: NDArray[Any] | None = None
        self.weights: Floats | None = None
        if learns:
            outcomes = frame.get_column(roles.find(columns, "target_col")).to_native()
            self.y = read_outcomes(outcomes, len(frame), missing=True)
            if (name := roles.find(columns, "weight_col")) is not None:
                self.weights = read_weights(frame.get_column(name).to_native(), len(frame))
        self.forecasts = _forecasts(frame, roles.experts(columns))

    def with_output(self, predictions: Floats) -> Any:
        """Return the user's frame with the combined forecast."""
        if self.frame.implementation.is_pandas_like():  # by position, whatever the index holds
            return self.frame.to_native().assign(**{OUTPUT: predictions})
        backend: Any = self.frame.implementation
        column = nw.new_series(OUTPUT, predictions, backend=backend)
        return self.frame.with_columns(column.fill_nan(None)).to_native()


def intervals(columns: list[Any]) -> list[Any]:
    return [column for column in columns if _INTERVAL.fullmatch(clean_name(column))]


def show_time(value: float, clock: str) -> str:
    if clock == NUMBERS:
        return f"{value:.15g}"
    text = np.datetime_as_string(np.datetime64(int(value), "us"), unit="auto")
    return str(text) + " UTC" * ("zone" in clock)


def _forecasts(frame: nw.DataFrame[Any], experts: list[Any]) -> dict[str, NDArray[Any]]:
    try:
        columns = read_columns(frame[:, [frame.columns.index(name) for name in experts]]).columns
    except ValueError as error:
        raise ValueError(f"{error} To use only some columns, name them in models=.") from None
    if not columns:
        raise ValueError(
            f"The frame has no column of forecasts, only {frame.columns}. To combine interval "
            "columns, name them in models=."
        )
    return {
        name: column if isinstance(column, np.ndarray) else numbers_of(repr(name), column)
        for name, column in columns.items()
    }


def _refuse_gap(column: Any, gaps: NDArray[np.bool_]) -> None:
    if gaps.any():
        raise ValueError(
            f"Column {column.name!r} is empty or infinite in row {gaps.argmax()}. Drop such rows."
        )


def _factorize(column: Any) -> tuple[list[Any], NDArray[np.int32]]:
    """Return the distinct ids, and for each row the position of its id among them."""
    _refuse_gap(column, column.is_null().to_numpy())
    positions: dict[Any, int] = defaultdict(itertools.count().__next__)
    codes = np.empty(len(column), np.int32)
    for start in range(0, len(column), _IDS_AT_A_TIME):
        part = column[start : start + _IDS_AT_A_TIME]
        changes = np.ones(len(part), bool)  # a series' rows are mostly adjacent
        changes[1:] = (part[1:] != part[: len(part) - 1]).to_numpy()
        ids = part[np.flatnonzero(changes)].to_list()
        found = np.fromiter(map(positions.__getitem__, ids), np.int32)
        codes[start : start + len(part)] = found[np.cumsum(changes) - 1]
    _refuse_gap(column, np.array([is_missing(key) for key in positions])[codes])
    return list(positions), codes


def _times(column: Any) -> tuple[Floats, str]:
    """Return the times, and what kind they are."""
    dtype = column.dtype
    _refuse_gap(column, column.is_null().to_numpy())
    if dtype.is_numeric():
        values = numbers_of(repr(column.name), column).astype(float, copy=False)
        _refuse_gap(column, ~np.isfinite(values))
        return values, NUMBERS
    if dtype not in (nw.Datetime, nw.Date):
        raise ValueError(
            f"Column {column.name!r} must hold dates or numbers; it holds {column[0]!r}. Convert "
            "it, for instance with pandas.to_datetime or to_timestamp."
        )
    zone = getattr(dtype, "time_zone", None)
    if zone:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    microseconds = column.to_numpy().astype("datetime64[us]", copy=False).view(np.int64)
    return microseconds.astype(float), "dates" + " with a time zone" * bool(zone)
