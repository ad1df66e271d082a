"""All that a panel has learned, and what later tables must agree with."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._warn import warn
from sqensemble.ensemble._engine import Engine
from sqensemble.experts._choose import check_names
from sqensemble.mixing._format1 import states_from
from sqensemble.mixing.stream._rounds import Found
from sqensemble.panel import _books
from sqensemble.panel._history import History
from sqensemble.panel._oldest import without_oldest
from sqensemble.panel._partition import Report
from sqensemble.panel._pool import Pool
from sqensemble.panel._states import SeriesStates
from sqensemble.panel._tasks import Job
from sqensemble.tables.long._curve import Curve
from sqensemble.tables.long._table import Table
from sqensemble.tables.long._times import NEVER, show_time, ticks_of_floats


class PanelEngine(Engine, tag="panel engine"):
    """A call works on copies of the pool and of its series' states, and `accept` takes them in."""

    removed: tuple[str, ...] = ()  # the models that a user took out

    def __init__(self, pool: Pool, on_error: str, table: Table) -> None:
        super().__init__(pool.blank, on_error)
        self.clock, self.id_types = table.clock, table.id_types
        self.backend = str(table.frame.implementation)
        self._begin(pool, SeriesStates.none(pool))

    def _begin(self, pool: Pool, states: SeriesStates) -> None:
        self.pool, self.history = pool, History()
        self.states: Any = states  # or `Shards`
        self.books = _books.new_books(0, pool.curve, len(pool.names))  # by horizon
        self.n_calls, self.reach, self.has_dropped = 0, 1, False
        self.latest = NEVER  # the time of the last outcome of any series

    def check_clock(self, table: Table) -> None:
        if table.clock != self.clock:
            raise ValueError(
                f"Column {table.roles.time_col!r} held {self.clock}, and now holds {table.clock}. "
                "Convert it."
            )

    def accept(
        self, job: Job, pool: Pool, reports: Sequence[Report], put: Callable[[], Any]
    ) -> None:
        """Warn of what a call found, or refuse it; then keep the states that `put` returns."""
        alarms = np.array([np.zeros((2, len(pool.names))), *(report.alarms for report in reports)])
        self.report(Found(np.take_along_axis(alarms, np.abs(alarms).argmax(axis=0)[None], 0)[0]))
        if not job.remembers or not reports:
            return
        if job.learns and job.answers and any(stage.share for stage in pool.stages):
            self._warn_of_hindsight(min(report.first_issue for report in reports))
        n_pending = self.states.n_pending + sum(report.n_more_pending for report in reports)
        if n_pending > job.max_pending and not self.has_dropped:
            warn(
                f"More than max_pending={job.max_pending} forecasts wait for their outcomes, so "
                "the oldest are dropped and never learned from. Call settle, or raise max_pending. "
                "This is said once."
            )
        states = put()
        if n_pending > job.max_pending:
            states, self.has_dropped = without_oldest(states, n_pending - job.max_pending), True
        self.states, self.pool, self.n_calls = states, pool, self.n_calls + 1
        self.history.extend([report.history for report in reports], self.clock)
        for report in reports:
            self.books = _books.added(self.books, report.books)
            self.reach, self.latest = max(self.reach, report.reach), max(self.latest, report.latest)

    def _warn_of_hindsight(self, first_issue: int) -> None:
        if first_issue < self.latest:
            warn(
                f"The series have shared outcomes up to {show_time(self.latest, self.clock)}, and "
                "some of these forecasts were made before that. As a backtest, the result is too "
                "good: pass all the series in one call."
            )

    def resized(self, names: list[str], kept: Sequence[int], rule: Any) -> "PanelEngine":
        """Return the engine for other models. `kept` has each one's old position, or −1."""
        check_names(names)
        new, pool, states = copy.copy(self), self.pool, self.states
        new.pool = pool.resized(names, kept, rule)
        new.states = states.changed(SeriesStates.resized, pool, names, kept, rule)
        new.mixture, new.history = new.pool.blank, self.history.resized(kept)
        new.books = _books.resized_books(self.books, kept)
        new.removed = tuple(name for name in (*self.removed, *pool.names) if name not in names)
        return new

    def _resize(self, names: list[str], kept: Sequence[int], rule: Any) -> None:
        vars(self).update(vars(self.resized(names, kept, rule)))

    def failures(self) -> dict[str, int]:
        counts = np.sum(self.states.map(_failures, self.pool), axis=0).astype(int).tolist()
        return dict(zip(self.pool.names, counts, strict=True))

    def __copy__(self) -> "PanelEngine":
        new = object.__new__(PanelEngine)
        vars(new).update(vars(self))
        return new

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"states": self.states.gathered(self.pool).saved(self.pool)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if "pool" in saved:
            self.states = SeriesStates.loaded(saved["states"], self.pool)
            return
        old, pool = saved["states"], Pool(self.mixture, Curve())  # format 1
        rows = pool.new_series(len(old.positions)).replace(
            flats=pool.blank.plan.load(states_from(pool.blank.plan, old.flats)),
            latest=ticks_of_floats(old.latest, self.clock),
        )
        rows.selections[:] = old.selections
        self.id_types = ["Categorical" if vars(self).pop("categorical") else None]
        self._begin(pool, SeriesStates(list(old.positions), rows))


def _failures(states: SeriesStates, pool: Pool) -> Floats:
    return np.asarray(pool.failures(states.rows).sum(axis=0))
