"""A Dask frame: shuffled by series into buckets, run bucket by bucket, and shuffled back.

Only the series' states travel to the client. No task changes its input, so a lost one is rerun.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._formats import Forecasts, read_forecasts
from sqensemble.panel._history import History
from sqensemble.panel._order import Integers, stable_order
from sqensemble.panel._partition import Partition, Result, absorb, outcome_times
from sqensemble.panel._pool import Pool
from sqensemble.panel._roles import OUTPUT, Roles
from sqensemble.panel._run import run
from sqensemble.panel._states import SeriesStates
from sqensemble.panel._table import Table
from sqensemble.panel._tasks import Issuing, Job, Settling, Task, read_actuals

# Columns that go along with a row: where it goes, and where it came from.
_BUCKET, _SOURCE, _POSITION, _LABEL = _TAGS = [f"_sqensemble_{i}" for i in range(4)]


def sample_of(frame: Any, roles: Roles | None = None) -> Any:
    """Return the rows from which the columns are checked before any work is done.

    They are the first ones, and one for each quantile level and model that the `roles` ask for.
    """
    for i in range(frame.npartitions):
        rows = frame.partitions[i].head(2048, compute=False).compute()
        if len(rows := rows.dropna(how="all")):
            break
    found = [roles and roles.find([*rows], role, False) for role in ("quantile_col", "model_col")]
    if not (keys := [name for name in found if name is not None]):
        return rows
    firsts = frame.map_partitions(lambda part: part.dropna(how="all").drop_duplicates(keys))
    return pd.concat([rows, firsts.compute()])


def combine(
    frame: Any, sample: Forecasts, job: Job, engine: PanelEngine
) -> tuple[Pool, list[Result], Any]:
    """Return the new pool and states, and the frame with our forecasts.

    A cluster holds that frame. Without one, it is computed again when it is needed.
    """
    roles, table = sample.roles, sample.table
    if roles.model_col is not None:
        models = table.column("model_col")
        frame = frame[frame[models.name].isin(models.unique().to_list())]
    plan = _Plan(_issuing, job, roles, engine.pool, engine.history.only_ranks(), engine.clock)
    pool, done = _run(frame, table, plan, engine.states)
    if job.answers and _has_client():
        done = list(dask.persist(*done))
    pool, found = dask.compute(pool, [(each[0], dask.delayed(_head)(each[1])) for each in done])
    results = [result for each, _ in found for result in each]
    if not job.answers:
        return pool, results, None
    heads, n = [head for _, head in found if head is not None], frame.npartitions
    meta = heads[0][[name for name in heads[0] if all(name in head for head in heads)]]
    parts = [dask.delayed(_conformed)(each[1], meta) for each in done]
    combined = dd.from_delayed(parts, meta=meta, verify_meta=False)
    if roles.model_col is not None:  # these are new rows
        return pool, results, combined
    by_source = combined.set_index(_SOURCE, divisions=list(range(n + 1)))
    return (
        pool,
        results,
        by_source.map_partitions(_restored, frame.index.name, clear_divisions=True),
    )


def settle(frame: Any, sample: Table, job: Job, engine: PanelEngine) -> tuple[Pool, list[Result]]:
    history = engine.history.only_ranks()
    plan = _Plan(_settling, job, sample.roles, engine.pool, history, engine.clock)
    pool, done = _run(frame, sample, plan, engine.states)
    pool, found = dask.compute(pool, [each[0] for each in done])
    return pool, [result for each in found for result in each]


@dataclass(frozen=True)
class _Plan:
    """What every bucket needs to know of a call."""

    read: Callable[["_Plan", Any, SeriesStates], Task]
    job: Job
    roles: Roles
    pool: Pool
    history: History
    clock: str


def _issuing(plan: _Plan, rows: Any, states: SeriesStates) -> Task:
    return Issuing(plan.job, read_forecasts(rows, plan.roles, plan.job.learns), plan.pool)


def _settling(plan: _Plan, rows: Any, states: SeriesStates) -> Task:
    return Settling(plan.job, read_actuals(rows, plan.roles), states)


class _Bucket:
    """Some series' rows. If they share, `partition` is on its way through time."""

    def __init__(self, part: Any, states: SeriesStates, plan: _Plan) -> None:
        self.plan, self.tags, rows = plan, part[_TAGS[1:]], part.drop(columns=_TAGS[1:])
        self.rows, self.task, self.partition, self.results = rows, None, None, []
        if not rows.notna().any(axis=None):
            return
        try:
            self.task = task = plan.read(plan, rows, states)
        except ValueError as error:
            raise ValueError(f"{error} (Rows are counted within a shuffled partition.)") from None
        known = plan.pool, plan.history.ranks(task.ids), plan.clock
        if not plan.pool.stages:
            self.results = run(task, states, *known)
        elif task.ids:
            own = states.take(task.ids, plan.pool)
            self.partition = Partition(task, stable_order(task.codes), 0, own, *known)

    def times(self) -> Integers:
        return np.empty(0, np.int64) if self.partition is None else self.partition.times

    def advanced(self, time: int, pool: Pool) -> tuple["_Bucket", Any]:
        if self.partition is None:
            return self, None
        new = object.__new__(_Bucket)
        vars(new).update(vars(self), partition=(partition := self.partition.copy()))
        return new, partition.advance(time, pool)

    def finished(self, pool: Pool) -> tuple[list[Result], Any]:
        """Return the new states, and our forecasts if there are any."""
        results = [self.partition.copy().finish(pool)] if self.partition else self.results
        output = self.task.output() if isinstance(self.task, Issuing) else None
        if self.plan.roles.model_col is not None or not self.plan.job.answers:
            return results, output
        if output is None:
            output = self.rows.assign(**dict.fromkeys(pool.curve.headers(OUTPUT), np.nan))
        return results, output.assign(**{name: self.tags[name].array for name in self.tags})


def _run(frame: Any, sample: Table, plan: _Plan, states: SeriesStates) -> tuple[Any, list[Any]]:
    """Return the new pool and each bucket's `finished`, as delayed values."""
    n, ids = frame.npartitions, list(states.positions)
    meta = _tagged(dd.utils.make_meta(frame), sample.id_names, n)
    tagged = frame.map_partitions(_tagged, sample.id_names, n, meta=meta)
    by_series = tagged.set_index(_BUCKET, divisions=list(range(n + 1)))
    shards: list[list[Any]] = [[] for _ in range(n)]
    for key, bucket in zip(ids, _hashes(ids) % n, strict=True):
        shards[bucket].append(key)
    pool, known = _given(plan.pool), _given(plan)
    buckets = [
        dask.delayed(_Bucket)(part, _given(states.take(shard, plan.pool)), known)
        for part, shard in zip(by_series.to_delayed(), shards, strict=True)
    ]
    if plan.pool.stages:
        buckets = list(dask.persist(*buckets))
        for time in outcome_times(dask.compute(*map(dask.delayed(_Bucket.times), buckets))):
            steps = [dask.delayed(_Bucket.advanced)(bucket, time, pool) for bucket in buckets]
            buckets = [step[0] for step in steps]
            pool = dask.delayed(_absorbed)(pool, [step[1] for step in steps])
    return pool, [dask.delayed(_Bucket.finished)(bucket, pool) for bucket in buckets]


def _given(value: Any) -> Any:
    """Put a value in the graph, without Dask's look inside it."""
    return dask.delayed(value, traverse=False)


def _absorbed(pool: Pool, found: list[Any]) -> Pool:
    return absorb(pool.copy(), found)


def _hash(key: Any) -> int:
    """Hash an id alike in every process, and whatever type its columns have."""
    if isinstance(key, tuple):
        return sum(map(_hash, key))
    text = str(int(key) if isinstance(key, float) and key.is_integer() else key)
    return zlib.crc32(text.strip().encode())


def _hashes(ids: Any) -> Any:
    return np.array([*map(_hash, ids)], dtype=np.int64)


def _tagged(part: Any, id_names: list[Any], n_buckets: int, partition_info: Any = None) -> Any:
    hashes = np.zeros(len(part), np.int64)
    for name in id_names:
        codes, ids = pd.factorize(part[name], use_na_sentinel=False)
        hashes += _hashes(ids.tolist())[codes]
    source = partition_info["number"] if partition_info else 0
    tags = hashes % n_buckets, source, np.arange(len(part)), part.index
    return part.assign(**dict(zip(_TAGS, tags, strict=True)))


def _head(output: Any) -> Any:
    return None if output is None else output.iloc[:0].copy()


def _conformed(output: Any, meta: Any) -> Any:
    return meta if output is None else output[list(meta)]


def _restored(part: Any, index_name: Any) -> Any:
    part = part.sort_values(_POSITION).drop(columns=_POSITION)
    return part.set_index(_LABEL).rename_axis(index_name)


def _has_client() -> bool:
    try:
        from distributed import default_client

        default_client()
    except (ImportError, ValueError):
        return False
    return True
