"""Many series against one long one: python benchmarks/panel.py [number of series]"""

import pickle
import sys
import threading
import time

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


if __name__ == "__main__":
    n_series = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    X, y = forecasts(n_series * N_ROWS, N_MODELS)
    df = long_table(X, y)
    PanelAggregator().fit(df[:N_ROWS])
    model = PanelAggregator(n_jobs=2)
    size = df.memory_usage(deep=True).sum() / 1e6
    peak = size + extra_resident(lambda: model.predict_then_fit(df))
    print(f"The frame has {size:.0f} MB; at the peak, with it, {peak / size:.2f} times that.")
    print(f"The pickled state has {len(pickle.dumps(model)) / n_series:.0f} bytes a series.")

    shuffled = df.sample(frac=1, random_state=0)
    windows = df.assign(cutoff=df["ds"] - pd.to_timedelta(np.arange(len(df)) % 10 + 1, "D"))
    works = {
        "one long series": lambda: SquintAggregator().predict_then_fit(X, y),
        "panel": lambda: PanelAggregator().predict_then_fit(df),
        "panel, two threads": lambda: PanelAggregator(n_jobs=2).predict_then_fit(df),
        "panel, rows shuffled": lambda: PanelAggregator().predict_then_fit(shuffled),
        "panel, a cutoff every 10 rows": lambda: PanelAggregator().predict_then_fit(windows),
    }
    times = race(*works.values(), repeats=3, clock=time.perf_counter)
    print_table(
        ["work", "seconds", "thousand rows a second", "speed over one long series", "over panel"],
        [
            [name, t, round(len(y) / t / 1e3), times[0] / t, times[1] / t]
            for name, t in zip(works, times, strict=True)
        ],
    )
