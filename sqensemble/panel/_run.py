"""Running a task in this process: its series in partitions, and those in threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from sqensemble._support._messages import progress_bar
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._partition import Partition, Result, absorb, outcome_times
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
    stages: Stages,
    ranks: Integers,
    clock: str,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> list[Result]:
    """Return the task's series, in parts. It changes `stages`, and not `states`."""
    n_threads, n_rows = effective_n_jobs(n_jobs), len(task.codes)
    width = len(stages.names) * (stages.curve.size if stages.curve.percents else 1)
    size = (_CELLS_SHARED if stages.in_step else _CELLS_ALONE) // width
    chunks = _chunks(task.codes, max(min(size, -(-n_rows // n_threads)), 1))

    def begin(rows: Integers) -> Partition:
        series = slice(int(task.codes[rows[0]]), int(task.codes[rows[-1]]) + 1)
        part = states.take(task.ids[series], stages)
        return Partition(task, rows, series.start, part, stages, ranks[series], clock)

    def finish(partition: Partition) -> Result:
        return partition.finish(stages)

    with _threads(min(n_threads, len(chunks))) as each, progress_bar(n_rows, verbose) as progress:
        if not stages.in_step:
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
            absorb(
                stages, list(step(partial(Partition.advance, time=time, stages=stages), partitions))
            )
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
