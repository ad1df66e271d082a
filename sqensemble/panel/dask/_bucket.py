"""A Dask worker's part in a call: the rows and the states of the series with one hash."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sqensemble.ensemble._stages import Stages
from sqensemble.panel._history import History
from sqensemble.panel._memory import check_room
from sqensemble.panel._partition import Partition, Report, Result
from sqensemble.panel._run import run
from sqensemble.panel._states import SeriesStates, SomeSeries, bytes_a_series
from sqensemble.panel._tasks import Issuing, Job, Settling, Task, read_actuals
from sqensemble.panel.dask._shards import worker_memory
from sqensemble.tables.long._formats import read_forecasts
from sqensemble.tables.long._ids import suspects
from sqensemble.tables.long._order import Integers, stable_order
from sqensemble.tables.long._roles import OUTPUT, Roles

# Columns that go along with a row: where it goes, and where it came from.
BUCKET, SOURCE, POSITION, LABEL = TAGS = [f"_sqensemble_{i}" for i in range(4)]


@dataclass(frozen=True)
class Call:
    """What every bucket needs to know."""

    read: Callable[["Call", Any, SeriesStates], Task]
    job: Job
    roles: Roles
    stages: Stages
    history: History
    clock: str
    n_buckets: int


def issuing(call: Call, rows: Any, states: SeriesStates) -> Task:
    return Issuing(call.job, read_forecasts(rows, call.roles, call.job.learns), call.stages)


def settling(call: Call, rows: Any, states: SeriesStates) -> Task:
    return Settling(call.job, read_actuals(rows, call.roles), states)


class Note(NamedTuple):
    """All that the client needs to hear of a bucket. Its size does not grow with the series."""

    reports: list[Report]
    suspects: tuple[list[Any], list[Any]]
    doubt: str | None
    n_series: int
    head: Any  # the output without its rows


class Bucket:
    """If the series share, `partition` is on its way through time. No method changes a bucket."""

    def __init__(self, part: Any, states: SeriesStates, call: Call, number: int) -> None:
        self.call, self.tags, self.rows = call, part[TAGS[1:]], part.drop(columns=TAGS[1:])
        self.task: Task | None = None
        self.partition: Partition | None = None
        self.results: list[Result] = []
        self.suspects, self._n_bytes = suspects(states.positions, []), int(part.size) * 8
        if not self.rows.notna().any(axis=None):
            return
        try:
            self.task = task = call.read(call, self.rows, states)
        except ValueError as error:
            raise ValueError(f"{error} (Rows are counted within a shuffled partition.)") from None
        self.suspects = suspects(states.positions, task.table.ids)
        check_room(len(task.ids), bytes_a_series(call.stages), worker_memory())
        self._n_bytes += len(task.ids) * bytes_a_series(call.stages)
        known = call.stages, call.history.ranks(task.ids, number, call.n_buckets), call.clock
        if not call.stages.in_step:
            self.results = run(task, states, *known)
        elif task.ids:
            own = states.take(task.ids, call.stages)
            self.partition = Partition(task, stable_order(task.codes), 0, own, *known)

    def __sizeof__(self) -> int:
        """Dask moves what seems small. It must bring the evidence here, and not the reverse."""
        return self._n_bytes

    def times(self) -> Integers:
        return np.empty(0, np.int64) if self.partition is None else self.partition.times

    def advanced(self, time: int, stages: Stages) -> tuple["Bucket", Any]:
        if self.partition is None:
            return self, None
        new = object.__new__(Bucket)
        vars(new).update(vars(self), partition=(partition := self.partition.copy()))
        return new, partition.advance(time, stages)

    def finished(self, stages: Stages) -> tuple[Note, list[SomeSeries], Any]:
        """Return a note, the new states of the rows' series, and our forecasts if there are any."""
        results = [self.partition.copy().finish(stages)] if self.partition else self.results
        parts, output = [part for part, _ in results], self._output(stages)
        head = None if output is None else output.iloc[:0].copy()
        n_series = sum(len(part.ids) for part in parts)
        doubt = None if self.task is None else self.task.doubt
        note = Note([report for _, report in results], self.suspects, doubt, n_series, head)
        return note, parts, output

    def _output(self, stages: Stages) -> Any:
        output = self.task.output() if isinstance(self.task, Issuing) else None
        if self.call.roles.model_col is not None or not self.call.job.answers:
            return output
        if output is None:
            output = self.rows.assign(**dict.fromkeys(stages.curve.headers(OUTPUT), np.nan))
        return output.assign(**{name: self.tags[name].array for name in self.tags})
