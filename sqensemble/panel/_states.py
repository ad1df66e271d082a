"""What has been learned about many series, and the rounds that wait for their outcomes."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, joined, no_rounds
from sqensemble._support._saving import Saved
from sqensemble.panel._pool import Pool
from sqensemble.tables.long._ids import id_order
from sqensemble.tables.long._order import Integers, order_by, places

_BYTES_AN_ID = 150


class SeriesStates(Saved, tag="series"):
    """Some series, or all. The states of different series are independent, and `put` merges them.

    `rows` has a row per series, as `Pool.new_series` makes them. `pending` has a row per round,
    sorted by series, time and cutoff.
    """

    n_partitions = None  # `Shards` have the same `map`, `changed` and `frame`, for the workers

    def __init__(self, ids: Sequence[Any], rows: Arrays) -> None:
        self.positions = {key: i for i, key in enumerate(ids)}
        self.rows, self.pending = rows, no_rounds()

    @classmethod
    def none(cls, pool: Pool) -> "SeriesStates":
        return cls([], pool.new_series(0))

    @property
    def n_series(self) -> int:
        return len(self.positions)

    @property
    def n_pending(self) -> int:
        return len(self.pending)

    def __sizeof__(self) -> int:
        """Dask moves what seems small, and spills to disk what is large."""
        return self.rows.n_bytes + self.pending.n_bytes + _BYTES_AN_ID * self.n_series

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return the function's value for each partition; here there is one."""
        return [function(self, *arguments)]

    def changed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    frame = changed

    def gathered(self, pool: Pool) -> "SeriesStates":
        return self

    def find(self, ids: Sequence[Any]) -> Integers:
        """Return each series' position, or −1."""
        return np.array([self.positions.get(key, -1) for key in ids], np.int64)

    def by_id(self) -> Integers:
        """Return the positions in the order of the ids."""
        return np.array(id_order(list(self.positions)), np.int64)

    def take(self, ids: Sequence[Any], pool: Pool) -> "SeriesStates":
        """Return a copy of these series' states. An unknown series starts afresh."""
        part, found = SeriesStates(ids, pool.new_series(len(ids))), self.find(ids)
        known = np.flatnonzero(found >= 0)
        _assign(part.rows, known, self.rows[found[known]])
        if pool.blank.selection is not None:  # these are objects, which learn in place
            part.rows.selections[known] = copy.deepcopy(part.rows.selections[known])
        first, last = np.searchsorted(self.pending.series, [found, found + 1])
        series = np.repeat(np.arange(len(ids)), last - first)
        part.pending = self.pending[first[series] + places(series)].replace(series=series)
        return part

    def copy(self) -> "SeriesStates":
        """Return states that may learn while these stay. The ids are shared until a `put`."""
        new = copy.copy(self)
        new.rows = Arrays(**{name: column.copy() for name, column in vars(self.rows).items()})
        return new

    def put(self, parts: Sequence["SeriesStates"]) -> "SeriesStates":
        """Store the states of some series, known or new. If memory runs out, nothing is changed."""
        rows, pending, replaced, positions = [self.rows], [], [], dict[Any, int]()
        for part in parts:
            ids = list(part.positions)
            found = self.find(ids)
            known, new = np.flatnonzero(found >= 0), np.flatnonzero(found < 0)
            found[new] = self.n_series + len(positions) + np.arange(len(new))
            positions |= zip([ids[i] for i in new.tolist()], found[new].tolist(), strict=True)
            rows.append(part.rows[new] if len(known) else part.rows)
            pending.append(part.pending.replace(series=found[part.pending.series]))
            if len(known):
                replaced.append((found[known], part.rows[known] if len(new) else part.rows))
        untouched = np.ones(self.n_series, bool)
        for where, _ in replaced:
            untouched[where] = False
        waiting = in_order([self.pending[untouched[self.pending.series]], *pending])
        if positions:
            self.rows, self.positions = joined(rows), self.positions | positions
        for where, values in replaced:
            _assign(self.rows, where, values)
        self.pending = waiting
        return self

    def resized(
        self, pool: Pool, names: list[str], kept: Sequence[int], rule: Any
    ) -> "SeriesStates":
        """Return the states for other models, given the pool of the present ones."""
        new = copy.copy(self)
        new.rows = pool.resized_series(self.rows, names, kept, rule)
        new.pending = pool.resized_rounds(self.pending, kept)
        return new.copy()

    def saved(self, pool: Pool) -> dict[str, Any]:
        """Return named plain data, which does not depend on how the mixtures lay out a state."""
        rows, pending = dict(vars(self.rows)), dict(vars(self.pending))
        for mixture, flats, tickets in pool.layouts:
            rows[flats] = mixture.save(rows[flats])
            if len(self.pending):
                pending[tickets] = mixture.save_tickets(pending[tickets])
        return {"ids": list(self.positions), "rows": rows, "pending": pending}

    @classmethod
    def loaded(cls, saved: dict[str, Any], pool: Pool) -> "SeriesStates":
        rows, pending = dict(saved["rows"]), dict(saved["pending"])
        for mixture, flats, tickets in pool.layouts:
            rows[flats] = mixture.load(rows[flats])
            if len(pending["series"]):
                pending[tickets] = mixture.load_tickets(pending[tickets])
        states = cls(saved["ids"], Arrays(**{n: _writable(rows[n]) for n in rows}))
        states.pending = Arrays(**pending)
        return states


def in_order(parts: Sequence[Arrays]) -> Arrays:
    """Join pending rounds."""
    rounds = joined(parts)
    return rounds[order_by(rounds.series, rounds.times, rounds.cutoffs)] if len(rounds) else rounds


def _assign(rows: Arrays, where: Integers, values: Arrays) -> None:
    for name, column in vars(values).items():
        vars(rows)[name][where] = column


def _writable(column: Any) -> Any:
    """A memory-mapped load gives read-only arrays."""
    return np.require(column, None, ["C", "W", "E"])
