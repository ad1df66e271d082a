"""One call's work on some of the series.

Series that learn alone are run at once. Those that share go through time in step with all other
partitions, and only the evidence passes between them: see `Partition.advance`.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, joined
from sqensemble._support._compile import Floats, Integers
from sqensemble.ensemble._scores import with_point
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._rounds import NOTHING, Found, Rounds, RowError
from sqensemble.mixing._schedule import Schedule
from sqensemble.mixing._stage import Evidence
from sqensemble.panel import _history
from sqensemble.panel._schedule import Queue, legs_of, schedule_by_series
from sqensemble.panel._states import SomeSeries, in_order
from sqensemble.panel._tasks import Task
from sqensemble.tables.long._order import distinct
from sqensemble.tables.long._refusals import ALL_FAILED, Refusals
from sqensemble.tables.long._times import NEVER

END = np.iinfo(np.int64).max  # after every time
LAST_HORIZON = 1000  # the scores count all farther ones with it


@dataclass
class Report:
    """What a partition adds to the model, apart from its series' states."""

    scores: Floats  # by horizon
    history: _history.News
    found: Found
    reach: int  # the largest horizon
    first_issue: int  # the earliest cutoff
    latest: int  # the time of the last outcome
    n_more_pending: int


Result = tuple[SomeSeries, Report]


class Partition:
    """The rounds in some rows of a task. It changes `some`, and only reads the stages.

    `ranks` are the series' ranks in the history.
    """

    def __init__(
        self,
        task: Task,
        rows: Integers,
        first_series: int,
        some: SomeSeries,
        stages: Stages,
        ranks: Integers,
        clock: str,
    ) -> None:
        self._refusals = Refusals(some.ids, some.rows.latest, clock)
        self._n_pending = len(some.pending)
        rounds, moments, self._store = task.open(rows, first_series, some, self._refusals)
        self.rounds = rounds = rounds.replace(outcomes=rounds.y[:, None])
        self.job, self.some, self._ranks, self._found = task.job, some, ranks, NOTHING
        self._first_issue, self._now = END if moments is None else int(moments.min()), NEVER

        # The weights of the first few series are noted at some times, for the plots.
        known, watched = ~np.isnan(rounds.y), ranks < _history.N_WATCHED
        self._watched, self._snapshots = np.flatnonzero(watched), list[Arrays]()
        self._pauses = _history.spaced(rounds.times[known & watched[rounds.series]]).tolist()

        if not stages.combiner.in_step:
            schedule, times = schedule_by_series(rounds, moments, known)
            legs = legs_of(schedule, times, self._pauses, watched[rounds.series])
            for time, leg in zip(self._pauses, legs, strict=False):
                self._run(stages, leg)
                self._take_snapshot(time, stages)
            self._run(stages, legs[-1])
            self._pauses = []
        if stages.in_step:
            self._to_settle = Queue(rounds.times, known)
            self._to_issue = None if moments is None else Queue(moments)

    @property
    def times(self) -> Integers:
        """The times at which it has outcomes to share."""
        return distinct(self._to_settle.times)

    def _run(self, stages: Stages, schedule: Schedule) -> None:
        with self._naming_rounds():
            self._note(stages.run(self.some.rows, self.rounds, schedule))

    @contextmanager
    def _naming_rounds(self) -> Iterator[None]:
        try:
            yield
        except RowError as error:
            raise ValueError(error.at(self._refusals.describe(self.rounds, error.row))) from None

    def _note(self, found: Found) -> None:
        if found.failed_row is not None:
            raise ValueError(
                f"The {self._refusals.describe(self.rounds, found.failed_row)} {ALL_FAILED}"
            )
        self._found = self._found.then(found)

    def advance(self, time: int, stages: Stages) -> list[Evidence] | None:
        """Issue what is due before this time, and then learn the outcomes at it.

        The stages must have absorbed the evidence of all earlier times, from all partitions.
        Returns that of this time, or None if there is no outcome. Finish with `END`.
        """
        if self._now in self._pauses:
            self._take_snapshot(self._now, stages)
        if self._to_issue is not None and len(rows := self._to_issue.between(self._now, time - 1)):
            self._note(stages.issue(self.some.rows, self.rounds, rows))
        self._now, rows = time, self._to_settle.between(time, time)
        if not len(rows):
            return None
        with self._naming_rounds():
            return stages.settle(self.some.rows, self.rounds, rows)

    def copy(self) -> "Partition":
        """Return a partition that can advance and finish while this one stays where it is.

        They have the same rounds: a ticket is written once, and alike by whichever gets there.
        """
        new = copy.copy(self)
        new.some, new._snapshots = self.some.copy(), list(self._snapshots)
        return new

    def _take_snapshot(self, time: int, stages: Stages) -> None:
        series, times = self._watched, np.full(len(self._watched), time)
        weights = stages.combiner.weights(self.some.rows.combiner[series])
        self._snapshots.append(Arrays(series=series, times=times, weights=weights))

    def finish(self, stages: Stages) -> Result:
        """Hand over the predictions, and keep the scores, the history and the pending rounds."""
        some, rounds = self.some, self.rounds
        answers = answers_of(rounds)
        self._store(answers)
        known, reach = ~np.isnan(rounds.y), min(int(rounds.horizons.max()), LAST_HORIZON)
        by_horizon = stages.scorekeeper.new_sums(0)
        if known.any():
            by_horizon = self._score(stages, reach)
            learned = known & (rounds.weights > 0) & ~np.isnan(answers).all(axis=1)
            np.maximum.at(some.rows.latest, rounds.series, np.where(learned, rounds.times, NEVER))
        if self.job.steadies:
            stages.hold_steady(some.rows, only_if_strayed=True)
        if self.job.remembers and not known.all():
            self._wait(rounds[~known & (rounds.times > some.rows.latest[rounds.series])])
        times = self._first_issue, int(some.rows.latest.max())
        history, n_more_pending = self._news(answers, known), len(some.pending) - self._n_pending
        return some, Report(by_horizon, history, self._found, reach, *times, n_more_pending)

    def _score(self, stages: Stages, reach: int) -> Floats:
        """Add the rounds to their series' scores, and return their scores by horizon."""
        rounds, by_series = self.rounds, self.some.rows.scores
        sums = np.concatenate([by_series, stages.scorekeeper.new_sums(reach)])
        horizon_rows = len(by_series) + np.minimum(rounds.horizons, reach) - 1
        groups = np.column_stack([rounds.series, horizon_rows])
        stages.score(sums, rounds, groups, self.some.rows.trends)
        by_series[:] = sums[: len(by_series)]
        return sums[len(by_series) :].copy()

    def _news(self, answers: Floats, known: Any) -> _history.News:
        is_kept = self._ranks < _history.N_SERIES
        rounds = self.rounds.only(*_history.FIELDS).replace(predictions=answers)
        past = _history.last_rounds(rounds[known & is_kept[self.rounds.series]])
        kept = np.flatnonzero(is_kept).tolist() if len(past) else []
        ranked = {i: (int(self._ranks[i]), self.some.ids[i]) for i in kept}
        return _history.News(ranked, past, joined(self._snapshots))

    def _wait(self, rounds: Rounds) -> None:
        # Without cutoffs, a forecast is told from later ones by the last outcome that it could use.
        latest, n = self.some.rows.latest[rounds.series], len(rounds)
        rounds = rounds.replace(
            outcomes=None,
            cutoffs=np.where(rounds.cutoffs == NEVER, latest, rounds.cutoffs),
            calls=np.full(n, self.job.number),
            firm=np.full(n, not self.job.learns),
        )
        self.some.pending = in_order([self.some.pending, rounds])


def answers_of(rounds: Rounds) -> Floats:
    """Return a column per level of the curve: the point among its intervals' ends, if any."""
    if len(rounds.ends):
        return with_point(rounds.ends[:, 0], rounds.predictions[:, 0])
    return rounds.predictions


def outcome_times(each: Iterable[Integers]) -> list[int]:
    """Return the times to which all partitions advance in turn, given each one's own."""
    return [*distinct(np.concatenate([*each, [END]])).tolist()]


def absorb(stages: Stages, each: Sequence[list[Evidence] | None]) -> Stages:
    """Let the stages learn from what `advance` returned in each partition."""
    stages.absorb([evidence for evidence in each if evidence is not None])
    return stages
