"""What has been learned about many series, and the rounds that wait for their outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, joined, no_rounds
from sqensemble._support._compile import Integers
from sqensemble._support._undo import keep_attributes, keep_entries, keep_rows
from sqensemble.ensemble._contexts import NewContexts
from sqensemble.ensemble._pending import Pending
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._stage import PoolChange
from sqensemble.tables.long._ids import id_order, spelling
from sqensemble.tables.long._order import order_by, stable_order, starts
from sqensemble.tables.long._times import NEVER

_BYTES_AN_ID = 150
_SPARE = 1.25  # room for series to come, so that adding one seldom copies all


def new_series(stages: Stages, n: int) -> Arrays:
    """Return the states of series that have seen nothing."""
    return stages.new_states(n).replace(
        latest=np.full(n, NEVER),  # the time of the last outcome learned from
        steps=np.full(n, np.inf),  # the length of a step ahead
    )


def bytes_a_series(stages: Stages) -> int:
    return new_series(stages, 1).n_bytes


@dataclass
class SomeSeries:
    """A copy of some series, which a call works on.

    `rows` has a row per id. `pending` is sorted by series, time and cutoff, and its series are
    positions in `ids`.
    """

    ids: Sequence[Any]
    rows: Arrays
    pending: Rounds

    def copy(self) -> "SomeSeries":
        return replace(self, rows=self.rows.copy())


class SeriesStates:
    """All the series, or those of one partition on Dask. `take` copies some, and `put` stores them.

    Both cost in proportion to those series alone. A pending round's key is the id of its series.
    """

    n_partitions = None  # `Shards` have the same `map`, `changed` and `frame`, for the workers

    def __init__(self, ids: Sequence[Any], rows: Arrays) -> None:
        self.positions = {key: i for i, key in enumerate(ids)}
        self.pending = Pending()
        self._rows = rows  # with spare rows at the end
        self._by_spelling: dict[Any, tuple[Any, ...]] | None = None  # made when first needed

    @classmethod
    def none(cls, stages: Stages) -> "SeriesStates":
        return cls([], new_series(stages, 0))

    @property
    def rows(self) -> Arrays:
        """A view with a row per series."""
        return self._rows[: self.n_series]

    @property
    def n_series(self) -> int:
        return len(self.positions)

    @property
    def n_pending(self) -> int:
        return len(self.pending)

    def __sizeof__(self) -> int:
        """Dask moves what seems small, and spills to disk what is large."""
        return self._rows.n_bytes + self.pending.n_bytes + _BYTES_AN_ID * self.n_series

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return the function's value for each partition; here there is one."""
        return [function(self, *arguments)]

    def changed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    frame = changed

    def revised(self, function: Callable[..., SomeSeries], *arguments: Any) -> Any:
        """Store the series that the function makes of each partition."""
        return self.put([function(self, *arguments)])

    def gathered(self, stages: Stages) -> "SeriesStates":
        return self

    def find(self, ids: Sequence[Any]) -> Integers:
        """Return each series' position, or −1."""
        return np.array([self.positions.get(key, -1) for key in ids], np.int64)

    def by_id(self) -> Integers:
        """Return the positions in the order of the ids."""
        return np.array(id_order(list(self.positions)), np.int64)

    def comparable(self, ids: Sequence[Any]) -> dict[Any, None]:
        """Return the known ids that these must be checked against: the first, and those alike."""
        new = [key for key in ids if key not in self.positions]
        found = list(islice(self.positions, 1))
        found += [key for key in ids if key in self.positions]
        if self.positions and any(isinstance(key, str | tuple) for key in new):
            if self._by_spelling is None:
                keep_attributes(self)
                self._by_spelling = _by_spelling({}, list(self.positions))
            found += [other for key in new for other in self._by_spelling.get(spelling(key), ())]
        return dict.fromkeys(found)

    def waiting(self, ids: Sequence[Any]) -> Rounds:
        """Return a copy of these series' pending rounds, as `SomeSeries` has them."""
        series = [i for i, key in enumerate(ids) if key in self.pending.places]
        if not series:
            return no_rounds()
        rounds, owners = self.pending.find([ids[i] for i in series])
        return rounds.replace(series=np.array(series)[owners])[stable_order(owners)]

    def take(self, ids: Sequence[Any], stages: Stages) -> SomeSeries:
        """Return a copy of these series. An unknown one starts afresh."""
        found = self.find(ids)
        known = np.flatnonzero(found >= 0)
        rows = self._rows[found[known]]
        if len(known) < len(ids):
            rows, learned = new_series(stages, len(ids)), rows
            for name, column in vars(rows).items():
                column[known] = vars(learned)[name]
        return SomeSeries(ids, rows, self.waiting(ids))

    def put(self, parts: Sequence[SomeSeries]) -> "SeriesStates":
        """Store some series, known or new, in place. Every change is noted in the undo log."""
        keep_attributes(self)
        n_known, new = self.n_series, [k for p in parts for k in p.ids if k not in self.positions]
        if n_known + len(new) > len(self._rows):
            self._grow(max(n_known + len(new), int(_SPARE * n_known)))
        keep_entries(self.positions, new)
        self.positions.update(zip(new, range(n_known, n_known + len(new)), strict=True))
        if self._by_spelling is not None:
            _by_spelling(self._by_spelling, new)
        for part in parts:
            where = self.find(part.ids)
            for name, column in vars(self._rows).items():
                keep_rows(column, where[where < n_known])
                column[where] = vars(part.rows)[name]
            self.pending.close([key for key in part.ids if key in self.pending.places])
            firsts = np.flatnonzero(starts(part.pending.series))
            keys = [part.ids[i] for i in part.pending.series[firsts].tolist()]
            self.pending.add(keys, part.pending, np.diff(firsts, append=len(part.pending)))
        return self

    def _grow(self, size: int) -> None:
        grown = {}
        for name, column in vars(self.rows).items():
            grown[name] = np.empty((size, *column.shape[1:]), column.dtype)
            grown[name][: len(column)] = column
        self._rows = Arrays(**grown)

    def copy(self) -> "SeriesStates":
        """Return states that may change while these stay."""
        return self._with(self.rows.copy(), self.pending.copy())

    def _with(self, rows: Arrays, pending: Pending) -> "SeriesStates":
        new = SeriesStates(list(self.positions), rows)
        new.pending = pending
        return new

    def resized(self, stages: Stages, change: PoolChange) -> "SeriesStates":
        """Return the states for other models, given the stages of the present ones."""
        rows = stages.resized(change, self.rows)[1]
        pending = self.pending.revised(lambda rounds: stages.resized_rounds(change, rounds))
        return self._with(rows.copy(), pending)

    def with_contexts(self, stages: Stages, more: NewContexts) -> "SeriesStates":
        """Return the states with room for more contexts, given the present stages."""
        return self._with(more.added_to(stages, self.rows)[1].copy(), self.pending.copy())

    def saved(self, stages: Stages) -> dict[str, Any]:
        """Return named plain data."""
        return {
            "ids": list(self.positions),
            "states": stages.save_states(self.rows),
            "pending": self.pending.saved(stages),
        }

    @classmethod
    def loaded(cls, saved: dict[str, Any], stages: Stages) -> "SeriesStates":
        states = cls(saved["ids"], stages.load_states(saved["states"]))
        states.pending = Pending.loaded(saved["pending"], stages)
        return states


def _by_spelling(index: dict[Any, tuple[Any, ...]], ids: list[Any]) -> dict[Any, tuple[Any, ...]]:
    """Add ids to an index by their spelling."""
    spellings = [*map(spelling, ids)]
    keep_entries(index, spellings)
    for key, spelled in zip(ids, spellings, strict=True):
        index[spelled] = (*index.get(spelled, ()), key)
    return index


def in_order(parts: Sequence[Rounds]) -> Rounds:
    """Join pending rounds."""
    rounds = joined(parts)
    return rounds[order_by(rounds.series, rounds.times, rounds.cutoffs)] if len(rounds) else rounds
