"""Running a task in this process: its series in partitions, and those in threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from sqensemble._support._progress import progress_bar
from sqensemble.panel._partition import Partition, Result, absorb, outcome_times
from sqensemble.panel._pool import Pool
from sqensemble.panel._states import SeriesStates
from sqensemble.panel._tasks import Task
from sqensemble.tables.long._order import Integers, stable_order

# Forecasts in a partition. Series alone are finished one partition at a time, within the cache.
# Those that share are all open at once, and each partition costs a call at every time.
_CELLS_ALONE, _CELLS_SHARED = 1 << 18, 1 << 23
_CELLS_WORTH_A_THREAD = 10_000  # at one time


def run(
    task: Task,
    states: SeriesStates,
    pool: Pool,
    ranks: Integers,
    clock: str,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> list[Result]:
    """Return the new states of the task's series, in parts. It changes `pool`, and not `states`."""
    n_threads, n_rows = effective_n_jobs(n_jobs), len(task.codes)
    width = len(pool.names) * (pool.curve.size if pool.curve.percents else 1)
    size = (_CELLS_SHARED if pool.stages else _CELLS_ALONE) // width
    chunks = _chunks(task.codes, max(min(size, -(-n_rows // n_threads)), 1))

    def begin(rows: Integers) -> Partition:
        series = slice(int(task.codes[rows[0]]), int(task.codes[rows[-1]]) + 1)
        part = states.take(task.ids[series], pool)
        return Partition(task, rows, series.start, part, pool, ranks[series], clock)

    def finish(partition: Partition) -> Result:
        return partition.finish(pool)

    with _threads(min(n_threads, len(chunks))) as each, progress_bar(n_rows, verbose) as progress:
        if not pool.stages:
            results = []
            for result, rows in zip(
                each(lambda rows: finish(begin(rows)), chunks), chunks, strict=True
            ):
                results.append(result)
                progress(len(rows))
            return results
        partitions = list(each(begin, chunks))
        times = outcome_times(partition.times for partition in partitions)
        step = each if n_rows * width > _CELLS_WORTH_A_THREAD * len(times) else map
        for i, time in enumerate(times):
            absorb(pool, list(step(partial(Partition.advance, time=time, pool=pool), partitions)))
            progress((i + 1) * n_rows // len(times) - i * n_rows // len(times))
        return list(each(finish, partitions))


def _chunks(codes: Any, size: int) -> list[Integers]:
    """Divide the rows into chunks of whole series, with about `size` rows each."""
    if not len(codes):
        return []
    stops = np.cumsum(np.bincount(codes))
    cuts = stops[:-1][np.diff(stops // size, prepend=0)[:-1] > 0]
    return np.split(stable_order(codes), cuts)


@contextmanager
def _threads(count: int) -> Iterator[Callable[..., Any]]:
    """Yield a `map` that runs in so many threads."""
    if count < 2:
        yield map
        return
    executor = ThreadPoolExecutor(count)
    try:
        yield executor.map
    finally:
        executor.shutdown(cancel_futures=True)
