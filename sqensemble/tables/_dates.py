"""Dates of every type, and ISO dates as text, as NumPy's."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._warn import warn
from sqensemble.tables._columns import arrow_of, factorize
from sqensemble.tables._frames import as_frame, is_missing

Dates = NDArray[np.datetime64]

# With the year first, the month comes next in every country.
_ISO = re.compile(
    r"(?P<year>\d{4})(?:[-/]|\.(?=\d+\.))(?P<month>\d\d?)(?:[-/.](?P<day>\d\d?)"
    r"(?:[T ](?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d{1,9})?)?)?"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<offset>\d\d(?::?\d\d){0,2}))?)?)?"
)
_YEAR_LAST = re.compile(r"\d\d?([-/.])\d\d?\1\d{2,4}\b")


def read_dates(label: str, column: Any) -> tuple[Dates, bool]:
    """Return a narwhals series without gaps as dates, and whether it has a zone: then in UTC.

    A period stands for its start.
    """
    native, arrow = column.to_native(), arrow_of(column)
    if arrow is not None and "pandas.period" in str(arrow.type):
        native, arrow = arrow.to_pandas(), None
    if arrow is not None:
        if str(arrow.type).startswith(("timestamp", "date")):
            return arrow.to_numpy(), getattr(arrow.type, "tz", None) is not None
    elif str(native.dtype).startswith("period"):
        return np.asarray(native.array.to_timestamp()), False
    elif getattr(native.dtype, "tz", None) is not None:  # narwhals knows only some kinds of zone
        return np.asarray(native.array.tz_convert(None)), True
    elif column.dtype in (nw.Datetime, nw.Date):
        return column.to_numpy(), getattr(column.dtype, "time_zone", None) is not None
    if column.dtype == nw.Object and isinstance(column[0], datetime):
        # The two instants of an hour that autumn repeats compare equal, so none may be merged.
        cells, codes = column.to_list(), np.arange(len(column), dtype=np.int32)
    else:
        cells, codes = factorize(column)
    local, offsets = _parse(label, cells)
    return (local if offsets is None else local - offsets)[codes], offsets is not None


def _text(cell: Any) -> str:
    cell = getattr(cell, "start_time", cell)
    return cell.isoformat() if isinstance(cell, date) else str(cell).strip()


def _parse(label: str, cells: Sequence[Any]) -> tuple[Dates, Any]:
    """Return local dates and their offsets from UTC, or None if they have no zone."""
    texts, offsets, kinds = [], [], {}
    for cell in cells:
        if (found := _ISO.fullmatch(text := _text(cell))) is None:
            raise ValueError(
                f"{label} must hold dates or numbers; it holds {cell!r}. {_advice(text)}"
            )
        year, month, day, hour, rest, zone, sign, offset = found.groups("")
        texts.append(f"{year}-{month:0>2}-{day or 1:0>2}T{hour:0>2}{rest or ':00'}")
        kinds[bool(zone)] = text
        if zone:
            hours, fraction = divmod(int(offset.replace(":", "").ljust(6, "0")), 10_000)
            seconds = 3600 * hours + 60 * (fraction // 100) + fraction % 100
            offsets.append(-seconds if sign == "-" else seconds)
    if len(kinds) > 1:
        raise ValueError(
            f"{label} mixes times with a zone, such as {kinds[True]!r}, and without, such as "
            f"{kinds[False]!r}. Give them all a zone."
        )
    try:
        local = np.array(texts, "datetime64")
    except ValueError as error:
        raise ValueError(f"{label} holds a date that does not exist. {error}. Fix it.") from None
    return local, np.array(offsets, "timedelta64[s]") if offsets else None


def _advice(text: str) -> str:
    if _YEAR_LAST.match(text):
        return (
            "The day or the month may come first. Say which, with pandas.to_datetime(column, "
            "dayfirst=True) or dayfirst=False; in polars, give str.to_datetime a format."
        )
    if re.fullmatch(r"[-+]?[\d.,]+", text):
        return "Convert it to numbers, or with pandas.to_datetime and a format to dates."
    return "Convert it, for instance with pandas.to_datetime and a format, or drop such rows."


def dates_of(X: Any) -> Dates | None:
    """Return the local dates in a frame's index or in its first date column, if it has any.

    Rows are learned from in the order given, so it warns if the newest comes first.
    """
    if (frame := as_frame(X)) is None or not len(frame):
        return None
    index: Any = nw.maybe_get_index(frame)
    for level in range(0 if index is None else index.nlevels):
        if (dates := _index_dates(index.get_level_values(level))) is not None:
            _check_order(dates, "the index", "sort_index()", least=2)
            return dates
    for name, dtype in frame.schema.items():
        if dtype in (nw.Datetime, nw.Date):
            column = frame.get_column(name)
            if getattr(dtype, "time_zone", None):
                column = column.dt.replace_time_zone(None)
            dates = (column.cast(nw.Datetime) if dtype == nw.Date else column).to_numpy()
            # A feature, such as a date of birth, may fall for a few rows by chance.
            _check_order(dates, f"column {name!r}", "a sort by that column", least=7)
            return dates
    return None


def _index_dates(index: Any) -> Dates | None:
    if index.dtype.kind in "iufb":
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if hasattr(index, "tz_localize"):
        return np.asarray(index.tz_localize(None))
    first = next((cell for cell in index[:100] if not is_missing(cell)), None)
    if not _ISO.fullmatch(_text(first)):
        return None
    known = ~index.isna()  # objects, texts or Arrow's types, each with an offset of its own
    with suppress(ValueError):  # labels are the user's own affair: only plots want them
        local = _parse("The index", index[known].tolist())[0]
        dates = np.full(len(index), "NaT", local.dtype)
        dates[known] = local
        return dates
    return None


def _check_order(dates: Dates, where: str, fix: str, least: int) -> None:
    if len(dates) <= least:
        return
    falls = np.count_nonzero(dates[1:] < dates[:-1])
    if falls >= least and falls >= 4 * np.count_nonzero(dates[1:] > dates[:-1]):
        warn(
            f"The dates in {where} have the newest first. Rows are learned from in the order "
            f"given, so this learns backwards in time. Put the oldest first, with {fix}, and the "
            "outcomes likewise."
        )
