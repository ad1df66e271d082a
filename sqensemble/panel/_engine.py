"""All that a panel has learned, and what later tables must agree with."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble._support._saving import Saved, copies
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble import _contexts
from sqensemble.ensemble._experts import joining, leaving, report
from sqensemble.ensemble._scores._quantile import warn_if_out_of_reach
from sqensemble.ensemble._stages import Stages
from sqensemble.experts._failures import Reporter
from sqensemble.mixing._rounds import NOTHING
from sqensemble.mixing._stage import PoolChange
from sqensemble.panel._history import History
from sqensemble.panel._oldest import without_oldest
from sqensemble.panel._partition import Report
from sqensemble.panel._states import SeriesStates
from sqensemble.panel._tasks import Job
from sqensemble.panel._withdraw import Withdrawal, without
from sqensemble.tables.long._table import Table
from sqensemble.tables.long._times import NEVER, show_time


class PanelEngine(Saved, tag="panel engine"):
    """A call works on copies of the stages and of its series' states; `accept` takes them in."""

    removed: tuple[str, ...] = ()  # the models that a user took out
    has_missed_quantile = False  # and the user has been warned
    # Turns a partition's file into today's form, if this engine came from an older folder.
    upgrade_partition: Callable[[Any], Any] | None = None

    def __init__(self, stages: Stages, on_error: str, table: Table, shares: bool) -> None:
        self.shares = (
            shares  # False, if the user asked that the series learn nothing from each other
        )
        self.stages, self.reporter, self.history = stages, Reporter(on_error), History()
        self.clock, self.id_types = table.clock, table.id_types
        self.backend = str(table.frame.implementation)
        self.states: Any = SeriesStates.none(stages)  # or `Shards`
        self.scores = stages.scorekeeper.new_sums(0)  # by horizon
        self.n_calls, self.reach, self.has_dropped = 0, 1, False
        self.latest = NEVER  # the time of the last outcome of any series

    @property
    def names(self) -> list[str]:
        return self.stages.names

    def check_clock(self, table: Table) -> None:
        if table.clock != self.clock:
            raise ValueError(
                f"Column {table.roles.time_col!r} held {self.clock}, and now holds {table.clock}. "
                "Convert it."
            )

    def accept(
        self, job: Job, stages: Stages, reports: Sequence[Report], put: Callable[[], Any]
    ) -> None:
        """Warn of what a call found, or refuse it; then keep the states that `put` returns."""
        found = NOTHING
        for each in reports:
            found = found.then(each.found)
        report(self.reporter, self.names, found)
        if not job.remembers or not reports:
            return
        if job.learns and job.answers and self.shares and stages.in_step:
            self._warn_of_hindsight(min(each.first_issue for each in reports))
        n_pending = self.states.n_pending + sum(each.n_more_pending for each in reports)
        if n_pending > job.max_pending and not self.has_dropped:
            warn(
                f"More than max_pending={job.max_pending} forecasts wait for their outcomes, so "
                "the oldest are dropped and never learned from. Call settle, or raise max_pending. "
                "This is said once."
            )
        scores = self.scores
        for each in reports:
            scores = _added(scores, each.scores)
        warn_if_out_of_reach(self, scores)
        keep_attributes(self)
        self.states, self.stages, self.n_calls = put(), stages, self.n_calls + 1
        if n_pending > job.max_pending:
            self.states = without_oldest(self.states, stages, n_pending - job.max_pending)
            self.has_dropped = True
        self.history.extend([each.history for each in reports], self.clock)
        self.scores = scores
        for each in reports:
            self.reach, self.latest = max(self.reach, each.reach), max(self.latest, each.latest)

    def _warn_of_hindsight(self, first_issue: int) -> None:
        if first_issue < self.latest:
            warn(
                f"The series have shared outcomes up to {show_time(self.latest, self.clock)}, and "
                "some of these forecasts were made before that. As a backtest, the result is too "
                "good: pass all the series in one call."
            )

    def withdraw(self, withdrawal: Withdrawal) -> int:
        """Give up some pending rounds, and count them."""
        keep_attributes(self)
        n_before = self.states.n_pending
        self.states = self.states.revised(without, self.stages, withdrawal)
        return int(n_before - self.states.n_pending)

    def add(self, name: str, rule: Any) -> None:
        self._take_up(self.resized(joining(self.names, name, rule)))

    def remove(self, name: str, rule: Any) -> None:
        self._take_up(self.resized(leaving(self.names, name, rule)))
        self.reporter.forget(name)

    def _take_up(self, other: "PanelEngine") -> None:
        keep_attributes(self)
        vars(self).update(vars(other))

    def resized(self, change: PoolChange) -> "PanelEngine":
        """Return the engine for other models."""
        new, stages = copy.copy(self), self.stages
        new.stages, _ = stages.resized(change, stages.new_states(0))
        new.states = self.states.changed(SeriesStates.resized, stages, change)
        new.history = self.history.resized(change.kept)
        new.scores = stages.scorekeeper.resized_sums(change, self.scores)
        new.removed = tuple(n for n in (*self.removed, *self.names) if n not in change.names)
        return new

    def with_contexts(self, values: list[Any]) -> "PanelEngine":
        """Return the engine with weights of their own for those of the values that are new."""
        # In an order that the table's rows do not decide.
        more = _contexts.new_contexts(self.stages, sorted(values, key=repr))
        if more is None:
            return self
        new = copy.copy(self)
        new.stages, _ = more.added_to(self.stages, self.stages.new_states(0))
        new.states = self.states.changed(SeriesStates.with_contexts, self.stages, more)
        return new

    def weights_by_context(self) -> dict[str, tuple[int, Floats]] | None:
        """Return the number of rounds and the mean weights by each context's label, if any."""
        if not _contexts.columns_of(self.stages):
            return None
        counts, totals = zip(*self.states.map(_context_weights, self.stages), strict=True)
        return _contexts.by_label(self.stages, np.sum(counts, axis=0), np.sum(totals, axis=0))

    def failures(self) -> dict[str, int]:
        counts = np.sum(self.states.map(_failures, self.stages), axis=0).astype(int).tolist()
        return dict(zip(self.names, counts, strict=False))

    def __copy__(self) -> "PanelEngine":
        new = object.__new__(PanelEngine)
        vars(new).update(vars(self))
        return new

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if name != "upgrade_partition"}
        saved["states"] = self.states.gathered(self.stages).saved(self.stages)
        saved["scores"] = copies(self.stages.scorekeeper.name_sums(self.scores))
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self.states = SeriesStates.loaded(saved["states"], self.stages)
        self.scores = self.stages.scorekeeper.load_sums(saved["scores"])


def _failures(states: SeriesStates, stages: Stages) -> Floats:
    return np.asarray(stages.scorekeeper.name_sums(states.rows.scores)["failures"].sum(axis=0))


def _context_weights(states: SeriesStates, stages: Stages) -> tuple[Floats, Floats]:
    return _contexts.summed_weights(stages, states.rows)


def _added(sums: Floats, more: Floats) -> Floats:
    """Add scores that may reach to different horizons."""
    short, long = sorted([sums, more], key=len)
    return np.concatenate([short + long[: len(short)], long[len(short) :]])
