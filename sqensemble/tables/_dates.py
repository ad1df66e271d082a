"""Dates of every type, and unambiguous dates as text, as NumPy's."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._messages import warn
from sqensemble.tables._columns import arrow_of, factorize, without_views
from sqensemble.tables._frames import as_frame, is_missing

Dates = NDArray[np.datetime64]

# With the year first, the month comes next in every country.
_ISO = re.compile(
    r"(?P<year>\d{4})(?:[-/]|\.(?=\d+\.))(?P<month>\d\d?)(?:[-/.](?P<day>\d\d?)"
    r"(?:[T ](?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d{1,9})?)?)?"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<offset>\d\d(?::?\d\d){0,2}))?)?)?"
)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])")
_WEEK = re.compile(r"\d{4}-?W\d\d|\d{4}-\d\d-\d\d(?=/\d{4}-\d\d-\d\d$)")  # ISO's, and pandas'
_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
# With a named month and a year of four digits, the order of the parts leaves no doubt.
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})"
_YEAR = r"(?P<year>\d{4})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?:,? (?P<hour>\d\d?)(?P<rest>(?::\d\d){1,2}(?:\.\d+)?)"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+][\d:]+)?)?"
)
_NAMED = [
    re.compile(_WEEKDAY + "[-/., ]*".join(parts) + _CLOCK)
    for parts in [
        (_DAY, _MONTH, _YEAR),
        (_MONTH, _DAY + r"\b", _YEAR),
        (_YEAR, _MONTH, _DAY),
        (_MONTH, _YEAR),
        (_YEAR, _MONTH),
    ]
]
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{2,4})\b")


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
    if isinstance(cell, date):
        return cell.isoformat()
    text = str(cell).strip()
    if found := _QUARTER.fullmatch(text):
        return f"{found[1]}-{3 * int(found[2]) - 2}"
    if (found := _WEEK.match(text)) and text[found.end() :][:1] in ("", "/"):
        with suppress(ValueError):
            return date.fromisoformat(found[0]).isoformat()
    if _ISO.fullmatch(text):
        return text
    return _with_month_number(text) or text


def _with_month_number(text: str) -> str | None:
    """Rewrite a date such as "10 Jan 2024" or "January 10, 2024 2:30 PM" in ISO's form."""
    words = " ".join(text.lower().split())
    found = next(filter(None, (form.fullmatch(words) for form in _NAMED)), None)
    if found is None:
        return None
    parts = found.groupdict("")
    months = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"])]
    if not months:
        return None
    day = f"{parts['year']}-{months[0]}-{parts.get('day', 1)}"
    if not parts["hour"]:
        return day
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    zone = "Z" if parts["zone"].isalpha() else parts["zone"]
    return f"{day}T{hour}{parts['rest']}{zone}"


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
    frame = without_views(frame)
    if (name := date_column(frame)) is None:
        return None
    column = frame.get_column(name)
    if column.dtype == nw.String:
        dates = _label_dates(column.to_numpy(), ~column.is_null().to_numpy())
    else:
        if getattr(column.dtype, "time_zone", None):
            column = column.dt.replace_time_zone(None)
        dates = (column.cast(nw.Datetime) if column.dtype == nw.Date else column).to_numpy()
    if dates is not None:  # a feature, such as a date of birth, may fall for a few rows by chance
        _check_order(dates, f"column {name!r}", "a sort by that column", least=7)
    return dates


def date_column(frame: nw.DataFrame[Any]) -> Any:
    """Return the name of the first column of dates, or else of dates as text; or None."""
    schema = frame.schema
    typed = (name for name, dtype in schema.items() if dtype in (nw.Datetime, nw.Date))
    texts = (name for name, dtype in schema.items() if dtype == nw.String)
    written = (name for name in texts if _ISO.fullmatch(_first(frame.get_column(name)[:100])))
    return next(chain(typed, written), None)


def _first(cells: Any) -> str:
    return _text(next((cell for cell in cells.to_list() if not is_missing(cell)), None))


def _index_dates(index: Any) -> Dates | None:
    if index.dtype.kind in "iufb":
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if hasattr(index, "tz_localize"):
        return np.asarray(index.tz_localize(None))
    first = _first(index[:100])
    if _YEAR_LAST.fullmatch(first):
        _check_ambiguous_order(index[:1000].dropna())
    return _label_dates(index, ~index.isna()) if _ISO.fullmatch(first) else None


def _label_dates(cells: Any, known: NDArray[np.bool_]) -> Dates | None:
    """Read objects, texts or Arrow's types, each with an offset of its own, as local dates."""
    labels = cells[known].tolist()
    try:
        local = _parse("", labels)[0]
    except ValueError:  # labels are the user's own affair: only plots want them
        if not re.search(r"\d", _text(labels[-1])):
            warn(
                f"The last row is labelled {labels[-1]!r}, below rows with dates, and is used as "
                "any other. If it holds totals or a note, drop it."
            )
        return None
    dates = np.full(len(cells), "NaT", local.dtype)
    dates[known] = local
    return dates


def _check_ambiguous_order(labels: Any) -> None:
    """Dates such as 01/02/2023 are not used, but may fall whether day or month comes first."""
    found = [match for label in labels if (match := _YEAR_LAST.fullmatch(_text(label)))]
    one, other, year = np.array([match.group(1, 3, 4) for match in found]).astype(int).T
    pairs = [(month, day) for month, day in [(one, other), (other, one)] if month.max() <= 12]
    readings = [10_000 * year + 100 * month + day for month, day in pairs]
    if readings:
        rising = max(readings, key=lambda times: np.count_nonzero(np.diff(times) > 0))
        _check_order(rising, "the index", "pandas.to_datetime and sort_index()", least=2)


def _check_order(dates: NDArray[Any], where: str, fix: str, least: int) -> None:
    if len(dates) <= least:
        return
    falls = np.count_nonzero(dates[1:] < dates[:-1])
    if falls >= least and falls >= 4 * np.count_nonzero(dates[1:] > dates[:-1]):
        warn(
            f"The dates in {where} have the newest first. Rows are learned from in the order "
            f"given, so this learns backwards in time. Put the oldest first, with {fix}, and the "
            "outcomes likewise."
        )
