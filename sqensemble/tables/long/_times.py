"""A panel's times as ticks: integers that order and compare exactly as the times do.

No one unit lets 64 bits hold both times 100 ns apart and the year 1, nor both fractions and large
integers. So ticks are fine near zero and coarser beyond. They are the same in every call, and
only `floats_of` gives their distances.
"""

from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble.tables._dates import read_dates
from sqensemble.tables._numbers import numbers_of
from sqensemble.tables.long._rows import refuse_gaps

Ticks = NDArray[np.int64]

NUMBERS = "numbers"
NEVER = np.iinfo(np.int64).min  # before every time

# Dates count nanoseconds for this many microseconds around 1970 (253 years), then microseconds.
_FINE = 8 * 10**15
_LAST_DATE = 10**18  # microseconds; 30,000 years
# The bits of a positive float order as it does. From 2**53 on, numbers are whole, and count by one.
_WHOLE = 2**53
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))
_LAST_NUMBER = 4.3e18  # nanoseconds since 1970, up to 2106
# Dates that pass for numbers: the format, what makes them whole, and the most before the year.
_YEAR_LAST = [("%m.%Y", 10_000, 12), ("%m.%y", 100, 12), ("%m%Y", 1, 12), ("%d%m%Y", 1, 3131)]


def read_times(column: Any) -> tuple[Ticks, str]:
    """Return the ticks of a narwhals series, and its clock: what kind of times it holds."""
    label = f"Column {column.name!r}"
    refuse_gaps(column, column.is_null().to_numpy())
    if column.dtype.is_numeric() or (column.dtype == nw.Object and isinstance(column[0], Real)):
        values = numbers_of(label, column)
        refuse_gaps(column, ~np.isfinite(values))
        if max(-float(values.min()), float(values.max())) > _LAST_NUMBER:
            raise ValueError(f"{label} exceeds {_LAST_NUMBER:g}. Count time in a larger unit.")
        return _number_ticks(values), NUMBERS
    dates, zoned = read_dates(label, column)
    refuse_gaps(column, np.isnat(dates))
    ends = np.array([dates.min(), dates.max()]).astype("datetime64[s]").astype(float)
    if np.abs(ends).max() * 1e6 > _LAST_DATE:
        raise ValueError(f"{label} has dates beyond the year 30,000. Check the unit of its times.")
    clock = "dates with a time zone" if zoned else "dates"
    return _date_ticks(dates, np.abs(ends).max() * 1e6), clock


def _number_ticks(values: NDArray[Any]) -> Ticks:
    if values.dtype.kind != "f":
        values = values.astype(np.int64, copy=False)
    sizes = np.abs(values, dtype=float)
    large, ticks = np.flatnonzero(sizes >= _WHOLE), sizes.view(np.int64)
    ticks[large] = np.abs(values[large]).astype(np.int64) + (_WHOLE_BITS - _WHOLE)
    return np.negative(ticks, out=ticks, where=values < 0)


def _date_ticks(dates: NDArray[np.datetime64], farthest: float = np.inf) -> Ticks:
    if farthest < _FINE - 1e6:
        return dates.astype("datetime64[ns]", copy=False).view(np.int64)
    coarse = dates.astype("datetime64[us]").view(np.int64)
    ticks, fine = (
        coarse + 999 * np.clip(coarse, -_FINE, _FINE),
        (coarse >= -_FINE) & (coarse < _FINE),
    )
    ticks[fine] = dates[fine].astype("datetime64[ns]").view(np.int64)
    return ticks


def _microseconds(ticks: Ticks) -> Ticks:
    fine = np.clip(ticks, -1000 * _FINE, 1000 * _FINE)
    return fine // 1000 + (ticks - fine)


def floats_of(ticks: Any, clock: str) -> Floats:
    """Return the numbers themselves, or microseconds since 1970; -inf for `NEVER`."""
    ticks = np.asarray(ticks, np.int64)
    if clock == NUMBERS:
        sizes = np.abs(ticks)
        small = np.minimum(sizes, _WHOLE_BITS)
        values = np.sign(ticks) * (small.view(np.float64) + (sizes - small))
    else:
        values = _microseconds(ticks) + np.clip(ticks, -1000 * _FINE, 1000 * _FINE) % 1000 / 1000
    return np.where(ticks == NEVER, -np.inf, values)


def ticks_of_floats(values: NDArray[Any], clock: str) -> Ticks:
    """Invert `floats_of`, to the microsecond. Format 1 saved times as such floats."""
    known = np.isfinite(values)
    times = np.clip(np.where(known, values, 0), -_LAST_NUMBER, _LAST_NUMBER)
    if clock == NUMBERS:
        return np.where(known, _number_ticks(times), NEVER)
    return np.where(known, _date_ticks(times.astype(np.int64).view("datetime64[us]")), NEVER)


def values_of(ticks: Any, clock: str) -> NDArray[Any]:
    """Return floats, or NumPy's dates: in UTC if the clock has a zone."""
    ticks = np.asarray(ticks, np.int64)
    if clock == NUMBERS:
        return floats_of(ticks, clock)
    if (np.abs(ticks) <= 1000 * _FINE).all():  # NEVER has the bits of NaT
        return ticks.view("datetime64[ns]")
    return np.where(ticks == NEVER, NEVER, _microseconds(ticks)).view("datetime64[us]")


def show_time(tick: Any, clock: str) -> str:
    if clock != NUMBERS:
        text = str(np.datetime_as_string(values_of([tick], clock)[0], unit="auto"))
        return f"{text} UTC" if "zone" in clock else text
    if abs(int(tick)) >= _WHOLE_BITS:
        size = abs(int(tick)) - _WHOLE_BITS + _WHOLE
        return str(-size if tick < 0 else size)
    return repr(float(floats_of([tick], clock)[0])).removesuffix(".0")


def review_times(name: Any, values: Floats) -> None:
    """Warn of dates that a reader took for numbers, and that do not sort as the dates do."""
    if not np.all((values > 1) & (values < 3.2e7)):
        return
    for form, scale, most in _YEAR_LAST:
        digits = np.round(values * scale)
        lead, year = np.divmod(digits, 100 if "y" in form else 10_000)
        leads, years = np.unique(lead), np.unique(year)
        if "y" in form:  # a fine grid of numbers has all hundredths, and a coarse one has gaps
            likely = len(leads) >= 6 and 1 < len(years) <= 50 and np.ptp(years) < len(years)
        else:  # a mere count stays within one lead
            likely = years[0] >= 1900 and years[-1] <= 2100 and (scale > 1 or len(leads) > 2)
        exact = np.allclose(digits, values * scale, rtol=1e-7, atol=0)
        if likely and exact and leads[0] >= 1 and leads[-1] <= most:
            warn(
                f"Column {name!r} holds numbers such as {values[0]:.9g}, which look like dates "
                "with the year last. As numbers they sort by month or day, and then by year. Read "
                f"the column as text, and convert it with pandas.to_datetime(format={form!r})."
            )
            return
