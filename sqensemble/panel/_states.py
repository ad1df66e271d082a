"""What has been learned about many series, and the rounds that wait for their outcomes."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._support._saving import Saved
from sqensemble.panel._ids import id_order
from sqensemble.panel._order import Integers, order_by, places
from sqensemble.panel._pool import Pool
from sqensemble.panel._records import Records, joined, no_records


class SeriesStates(Saved, tag="series"):
    """Some series, or all. The states of different series are independent, and `put` merges them.

    `rows` has a row per series, as `Pool.new_series` makes them. `pending` has a row per round,
    sorted by series, time and cutoff.
    """

    def __init__(self, ids: Sequence[Any], rows: Records) -> None:
        self.positions = {key: i for i, key in enumerate(ids)}
        self.rows, self.pending = rows, no_records()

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
        first, last = np.searchsorted(self.pending.series, [found, found + 1])
        series = np.repeat(np.arange(len(ids)), last - first)
        part.pending = self.pending[first[series] + places(series)].replace(series=series)
        return part

    def copy(self) -> "SeriesStates":
        new = copy.copy(self)
        new.rows = Records(**{name: column.copy() for name, column in vars(self.rows).items()})
        return new

    def put(self, parts: Sequence["SeriesStates"]) -> None:
        """Store the states of some series, known or new."""
        rows, pending, replaced = [self.rows], [], []
        for part in parts:
            ids = list(part.positions)
            found = self.find(ids)
            known, new = np.flatnonzero(found >= 0), np.flatnonzero(found < 0)
            found[new] = len(self.positions) + np.arange(len(new))
            self.positions |= {ids[i]: int(found[i]) for i in new.tolist()}
            if len(known):
                _assign(self.rows, found[known], part.rows[known])
            rows.append(part.rows[new] if len(known) else part.rows)
            pending.append(part.pending.replace(series=found[part.pending.series]))
            replaced.append(found[known])
        if len(self.positions) > len(self.rows):
            self.rows = joined(rows)
        if parts:
            others = self.pending[~np.isin(self.pending.series, np.concatenate(replaced))]
            self.wait_for([others, *pending])

    def wait_for(self, parts: Sequence[Records]) -> None:
        """Make these the pending rounds."""
        self.pending = rounds = joined(parts)
        if len(rounds):
            self.pending = rounds[order_by(rounds.series, rounds.times, rounds.cutoffs)]

    def drop_oldest(self, count: int) -> None:
        """Drop pending rounds: those of the earliest call, and in it of the earliest cutoff."""
        rounds = self.pending
        ranks = np.argsort(self.by_id())
        order = order_by(rounds.calls, rounds.cutoffs, rounds.times, ranks[rounds.series])
        self.pending = rounds[np.sort(order[count:])]

    def saved(self, pool: Pool) -> dict[str, Any]:
        """Return named plain data, which does not depend on how the mixtures lay out a state."""
        rows, pending = dict(vars(self.rows)), dict(vars(self.pending))
        if pool.shared is None:
            rows["flats"] = pool.blank.plan.save(self.rows.flats)
            if len(self.pending):
                pending["tickets"] = pool.blank.plan.save_tickets(self.pending.tickets)
        return {"ids": list(self.positions), "rows": rows, "pending": pending}

    @classmethod
    def loaded(cls, saved: dict[str, Any], pool: Pool) -> "SeriesStates":
        rows, pending = dict(saved["rows"]), dict(saved["pending"])
        if pool.shared is None:
            rows["flats"] = pool.blank.plan.load(rows["flats"])
            if len(pending["series"]):
                pending["tickets"] = pool.blank.plan.load_tickets(pending["tickets"])
        states = cls(saved["ids"], Records(**{n: _writable(rows[n]) for n in rows}))
        states.pending = Records(**pending)
        return states


def _assign(rows: Records, where: Integers, values: Records) -> None:
    for name, column in vars(values).items():
        vars(rows)[name][where] = column


def _writable(column: Any) -> Any:
    """A memory-mapped load gives read-only arrays."""
    return np.require(column, None, ["C", "W", "E"])
