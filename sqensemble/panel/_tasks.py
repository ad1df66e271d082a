"""What a call asks for: the rounds of some series, and when to issue them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats
from sqensemble.ensemble._contexts import numbers_of
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._rounds import Rounds
from sqensemble.panel._schedule import batches, horizons
from sqensemble.panel._states import SeriesStates, SomeSeries
from sqensemble.tables._frames import as_frame
from sqensemble.tables.long._formats import Forecasts
from sqensemble.tables.long._order import Integers, labels, lookup, order_by, starts
from sqensemble.tables.long._refusals import Refusals
from sqensemble.tables.long._roles import Roles
from sqensemble.tables.long._table import Table
from sqensemble.tables.long._times import NEVER, floats_of, show_time

Store = Callable[[Floats], None]  # takes the rounds' predictions
Opened = tuple[Rounds, Integers | None, Store]  # sorted rounds, and the moments of their issue


@dataclass(frozen=True)
class Job:
    learns: bool  # from the table's outcomes
    answers: bool  # the user gets the predictions
    remembers: bool = True  # the model is changed
    batch_size: int | None = None  # None makes one batch of each series' rows
    steadies: bool = False  # a series alone ends as after `SquintAggregator.fit`
    max_pending: int = 0
    number: int = 0  # of the call
    reach: int = 1  # the largest horizon so far
    n_partitions: int | None = None  # in which the states stay with Dask's workers


class Task(Protocol):
    job: Job
    table: Table
    doubt: str | None  # to be said if the whole call finds nothing to do
    ids: list[Any]
    codes: Any  # per row, its series' position in `ids`

    def open(self, rows: Integers, first: int, some: SomeSeries, refusals: Refusals) -> Opened:
        """`some` are the rows' series, which lie together in `ids` from `first` on."""


class Issuing:
    """A table of forecasts, with or without their outcomes. The predictions go to `out`."""

    def __init__(self, job: Job, source: Forecasts, stages: Stages) -> None:
        source.align(stages.names, stages.curve)
        self.job, self.source, self.stages = job, source, stages
        self.doubt: str | None = None
        self.table, self.ids, self.codes = source.table, source.table.ids, source.table.codes
        self.out = source.new_output() if job.answers else None

    def open(self, rows: Integers, first: int, some: SomeSeries, refusals: Refusals) -> Opened:
        job, table = self.job, self.table
        rounds, store = self.source.rounds(rows, first, refusals, job.remembers)
        refusals.check_times(rounds, job.remembers, job.answers)
        if job.remembers and len(some.pending):
            self._replace_pending(rounds, some, refusals)
        if table.cutoffs is not None:
            moments, ahead = rounds.cutoffs, horizons(rounds, some.rows.steps, table.clock)
        else:
            moments, ahead = batches(rounds, job.batch_size or len(rounds))
            # `predict` and `partial_fit` may be given many rows that were each one step ahead.
            if job.batch_size is None and not (job.answers and job.remembers):
                ahead = np.minimum(ahead, job.reach)
        issued = self._with_tickets(rounds.replace(horizons=ahead))
        moments = moments if job.learns else np.full(len(rounds), NEVER)
        return issued, moments, lambda found: None if self.out is None else store(found, self.out)

    def _with_tickets(self, rounds: Arrays) -> Rounds:
        """Part the intervals' ends from the points, and make room for what issuing writes."""
        columns, curve = dict(vars(rounds)), self.stages.curve
        given = columns.pop("forecasts")
        if (contexts := self.source.contexts) is not None:
            columns["contexts"] = numbers_of(self.stages, contexts._replace(codes=rounds.contexts))
        if curve.bounds:
            columns["forecast_ends"] = given.take(curve.bounds, axis=1)
        return self.stages.new_rounds(np.ascontiguousarray(given[:, curve.main]), **columns)

    def output(self) -> Any:
        """Return the user's table with the predictions, if they are wanted."""
        return None if self.out is None else self.source.with_output(self.out)

    def _replace_pending(self, rounds: Arrays, some: SomeSeries, refusals: Refusals) -> None:
        """A round that a backtest left open may be given again. One from `issue` may not."""
        pending, cutoffs = some.pending, rounds.cutoffs
        old, new = [pending.series, pending.times], [rounds.series, rounds.times]
        fix = "To correct it, call withdraw with those rows first. Otherwise drop the row."
        if self.table.cutoffs is not None:
            old, new = [*old, pending.cutoffs], [*new, cutoffs]
        elif not self.job.learns:
            old, new = [*old, pending.cutoffs], [*new, some.rows.latest[rounds.series]]
            fix += " If this is a later forecast of the same time, add a column of cutoffs."
        again = lookup(old, new) >= 0
        refusals.refuse(
            pending, again & pending.firm, f"was already issued, and is still pending. {fix}"
        )
        some.pending = pending[~again]


def read_actuals(df: Any, roles: Roles) -> Table:
    """The weights may be absent, since they may have come with the forecasts."""
    if (frame := as_frame(df)) is not None and roles.find(
        frame.columns, "weight_col", False
    ) is None:
        roles = replace(roles, weight_col=None)
    return Table(df, roles, learns=True, forecasts=False)


class Settling:
    """A table of actuals, cut down to the outcomes that some round waits for."""

    def __init__(self, job: Job, table: Table, states: SeriesStates) -> None:
        assert table.y is not None
        self.job, self.table, pending = job, table, states.waiting(table.ids)
        rows = np.empty(0, np.int64)
        if len(pending):
            series = table.codes.astype(np.int64)
            rows = np.flatnonzero((table.times >= pending.times.min()) & ~np.isnan(table.y))
            awaited = lookup([series[rows], table.times[rows]], [pending.series, pending.times])
            rows = rows[awaited >= 0]
        present, self.codes = np.unique(table.codes[rows], return_inverse=True)
        self.ids, self._rows = [table.ids[code] for code in present], rows
        self.doubt = _off_beat(table, pending) if len(pending) and not len(rows) else None

    def open(self, rows: Integers, first: int, some: SomeSeries, refusals: Refusals) -> Opened:
        table, series, rows = self.table, self.codes[rows] - first, self._rows[rows]
        order = order_by(series, table.times[rows])
        series, rows = series[order], rows[order]
        firsts = np.flatnonzero(starts(series, table.times[rows]))
        actuals = Arrays(
            series=series[firsts],
            times=table.times[rows[firsts]],
            cutoffs=np.full(len(firsts), NEVER),
        )
        pending = some.pending
        found = lookup([pending.series, pending.times], [actuals.series, actuals.times])
        rounds, some.pending, found = pending[found >= 0], pending[found < 0], found[found >= 0]
        assert table.y is not None
        y = refusals.agreed(actuals, table.y[rows].astype(float), firsts, "outcomes")
        if (unweighted := np.isnan(rounds.weights)).any():
            if table.weights is None:
                problem = "has no weight. Give the column weight_col to issue, or to settle."
                refusals.refuse(rounds, unweighted, problem)
            else:
                weights = refusals.agreed(actuals, table.weights[rows], firsts, "weights")
                rounds.weights[unweighted] = weights[found[unweighted]]
        return rounds.replace(y=y[found]), None, lambda predictions: None


def _off_beat(table: Table, pending: Rounds) -> str | None:
    """Describe an outcome less than a step after an awaited time, as at noon for midnight."""
    series = table.codes.astype(np.int64)
    label = labels(np.append(pending.series, series), np.append(pending.times, table.times))
    before = np.searchsorted(label[: len(pending)], label[len(pending) :], "right") - 1
    rounds = pending.only("series", "times", "cutoffs", "horizons")[before]
    awaited, cutoffs, times = (
        floats_of(ticks, table.clock) for ticks in (rounds.times, rounds.cutoffs, table.times)
    )
    step = np.nan_to_num((awaited - cutoffs) / rounds.horizons, posinf=0)
    near = (rounds.series == series) & (awaited < times) & (times < awaited + step)
    if not near.any():
        return None
    row = near.argmax()
    wanted, given = (show_time(ticks[row], table.clock) for ticks in (rounds.times, table.times))
    return (
        f"No outcome was settled. Series {table.ids[table.codes[row]]!r} waits for {wanted}, and "
        f"the actuals have {given}. If that is the same period, give both tables the same times."
    )
