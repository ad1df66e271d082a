"""The client's memory as the series grow, and a lost worker: python benchmarks/panel_cluster.py

It starts two local worker processes. Other numbers of series may follow the command.
"""

import gc
import logging
import os
import sys
import tempfile
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster, futures_of
from panel import extra_resident
from timing import print_table, resident_megabytes

from sqensemble import PanelAggregator

N_PARTITIONS, MODELS = 20, ["a", "b", "c", "d"]


def block(number, n_series, times):
    """A partition of the table, which a worker makes itself, as if it read a file."""
    size, rng = n_series // N_PARTITIONS, np.random.default_rng([number, *times])
    ids = np.arange(number * size, (number + 1) * size).repeat(len(times))
    y = rng.normal(10, 1, len(ids))
    df = pd.DataFrame(y[:, None] + rng.normal(0, [0.5, 1, 1, 2], (len(y), 4)), columns=MODELS)
    return df.assign(unique_id=ids, ds=np.tile(times, size), y=y)


def table(n_series, *times):
    return dd.from_map(block, range(N_PARTITIONS), args=[n_series, times])


def job(n_series, share, folder):
    """Learn three rounds, issue a fourth, save, reopen, and settle."""
    model = PanelAggregator(share=share, n_partitions=N_PARTITIONS, max_pending=n_series)
    model.fit(table(n_series, 1, 2, 3))
    model.issue(table(n_series, 4).drop(columns="y"))["Squint"].mean().compute()
    model.save(folder)
    del model
    model = PanelAggregator.load(folder).settle(table(n_series, 4))
    model.summary()
    return model


def checksum(model, n_series):
    """Return a hash of every series' next forecast."""
    found = model.predict(table(n_series, 5))[["unique_id", "Squint"]]
    return found.map_partitions(pd.util.hash_pandas_object, index=False).sum().compute()


def measure(n_series, share):
    PanelAggregator(share=share).fit(block(0, 100, (1, 2)))  # compiles, for the workers to load
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        gc.collect()
        found, before = [], resident_megabytes()
        peak = before + extra_resident(lambda: found.append(job(n_series, share, folder)))
        workers = sum(client.run(resident_megabytes).values())
        seconds = sum(client.run(time.process_time).values())
        expected = checksum(model := found[0], n_series)
        (holder, *_), *_ = client.who_has(futures_of(model._engine.states.parts)).values()
        psutil.Process(client.run(os.getpid)[holder]).kill()
        same = checksum(model, n_series) == expected
    return [f"{n_series:,}", share, round(peak), round(workers), round(seconds), same]


if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]] or [100_000, 1_000_000]
    header = ["series", "share", "client's peak, MB", "workers, MB", "workers' CPU seconds"]
    rows = [measure(n_series, share) for share in (False, True) for n_series in sizes]
    print_table([*header, "same after losing a worker"], rows)
