"""A call on Dask: the rows are shuffled by series into buckets, run there, and shuffled back.

With `n_partitions` the states stay with the workers. Otherwise they come back to the client.
"""

from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from sqensemble._support._messages import warn
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._memory import check_room
from sqensemble.panel._partition import absorb, outcome_times
from sqensemble.panel._states import bytes_a_series
from sqensemble.panel._tasks import Job
from sqensemble.panel.dask import _bucket
from sqensemble.panel.dask._bucket import BUCKET, LABEL, POSITION, SOURCE, TAGS, Bucket, Call
from sqensemble.panel.dask._frames import (
    from_parts,
    packed,
    unfused_parts,
    unpacked,
    unused_columns,
    warn_of_repeated_labels,
)
from sqensemble.panel.dask._shards import Shards, given, has_client, hashes, merged, spread
from sqensemble.tables.long._formats import Forecasts
from sqensemble.tables.long._ids import check_ids
from sqensemble.tables.long._roles import OUTPUT, Roles
from sqensemble.tables.long._table import Table


def sample_of(frame: Any, roles: Roles | None = None) -> Any:
    """Return the rows from which the columns are checked before any work is done.

    They are the first ones, and one for each level, model and context that the `roles` ask for.
    """
    if isinstance(frame, pd.DataFrame):
        return frame
    for i in range(frame.npartitions):
        rows = frame.partitions[i].map_partitions(_first_rows, meta=frame).compute()
        if len(rows):
            break
    found = [roles and roles.find([*rows], role, False) for role in ("quantile_col", "model_col")]
    found += roles.find_contexts([*rows]) if roles else []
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
    table, frame = sample.table, _as_dask(df, sample.table)
    if sample.roles.model_col is not None:
        models = table.column("model_col")
        frame = frame[frame[models.name].isin(models.unique().to_list())]
    unused = unused_columns(frame, table)
    if not job.answers:
        _run(_bucket.issuing, frame.drop(columns=unused), table, job, engine)
        return None
    if sample.roles.model_col is not None:  # the result has new rows
        frame, objects = _with_packed_objects(frame, unused)
        combined = _joined(*_run(_bucket.issuing, frame, table, job, engine))
        combined = combined.map_partitions(unpacked, objects, meta=combined)
        is_local = isinstance(df, pd.DataFrame)
        return combined.compute().reset_index(drop=True) if is_local else combined
    if isinstance(df, pd.DataFrame):
        combined = _in_place(frame.drop(columns=unused), [], table, job, engine)
        ours = combined[list(engine.stages.curve.headers(OUTPUT))].compute()
        return table.with_output({name: ours[name].to_numpy() for name in ours})
    return _in_place(frame, unused, table, job, engine)


def settle(df: Any, sample: Table, job: Job, engine: PanelEngine) -> None:
    frame = _as_dask(df, sample)
    _run(_bucket.settling, frame.drop(columns=unused_columns(frame, sample)), sample, job, engine)


def _in_place(frame: Any, unused: list[Any], table: Table, job: Job, engine: PanelEngine) -> Any:
    """Run a call, and return the frame with our forecasts, each row in its own partition."""
    parts = unfused_parts(frame)
    if not frame.known_divisions:
        warn_of_repeated_labels(parts)
    sent, objects = _with_packed_objects(from_parts(parts, dd.utils.make_meta(frame)), unused)
    combined = _joined(*_run(_bucket.issuing, sent, table, job, engine))
    by_source = combined.set_index(SOURCE, divisions=list(range(len(parts) + 1)))
    restore = partial(_restored, index_name=frame.index.name, objects=objects)
    restored = [dask.delayed(restore)(part) for part in by_source.to_delayed()]
    # With the same divisions, Dask pairs our rows with the user's by their places.
    divisions = frame.divisions if frame.known_divisions else None
    return from_parts(restored, restore(dd.utils.make_meta(by_source)), divisions)


def _with_packed_objects(frame: Any, unused: list[Any]) -> tuple[Any, list[Any]]:
    """Return a frame that any shuffle can carry, and the columns that must be unpacked."""
    objects = [name for name in unused if frame.dtypes[name] == np.dtype(object)]
    if objects:
        frame = frame.map_partitions(packed, objects, meta=frame)
    return frame, objects


def _joined(outputs: list[Any], heads: list[Any]) -> Any:
    """Return the buckets' outputs as one frame, with the columns that all of them have."""
    meta = heads[0][[name for name in heads[0] if all(name in head for head in heads)]]
    return from_parts([dask.delayed(_conformed)(output, given(meta)) for output in outputs], meta)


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


def _restored(part: Any, index_name: Any, objects: list[Any]) -> Any:
    part = unpacked(part.sort_values(POSITION).drop(columns=POSITION), objects)
    return part.set_index(LABEL).rename_axis(index_name)
