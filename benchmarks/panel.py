"""Many series against one long one: python benchmarks/panel.py [number of series] [hub.parquet]

The file has the columns unique_id, cutoff, ds, quantile and y, and a column per model.
"""

import pickle
import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
from timing import forecasts, print_table, race, resident_megabytes

from sqensemble import PanelAggregator, SquintAggregator

N_ROWS, N_MODELS = 100, 8


def long_table(X, y):
    n_series = len(y) // N_ROWS
    df = pd.DataFrame(X, columns=[f"model {k}" for k in range(N_MODELS)])
    ids = pd.Series([f"series {s}" for s in range(n_series)]).repeat(N_ROWS)
    days = np.tile(pd.date_range("2024", periods=N_ROWS), n_series)
    return df.assign(unique_id=ids.array, ds=days, y=y)


def extra_resident(work):
    """Sample the process's memory, which also sees what Arrow allocates."""
    thread, samples = threading.Thread(target=work), [resident_megabytes()]
    thread.start()
    while thread.is_alive():
        samples.append(resident_megabytes())
        time.sleep(0.01)
    return max(samples) - samples[0]


def against_one_series(n_series):
    X, y = forecasts(n_series * N_ROWS, N_MODELS)
    df = long_table(X, y)
    for share in (False, True):
        PanelAggregator(share=share).fit(df[:N_ROWS])  # compiles
    model = PanelAggregator()
    size = df.memory_usage(deep=True).sum() / 1e6
    peak = size + extra_resident(lambda: model.predict_then_fit(df))
    print(f"The frame has {size:.0f} MB; at the peak, with it, {peak / size:.2f} times that.")
    print(f"The pickled state has {len(pickle.dumps(model)) / n_series:.0f} bytes a series.")

    shuffled = df.sample(frac=1, random_state=0)
    windows = df.assign(cutoff=df["ds"] - pd.to_timedelta(np.arange(len(df)) % 10 + 1, "D"))
    works = {
        "one long series": lambda: SquintAggregator().predict_then_fit(X, y),
        "panel": lambda: PanelAggregator().predict_then_fit(df),
        "rows shuffled": lambda: PanelAggregator().predict_then_fit(shuffled),
        "shuffled, share=True": lambda: PanelAggregator(share=True).predict_then_fit(shuffled),
        "a cutoff every 10 rows": lambda: PanelAggregator().predict_then_fit(windows),
    }
    times = race(*works.values(), repeats=3)
    print_table(
        ["work", "thousand rows a CPU second", "speed over one long series"],
        [
            [name, round(len(y) / t / 1e3), times[0] / t]
            for name, t in zip(works, times, strict=True)
        ],
    )
    threads = [partial(PanelAggregator(n_jobs=n).fit, df) for n in (1, 2)]
    one, two = race(*threads, repeats=1, clock=time.perf_counter)
    print(f"\nTwo threads are {one / two:.2f} times as fast as one, in wall time.")


def against_the_median(path):
    df = pd.read_parquet(path)
    models = df.columns.difference(["unique_id", "cutoff", "ds", "quantile", "y"])
    df = df.astype(dict.fromkeys(models, float))
    ours, median = race(
        lambda: PanelAggregator(quantile_col="quantile").predict_then_fit(df),
        lambda: df[models].median(axis=1),
        repeats=5,
    )
    print(f"{len(df)} rows of {len(models)} models: {ours / median:.2f} times pandas' row median.")


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["100000"]:
        if argument.isdigit():
            against_one_series(int(argument))
        else:
            against_the_median(argument)
