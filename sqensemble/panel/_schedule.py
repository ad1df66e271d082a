"""When a round is issued and settled, and how many steps ahead it looks.

Rounds are sorted by series, time and cutoff throughout.
"""

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats
from sqensemble.mixing._schedule import ISSUE, SETTLE, Schedule, schedule_of
from sqensemble.tables.long._order import Integers, Mask, order_by, places, stable_order, starts
from sqensemble.tables.long._times import NUMBERS, floats_of

# Lengths of time in microseconds.
_HOUR = 3_600e6
_DAY = 24 * _HOUR
_WEEKDAY = _DAY * 7 / 5  # the step of a daily series, until one of its windows touches a weekend
_MONTH = _DAY * 365.25 / 12
# A length within a tenth of a day, a week, a quarter or a year counts as one.
_USUAL = _DAY, 7 * _DAY, 3 * _MONTH, 12 * _MONTH
_SLACK = 0.1
# Months differ in length, and a business month ends up to two days early. This tolerance takes in
# both, and leaves out 5 and 8 weeks.
_MONTHS_SLACK = 4.4 * _DAY
_DRIFT = 5 * _DAY  # how much longer than their mean length any number of months may be
_EVEN_GAPS = 4  # so many equal gaps show a fixed step, such as 4 weeks, and not one of the calendar


def batches(rounds: Arrays, size: int) -> tuple[Integers, Integers]:
    """Return when rounds without cutoffs are issued, just before their batch, and how far ahead."""
    if size == 1:
        return rounds.times - 1, np.ones(len(rounds), np.int64)
    place = places(rounds.series) % size
    return rounds.times[np.arange(len(rounds)) - place] - 1, place + 1


def horizons(rounds: Arrays, steps: Floats, clock: str) -> Integers:
    """Count the steps from each round's cutoff to its time, and update each series' `steps`.

    A series' step is the shortest that its windows have shown up to that cutoff. So a horizon
    depends neither on other series nor on later rows, and a weekly job agrees with its backtest.
    """
    order = order_by(rounds.series, rounds.cutoffs)
    series, opens = rounds.series[order], starts(rounds.series[order], rounds.cutoffs[order])
    times, first = floats_of(rounds.times[order], clock), np.flatnonzero(opens)
    leads = times - (cutoffs := floats_of(rounds.cutoffs[order], clock))
    gaps, lead = _shown_lengths(times, leads, opens, clock)
    # A cutoff between two times, such as a Wednesday among Saturdays, says nothing of the step.
    with np.errstate(invalid="ignore"):
        off_beat = np.abs(gaps / lead - np.rint(gaps / lead)) > _SLACK
    shown = np.where(off_beat, gaps, np.minimum(gaps, lead))
    if clock != NUMBERS and (shown == _DAY).any():
        working = np.is_busday(_days(times, clock)) & np.is_busday(_days(cutoffs, clock))
        shown[(shown == _DAY) & np.logical_and.reduceat(working, first)] = _WEEKDAY
    shown = np.minimum(shown, steps[series[first]])
    # A running minimum that restarts with each series, since a later series has lower numbers.
    values, ranks = np.unique(shown, return_inverse=True)
    offsets = series[first] * len(values)
    step = values[np.minimum.accumulate(ranks - offsets) + offsets]
    np.minimum.at(steps, series[first], step)
    window = np.cumsum(opens) - 1
    by_months = _is_of_months(step, clock)[window]
    step = step[window]
    ahead = np.ceil(leads / step - _SLACK)
    if by_months.any():
        first_leads = leads[first][window[by_months]]
        ahead[by_months] = _count_months(leads[by_months], first_leads, step[by_months])
    if clock != NUMBERS and (rows := step == _WEEKDAY).any():
        ahead[rows] = np.busday_count(_days(cutoffs[rows], clock), _days(times[rows], clock))
    found = np.empty(len(rounds), np.int64)
    found[order] = ahead.clip(1, 1 << 30)
    return found


def _days(microseconds: Floats, clock: str) -> NDArray[np.datetime64]:
    """Times with a zone are in UTC, so their local midnight is taken to be the nearest one."""
    days = np.floor(microseconds / _DAY + 0.5 * ("zone" in clock))
    return days.astype(np.int64).view("datetime64[D]")


def _shown_lengths(times: Floats, leads: Floats, opens: Mask, clock: str) -> tuple[Floats, Floats]:
    """Return each window's shortest gap and its first lead, as steps; inf where there is none."""
    first, between = np.flatnonzero(opens), np.diff(times, prepend=0)
    gaps = np.minimum.reduceat(np.where(opens, np.inf, between), first)
    lengths = np.array([gaps, leads[first]])
    lengths[lengths <= 0] = np.inf
    if clock == NUMBERS:
        return lengths[0], lengths[1]
    if "zone" in clock:  # summer time makes some days an hour shorter or longer
        lengths = _snapped(lengths, np.rint(lengths / _DAY) * _DAY, _HOUR)
    if (np.isfinite(lengths) & (lengths > _MONTH / 2 - _MONTHS_SLACK)).any():
        longest = np.maximum.reduceat(np.where(opens, 0, between), first)
        n_gaps = np.diff(first, append=len(times)) - 1
        is_even = (n_gaps >= _EVEN_GAPS) & (longest - gaps <= 2 * _HOUR)
        months = _snapped(lengths, np.rint(lengths / _MONTH) * _MONTH, _MONTHS_SLACK)
        on_halves = np.logical_and.reduceat(_divides_month(_days(times, clock)), first)
        months = np.where(on_halves, _snapped(months, _MONTH / 2, _MONTHS_SLACK), months)
        lengths = np.where(is_even, lengths, months)
    for usual in _USUAL:
        lengths = _snapped(lengths, usual, _SLACK * usual)
    return lengths[0], lengths[1]


def _snapped(lengths: Floats, usual: Floats | float, tolerance: float) -> Floats:
    """Replace the lengths that are near a usual one by that one."""
    with np.errstate(invalid="ignore"):
        is_near = (np.abs(lengths - usual) <= tolerance) & (usual > 0)
    return np.where(is_near, usual, lengths)


def _divides_month(days: NDArray[np.datetime64]) -> Mask:
    """Tell which days are the first, the middle or the last of their month."""
    months = days.astype("datetime64[M]")
    day_of_month = (days - months).astype(int) + 1
    is_last = (days + 1).astype("datetime64[M]") != months
    return np.isin(day_of_month, [1, 15, 16]) | is_last


def _is_of_months(steps: Floats, clock: str) -> Mask:
    """Tell which steps are half a month, or some whole months."""
    if clock == NUMBERS:
        return np.zeros(len(steps), bool)
    return np.isfinite(steps) & (steps == np.rint(2 * steps / _MONTH) * _MONTH / 2)


def _count_months(leads: Floats, first_leads: Floats, step: Floats) -> Floats:
    """Count up to a window's first time, and on from there, where the times are steps apart."""
    to_first = np.ceil((first_leads - np.maximum(_DRIFT, _SLACK * step)) / step)
    return np.maximum(to_first, 1) + np.rint((leads - first_leads) / step)


def schedule_by_series(
    rounds: Arrays, moments: Integers | None, known: Mask
) -> tuple[Schedule, Integers]:
    """Return the events of each series in turn, and their times.

    Rounds are issued at their `moments`, if there are any. An outcome at a cutoff comes before the
    forecasts from it, because those are for later times and the sort is stable.
    """
    rows = np.arange(len(rounds))
    if moments is None:
        return schedule_of(SETTLE, rows[known]), rounds.times[known]
    schedule, times = schedule_of(ISSUE, rows.repeat(2)), moments.repeat(2)
    schedule[1::2, 0], times[1::2] = SETTLE, rounds.times
    if not (starts(rounds.series)[1:] | (moments[1:] >= rounds.times[:-1])).all():
        order = order_by(np.repeat(rounds.series, 2), times)
        schedule, times = schedule.take(order, axis=0), times[order]
    if known.all():
        return schedule, times
    wanted = (schedule[:, 0] == ISSUE) | known[schedule[:, 1]]
    return schedule[wanted], times[wanted]


def legs_of(schedule: Schedule, times: Integers, stops: list[int], pauses: Mask) -> list[Schedule]:
    """Cut a schedule into one part up to each stop, and a last one.

    Only the rounds that `pauses` marks wait for a stop. All others are in the first part.
    """
    if not stops:
        return [schedule]
    leg = np.where(pauses[schedule[:, 1]], np.searchsorted(stops, times), 0)
    sizes = np.bincount(leg, minlength=len(stops) + 1)
    return np.split(schedule.take(stable_order(leg), axis=0), np.cumsum(sizes)[:-1])


class Queue:
    """Rounds in order of some time of theirs, and in their present order within each."""

    def __init__(self, times: Integers, wanted: Mask | None = None) -> None:
        self.rows = order_by(times)
        if wanted is not None and not wanted.all():
            self.rows = self.rows[wanted[self.rows]]
        self.times = times[self.rows]

    def between(self, first: int, last: int) -> Integers:
        return self.rows[self.times.searchsorted(first) : self.times.searchsorted(last, "right")]
