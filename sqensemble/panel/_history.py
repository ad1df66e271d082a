"""A bounded part of a panel's past, for the plots."""

import copy
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._arrays import Arrays, joined, no_rounds, with_experts
from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes, keep_entries
from sqensemble.tables.long._order import Integers, order_by, places, starts
from sqensemble.tables.long._times import floats_of

N_SERIES, N_WATCHED = 5_000, 50  # the first series keep their rounds, and the very first weights
_ROUNDS_IN_ALL, _ROUNDS_A_SERIES = 100_000, 400
_TIMES_A_CALL, _TIMES = 40, 100
FIELDS = "series", "times", "cutoffs", "horizons", "y", "predictions"


def spaced(times: Integers, count: int = _TIMES_A_CALL) -> Integers:
    """Return at most `count` of the distinct times, evenly spread, the last among them."""
    distinct = np.unique(times)
    positions = np.linspace(len(distinct) - 1, 0, min(count, len(distinct)))
    return distinct[positions[::-1].round().astype(int)]


def last_rounds(rounds: Arrays, depth: int = _ROUNDS_A_SERIES) -> Arrays:
    if not len(rounds):
        return rounds
    order = order_by(rounds.series, rounds.times, rounds.cutoffs)
    return rounds[order[places(rounds.series[order][::-1])[::-1] < depth]]


class News(NamedTuple):
    """What a partition adds. Its series are numbered as the keys of `ids`."""

    ids: dict[int, tuple[int, Any]]  # the rank that a series has or claims, and its id
    rounds: Arrays
    snapshots: Arrays


class History(Saved, tag="panel history"):
    """Settled rounds, and now and then a series' weights, by the series' rank in `positions`."""

    def __init__(self) -> None:
        self.positions: dict[Any, int] = {}
        self.rounds, self.snapshots = no_rounds(), no_rounds()

    def ranks(self, ids: Sequence[Any], turn: int = 0, n_turns: int = 1) -> Integers:
        """Return the rank that each series has, or claims. Partitions claim free ones in turn."""
        ranks = np.array([self.positions.get(key, -1) for key in ids], np.int64)
        claims = len(self.positions) + (np.cumsum(ranks < 0) - 1) * n_turns + turn
        return np.where(ranks < 0, claims, ranks)

    def only_ranks(self) -> "History":
        new = History()
        new.positions = dict(self.positions)
        return new

    def extend(self, parts: Sequence[News], clock: str) -> None:
        keep_attributes(self)
        claims = sorted((claim for part in parts for claim in part.ids.values()), key=itemgetter(0))
        keep_entries(self.positions, [key for _, key in claims])
        for _, key in claims:
            self.positions.setdefault(key, len(self.positions))
        rounds, snapshots = [self.rounds], [self.snapshots]
        for part in (part for part in parts if part.ids):
            ranks = np.zeros(max(part.ids) + 1, np.int64)
            ranks[list(part.ids)] = [self.positions[key] for _, key in part.ids.values()]
            for found, new in [(rounds, part.rounds), (snapshots, part.snapshots)]:
                found.append(new.replace(series=ranks[new.series]))
        if any(map(len, rounds[1:])):
            depth = min(_ROUNDS_IN_ALL // len(self.positions), _ROUNDS_A_SERIES)
            self.rounds = last_rounds(joined(rounds), depth)
        if any(map(len, snapshots[1:])):
            self.snapshots = _thinned(joined(snapshots), clock)

    def resized(self, kept: Sequence[int]) -> "History":
        new = copy.copy(self)
        new.positions = dict(self.positions)
        if len(self.snapshots):
            weights = with_experts(self.snapshots.weights, kept, np.nan)
            new.snapshots = self.snapshots.replace(weights=weights)
        return new

    def weights_over_time(self) -> tuple[Integers, Floats]:
        """Return some times, and the mean weights of the watched series that had begun by then."""
        if not len(self.snapshots):
            return np.empty(0, np.int64), np.empty((0, 0))
        times = spaced(self.snapshots.times, _TIMES)
        totals, counts = np.zeros((len(times), self.snapshots.weights.shape[1])), 0
        for series in np.unique(self.snapshots.series):
            own = self.snapshots[self.snapshots.series == series]
            last = np.searchsorted(own.times, times, side="right") - 1
            totals += np.where(last[:, None] >= 0, np.nan_to_num(own.weights[last]), 0)
            counts += (last[:, None] >= 0) & ~np.isnan(own.weights[last])
        with np.errstate(invalid="ignore"):
            return times, np.where(counts, totals / totals.sum(axis=1, keepdims=True), np.nan)


def _thinned(snapshots: Arrays, clock: str) -> Arrays:
    """Cut the whole time into equal spans, and keep each series' last snapshot in each."""
    snapshots = snapshots[order_by(snapshots.series, snapshots.times)]
    times = floats_of(snapshots.times, clock)
    spans = np.floor(_TIMES * (times - times.min()) / (np.ptp(times) or 1.0))
    return snapshots[np.roll(starts(snapshots.series, spans), -1)]
