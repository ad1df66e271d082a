"""One call's work on some of the series.

Series that learn alone are run at once. Those that share go through time in step with all other
partitions, and only the evidence passes between them: see `Partition.advance`.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, joined
from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats
from sqensemble.panel import _books, _history
from sqensemble.panel._alone import run_alone
from sqensemble.panel._pool import Pool
from sqensemble.panel._schedule import Queue
from sqensemble.panel._states import SeriesStates, in_order
from sqensemble.panel._tasks import Task
from sqensemble.tables.long._order import Integers, distinct
from sqensemble.tables.long._refusals import ALL_FAILED, Refusals
from sqensemble.tables.long._times import NEVER

END = np.iinfo(np.int64).max  # after every time
LAST_HORIZON = 1000  # the books count all farther ones with it


@dataclass
class Report:
    """What a partition adds to the model, apart from its series' states."""

    books: Floats  # by horizon
    history: _history.News
    alarms: Floats  # per model, an invalid forecast and a wild one; zero for none
    reach: int  # the largest horizon
    first_issue: int  # the earliest cutoff
    latest: int  # the time of the last outcome
    n_more_pending: int


Result = tuple[SeriesStates, Report]


class Partition:
    """The rounds in some rows of a task. It changes `states`, and only reads a pool.

    `ranks` are the series' ranks in the history.
    """

    def __init__(
        self,
        task: Task,
        rows: Integers,
        first_series: int,
        states: SeriesStates,
        pool: Pool,
        ranks: Integers,
        clock: str,
    ) -> None:
        refusals = Refusals(list(states.positions), states.rows.latest, clock)
        self._n_pending = len(states.pending)
        rounds, moments, self._store = task.open(rows, first_series, states, refusals)
        self.job, self.states, self.rounds, self._ranks = task.job, states, rounds, ranks
        self._alarms = np.zeros((2, len(pool.names)))
        known, watched = ~np.isnan(rounds.y), ranks < _history.N_WATCHED
        self._watched, self._snapshots = np.flatnonzero(watched), list[Arrays]()
        self._pauses = set(_history.spaced(rounds.times[known & watched[rounds.series]]).tolist())
        main = np.ascontiguousarray(rounds.forecasts[:, pool.curve.main])
        if pool.shared is None:
            pauses = self._pauses, watched
            for time in run_alone(
                pool.blank, states.rows, rounds, main, moments, pauses, self._alarms, refusals
            ):
                self._take_snapshot(time, pool)
            rounds.predictions[:, pool.curve.main] = pool.blank.plan.predictions(rounds.tickets)
        else:
            self._check(main, pool, refusals)
        self._first_issue, self._now = END if moments is None else int(moments.min()), NEVER
        if pool.stages:
            self._to_settle = Queue(rounds.times, known)
            self._to_issue = None if moments is None else Queue(moments)

    @property
    def times(self) -> Integers:
        """The times at which it has outcomes to share."""
        return distinct(self._to_settle.times)

    def _check(self, forecasts: Floats, pool: Pool, refusals: Refusals) -> None:
        """Find what the mixture of a single series would refuse or report."""
        rounds = self.rounds
        if pool.blank.loss_name == "percentage":
            problem = "has the outcome 0, for which the percentage loss is undefined. Drop it."
            refusals.refuse(rounds, (rounds.y == 0) & (rounds.weights > 0), problem)
        if np.fmax.reduce(forecasts, None) > LARGEST or np.fmin.reduce(forecasts, None) < -LARGEST:
            invalid, usable = np.abs(forecasts) > LARGEST, np.abs(forecasts) <= LARGEST
            failed = np.asarray(invalid.any(axis=(1, 2)) & ~usable.any(axis=(1, 2)))
            refusals.refuse(rounds, failed, ALL_FAILED)
            self._alarms[0, np.nonzero(invalid)[2]] = forecasts[invalid]

    def advance(self, time: int, pool: Pool) -> list[Any] | None:
        """Issue what is due before this time, and then learn the outcomes at it.

        The pool must have absorbed the evidence of all earlier times, from all partitions. Returns
        the evidence for each of `pool.stages`, or None if there is no outcome. Finish with `END`.
        """
        if pool.shared is not None and self._now in self._pauses:
            self._take_snapshot(self._now, pool)
        if self._to_issue is not None and len(rows := self._to_issue.between(self._now, time - 1)):
            pool.issue(self.states.rows, self.rounds, rows)
        self._now, rows = time, self._to_settle.between(time, time)
        return pool.settle(self.states.rows, self.rounds, rows) if len(rows) else None

    def copy(self) -> "Partition":
        """Return a partition that can advance and finish while this one stays where it is.

        They have the same rounds: a ticket is written once, and alike by whichever gets there.
        """
        new = copy.copy(self)
        new.states, new._snapshots = self.states.copy(), list(self._snapshots)
        return new

    def _take_snapshot(self, time: int, pool: Pool) -> None:
        series, times = self._watched, np.full(len(self._watched), time)
        weights = pool.weights(self.states.rows.flats[series])
        self._snapshots.append(Arrays(series=series, times=times, weights=weights))

    def finish(self, pool: Pool) -> Result:
        """Hand over the predictions, and keep the books, the history and the pending rounds."""
        states, rounds = self.states, self.rounds
        self._store(rounds.predictions)
        known, reach = ~np.isnan(rounds.y), min(int(rounds.horizons.max()), LAST_HORIZON)
        books = _books.new_books(reach * known.any(), pool.curve, len(pool.names))
        if known.any():
            entries = [(books, np.minimum(rounds.horizons, reach) - 1)]
            entries += [(states.rows.books, rounds.series)] * bool(pool.stages)
            _books.enter(entries, rounds, pool.curve, pool.loss)
            learned = known & (rounds.weights > 0) & ~np.isnan(rounds.predictions).all(axis=1)
            np.maximum.at(states.rows.latest, rounds.series, np.where(learned, rounds.times, NEVER))
        if self.job.steadies and pool.shared is None:
            pool.blank.plan.hold_steady(states.rows.flats, only_if_strayed=True)
        if self.job.remembers and not known.all():
            self._wait(rounds[~known & (rounds.times > states.rows.latest[rounds.series])])
        recorded = known & (self._ranks < _history.N_SERIES)[rounds.series]
        past = _history.last_rounds(rounds.only(*_history.FIELDS)[recorded])
        kept = np.flatnonzero(self._ranks < _history.N_SERIES).tolist() if len(past) else []
        ids = list(states.positions) if kept else []
        ranked = {i: (int(self._ranks[i]), ids[i]) for i in kept}
        history = _history.News(ranked, past, joined(self._snapshots))
        times = self._first_issue, int(states.rows.latest.max())
        n_more_pending = len(states.pending) - self._n_pending
        return states, Report(books, history, self._alarms, reach, *times, n_more_pending)

    def _wait(self, rounds: Arrays) -> None:
        # Without cutoffs, a forecast is told from later ones by the last outcome that it could use.
        latest, n = self.states.rows.latest[rounds.series], len(rounds)
        rounds = rounds.replace(
            cutoffs=np.where(rounds.cutoffs == NEVER, latest, rounds.cutoffs),
            calls=np.full(n, self.job.number),
            firm=np.full(n, not self.job.learns),
        )
        self.states.pending = in_order([self.states.pending, rounds])


def outcome_times(each: Iterable[Integers]) -> list[int]:
    """Return the times to which all partitions advance in turn, given each one's own."""
    return [*distinct(np.concatenate([*each, [END]])).tolist()]


def absorb(pool: Pool, found: Sequence[list[Any] | None]) -> Pool:
    """Evidence is in integers, so its sum does not depend on how the series are divided."""
    if given := [evidence for evidence in found if evidence is not None]:
        pool.absorb([sum(evidence) for evidence in zip(*given, strict=True)])
    return pool
