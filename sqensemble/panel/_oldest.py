"""Dropping the pending rounds that have waited longest, alike however the series are divided.

The oldest are those of the earliest call, then cutoff, then time. A hash of the id breaks ties.
"""

import zlib
from typing import Any

import numpy as np

from sqensemble._support._compile import Integers
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._rounds import Rounds
from sqensemble.panel._states import SeriesStates, SomeSeries
from sqensemble.tables.long._order import Mask, order_by, starts


def without_oldest(states: Any, stages: Stages, count: int) -> Any:
    """Return `SeriesStates` or `Shards` with so many rounds fewer."""
    found = np.hstack(states.map(_ages_and_counts))
    found = found[:, order_by(*found[:-1])]
    age = found[:-1, np.searchsorted(np.cumsum(found[-1]), count)]
    n_older = found[-1, _before(found[:-1], age)].sum()
    ties = np.sort(np.concatenate(states.map(_tie_breakers, age)))
    return states.revised(_without, stages, age, ties[count - n_older - 1])


def _all_pending(states: SeriesStates) -> tuple[list[Any], Rounds]:
    ids = list(states.pending.places)
    return ids, states.waiting(ids)


def _ages(rounds: Rounds) -> Integers:
    if not len(rounds):
        return np.empty((3, 0), np.int64)
    return np.array([rounds.calls, rounds.cutoffs, rounds.times])


def _before(ages: Integers, age: Integers) -> Mask:
    earlier = np.zeros(ages.shape[1], bool)
    for values, value in zip(ages[::-1], age[::-1], strict=True):
        earlier = (values < value) | (values == value) & earlier
    return earlier


def _ages_and_counts(states: SeriesStates) -> Integers:
    ages = _ages(_all_pending(states)[1])
    ages = ages[:, order_by(*ages)]
    firsts = np.flatnonzero(starts(*ages))
    return np.vstack([ages[:, firsts], np.diff(firsts, append=ages.shape[1])])


def _ties(ids: list[Any], rounds: Rounds, age: Integers) -> tuple[Integers, Integers]:
    """Return the positions of the rounds of this age, and the hashes of their ids."""
    tied = np.flatnonzero((_ages(rounds) == age[:, None]).all(axis=0))
    hashes = [zlib.crc32(repr(ids[i]).encode()) for i in rounds.series[tied].tolist()]
    return tied, np.array(hashes, np.int64)


def _tie_breakers(states: SeriesStates, age: Integers) -> Integers:
    return _ties(*_all_pending(states), age)[1]


def _without(states: SeriesStates, stages: Stages, age: Integers, last: int) -> SomeSeries:
    some = states.take(ids := list(states.pending.places), stages)
    dropped = _before(_ages(some.pending), age)
    tied, hashes = _ties(ids, some.pending, age)
    dropped[tied] = hashes <= last
    some.pending = some.pending[~dropped]
    return some
