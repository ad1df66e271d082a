"""Dropping the pending rounds that have waited longest, alike however the series are divided.

The oldest are those of the earliest call, then cutoff, then time. A hash of the id breaks ties.
"""

import copy
import zlib
from typing import Any

import numpy as np

from sqensemble.panel._states import SeriesStates
from sqensemble.tables.long._order import Integers, Mask, order_by, starts


def without_oldest(states: Any, count: int) -> Any:
    """Return `SeriesStates` or `Shards` with so many rounds fewer."""
    found = np.hstack(states.map(_ages_and_counts))
    found = found[:, order_by(*found[:-1])]
    age = found[:-1, np.searchsorted(np.cumsum(found[-1]), count)]
    n_older = found[-1, _before(found[:-1], age)].sum()
    ties = np.sort(np.concatenate(states.map(_tie_breakers, age)))
    return states.changed(_without, age, ties[count - n_older - 1])


def _ages(states: SeriesStates) -> Integers:
    rounds = states.pending
    if not len(rounds):
        return np.empty((3, 0), np.int64)
    return np.array([rounds.calls, rounds.cutoffs, rounds.times])


def _before(ages: Integers, age: Integers) -> Mask:
    earlier = np.zeros(ages.shape[1], bool)
    for values, value in zip(ages[::-1], age[::-1], strict=True):
        earlier = (values < value) | (values == value) & earlier
    return earlier


def _at(states: SeriesStates, age: Integers) -> Integers:
    return np.flatnonzero((_ages(states) == age[:, None]).all(axis=0))


def _ages_and_counts(states: SeriesStates) -> Integers:
    ages = _ages(states)
    ages = ages[:, order_by(*ages)]
    firsts = np.flatnonzero(starts(*ages))
    return np.vstack([ages[:, firsts], np.diff(firsts, append=ages.shape[1])])


def _tie_breakers(states: SeriesStates, age: Integers) -> Integers:
    ids, series = list(states.positions), states.pending.series[_at(states, age)]
    return np.array([zlib.crc32(repr(ids[i]).encode()) for i in series.tolist()], np.int64)


def _without(states: SeriesStates, age: Integers, last: int) -> SeriesStates:
    dropped, new = _before(_ages(states), age), copy.copy(states)
    dropped[_at(states, age)] = _tie_breakers(states, age) <= last
    new.pending = states.pending[~dropped]
    return new
