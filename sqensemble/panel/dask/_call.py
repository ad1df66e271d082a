"""A call on Dask: the rows are shuffled by series into buckets, run there, and shuffled back.

With `n_partitions` the states stay with the workers. Otherwise they come back to the client.
"""

from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from sqensemble._support._warn import warn
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._memory import check_room
from sqensemble.panel._partition import absorb, outcome_times
from sqensemble.panel._states import bytes_a_series
from sqensemble.panel._tasks import Job
from sqensemble.panel.dask import _bucket
from sqensemble.panel.dask._bucket import BUCKET, LABEL, POSITION, SOURCE, TAGS, Bucket, Call
from sqensemble.panel.dask._shards import Shards, given, has_client, hashes, merged, spread
from sqensemble.tables.long._formats import Forecasts
from sqensemble.tables.long._ids import check_ids
from sqensemble.tables.long._roles import OUTPUT, Roles
from sqensemble.tables.long._table import Table


def sample_of(frame: Any, roles: Roles | None = None) -> Any:
    """Return the rows from which the columns are checked before any work is done.

    They are the first ones, and one for each quantile level and model that the `roles` ask for.
    """
    if isinstance(frame, pd.DataFrame):
        return frame
    for i in range(frame.npartitions):
        rows = frame.partitions[i].map_partitions(_first_rows, meta=frame).compute()
        if len(rows):
            break
    found = [roles and roles.find([*rows], role, False) for role in ("quantile_col", "model_col")]
    if not (keys := [name for name in found if name is not None]):
        return rows
    firsts = frame.map_partitions(lambda part: part.dropna(how="all").drop_duplicates(keys))
    return pd.concat([rows, firsts.compute()])


def _first_rows(part: Any) -> Any:
    return part.dropna(how="all").head(2048).copy()


def combine(df: Any, sample: Forecasts, job: Job, engine: PanelEngine) -> Any:
    """Let the engine learn, and return the frame with our forecasts.

    A cluster holds that frame. Without one, it is computed again when it is needed.
    """
    roles, table, frame = sample.roles, sample.table, _as_dask(df, sample.table)
    if roles.model_col is not None:
        models = table.column("model_col")
        frame = frame[frame[models.name].isin(models.unique().to_list())]
    outputs, heads = _run(_bucket.issuing, frame, table, job, engine)
    if not job.answers:
        return None
    meta = heads[0][[name for name in heads[0] if all(name in head for head in heads)]]
    with dask.config.set({"dataframe.convert-string": False}):
        parts = [dask.delayed(_conformed)(output, given(meta)) for output in outputs]
        combined = dd.from_delayed(parts, meta=meta, verify_meta=False)
    if roles.model_col is None:  # otherwise these are new rows
        by_source = combined.set_index(SOURCE, divisions=list(range(frame.npartitions + 1)))
        combined = by_source.map_partitions(_restored, frame.index.name, clear_divisions=True)
    if not isinstance(df, pd.DataFrame):
        return combined
    if roles.model_col is not None:
        return combined.compute().reset_index(drop=True)
    ours = combined[list(engine.stages.curve.headers(OUTPUT))].compute()
    return table.with_output({name: ours[name].to_numpy() for name in ours})


def settle(df: Any, sample: Table, job: Job, engine: PanelEngine) -> None:
    _run(_bucket.settling, _as_dask(df, sample), sample, job, engine)


def one_row_a_series(df: Any, sample: Table) -> Any:
    return df.dropna(how="all").drop_duplicates(sample.id_names).compute()


def _as_dask(df: Any, table: Table) -> Any:
    if not isinstance(df, pd.DataFrame):
        return df
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(table.frame.to_native().reset_index(drop=True), npartitions=1)


def _run(read: Any, frame: Any, sample: Table, job: Job, engine: PanelEngine) -> tuple[Any, Any]:
    """Hand the engine what the buckets found. Return their delayed outputs, and the columns."""
    n = job.n_partitions or frame.npartitions
    meta = _tagged(dd.utils.make_meta(frame), sample.id_names, n)
    tagged = frame.map_partitions(_tagged, sample.id_names, n, meta=meta)
    by_series = tagged.set_index(BUCKET, divisions=list(range(n + 1))).to_delayed()
    history, shards = engine.history.only_ranks(), spread(engine.states, engine.stages, n)
    call = given(Call(read, job, sample.roles, engine.stages, history, engine.clock, n))
    buckets = [dask.delayed(Bucket)(by_series[i], shards[i], call, i) for i in range(n)]
    stages = given(engine.stages)
    if engine.stages.in_step:
        buckets, stages = _through_time(buckets, stages)
    done = [dask.delayed(Bucket.finished, nout=3)(bucket, stages) for bucket in buckets]
    notes, learned, outputs = map(list, zip(*done, strict=True))
    held = [stages, notes, learned if job.remembers else [], outputs if has_client() else []]
    stages, notes, learned, held_outputs = dask.persist(*held)
    stages, notes = dask.compute(stages, notes)
    known, new = ([key for note in notes for key in note.suspects[i]] for i in range(2))
    check_ids(known, new)
    reports = [report for note in notes for report in note.reports]
    if not reports and (doubts := [note.doubt for note in notes if note.doubt]):
        warn(doubts[0])

    def put() -> Any:
        if job.n_partitions:
            return Shards(map(dask.delayed(merged), shards, learned))
        check_room(sum(note.n_series for note in notes), bytes_a_series(stages))
        parts = [part for each in dask.compute(*learned) for part in each]
        return engine.states.gathered(engine.stages).put(parts)

    engine.accept(job, stages, reports, put)
    return held_outputs or outputs, [note.head for note in notes if note.head is not None]


def _through_time(buckets: list[Any], stages: Any) -> tuple[list[Any], Any]:
    """Advance all buckets in step. Only their evidence and the stages pass between workers."""
    buckets = list(dask.persist(*buckets))
    for time in outcome_times(dask.compute(*map(dask.delayed(Bucket.times), buckets))):
        steps = [dask.delayed(Bucket.advanced)(bucket, time, stages) for bucket in buckets]
        buckets = [step[0] for step in steps]
        stages = dask.delayed(_absorbed)(stages, [step[1] for step in steps])
    return buckets, stages


def _absorbed(stages: Stages, found: list[Any]) -> Stages:
    return absorb(stages.copy(), found)


def _tagged(part: Any, id_names: list[Any], n_buckets: int, partition_info: Any = None) -> Any:
    found = np.zeros(len(part), np.int64)
    for name in id_names:
        codes, ids = pd.factorize(part[name], use_na_sentinel=False)
        found += hashes(ids.tolist())[codes]
    source = partition_info["number"] if partition_info else 0
    tags = found % n_buckets, source, np.arange(len(part)), part.index
    return part.assign(**dict(zip(TAGS, tags, strict=True)))


def _conformed(output: Any, meta: Any) -> Any:
    return meta if output is None else output[list(meta)]


def _restored(part: Any, index_name: Any) -> Any:
    part = part.sort_values(POSITION).drop(columns=POSITION)
    return part.set_index(LABEL).rename_axis(index_name)
