"""A Dask frame: shuffled by series, run partition by partition, and shuffled back.

Only the series' states travel to the client. No task changes its input, so a lost one is rerun.
"""

import zlib
from collections.abc import Callable
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from sqensemble.mixing._mixture import Mixed
from sqensemble.mixing._rounds import Found
from sqensemble.panel._roles import OUTPUT
from sqensemble.panel._series import SeriesStates

# Columns that go along with a row: where it goes, and where it came from.
_BUCKET, _SOURCE, _POSITION, _LABEL = _TAGS = [f"_sqensemble_{i}" for i in range(4)]

# Takes a pandas frame and states; returns the new states of its series, and its predictions.
Work = Callable[[Any, SeriesStates], tuple[SeriesStates, Mixed]]


def sample_of(frame: Any) -> Any:
    """Return the first rows, from which the columns are checked before any work is done."""
    for i in range(frame.npartitions):
        rows = frame.partitions[i].head(2048, compute=False).compute()
        if len(rows := rows.dropna(how="all")):
            break
    return rows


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


def _run(part: Any, states: SeriesStates, work: Work) -> tuple[Any, tuple[SeriesStates, Any]]:
    rows = part.drop(columns=[_SOURCE, _POSITION, _LABEL])
    filled, predictions = rows.notna().any(axis=1).to_numpy(), np.full(len(part), np.nan)
    if not filled.any():
        return part.assign(**{OUTPUT: predictions}), (states.take([]), None)
    states, mixed = work(rows if filled.all() else rows[filled], states)
    predictions[filled] = mixed[0]
    return part.assign(**{OUTPUT: predictions}), (states, mixed[1].alarms)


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


def run_partitions(
    frame: Any, id_names: list[Any], states: SeriesStates, work: Work, keep_rows: bool
) -> tuple[Any, list[SeriesStates], Mixed]:
    """Return the frame with the combined forecast, the new states, and the alarms.

    With `keep_rows` a cluster holds the result. Otherwise it is computed again when it is needed.
    """
    n, ids = frame.npartitions, list(states.positions)
    meta = _tagged(dd.utils.make_meta(frame), id_names, n)
    tagged = frame.map_partitions(_tagged, id_names, n, meta=meta)
    by_series = tagged.set_index(_BUCKET, divisions=list(range(n + 1)))

    shards: list[list[Any]] = [[] for _ in range(n)]
    for key, bucket in zip(ids, _hashes(ids) % n, strict=True):
        shards[bucket].append(key)
    results = [
        dask.delayed(_run)(part, dask.delayed(states.take(shard), traverse=False), work)
        for part, shard in zip(by_series.to_delayed(), shards, strict=True)
    ]
    if keep_rows and _has_client():
        results = list(dask.persist(*results))
    parts, alarms = zip(*dask.compute(*(result[1] for result in results)), strict=True)

    meta = meta.set_index(_BUCKET).assign(**{OUTPUT: 0.0})
    mixed = dd.from_delayed([result[0] for result in results], meta=meta, verify_meta=False)
    by_source = mixed.set_index(_SOURCE, divisions=list(range(n + 1)))
    restored = by_source.map_partitions(_restored, frame.index.name, clear_divisions=True)
    found = [alarm for alarm in alarms if alarm is not None]
    largest = np.abs(found).max(axis=0) if found else None
    return restored, list(parts), (np.empty(0), Found(largest))
