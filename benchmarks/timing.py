"""Timing two pieces of work against each other, and printing tables."""

import gc
import time
import tracemalloc

import numpy as np
import psutil
from river import base


class Lookup(base.Regressor):
    """An expert that only looks up its column."""

    def __init__(self, column):
        self.column = column

    def learn_one(self, x, y):
        pass

    def predict_one(self, x):
        return x[self.column]


def seconds(work, clock=time.process_time):
    gc.collect()
    start = clock()
    work()
    return clock() - start


def race(*works, repeats=11, clock=time.process_time):
    """Run the works in turn, several times over, and return the median seconds of each."""
    return np.median([[seconds(work, clock) for work in works] for _ in range(repeats)], axis=0)


def peak_megabytes(work):
    """Return what the work allocates at its peak, through Python and NumPy, and its result."""
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, result


def resident_megabytes():
    return psutil.Process().memory_info().rss / 1e6


def forecasts(n_rows, n_experts):
    """Return noisy forecasts of a wave, and the wave."""
    rng = np.random.default_rng(0)
    y = np.sin(np.arange(n_rows) / 50)
    table = rng.normal(size=(n_rows, n_experts))
    table *= rng.uniform(0.1, 0.5, n_experts)
    table += y[:, None]
    return table, y


def print_table(header, rows):
    """Print Markdown, as the docs hold it."""
    print()
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
