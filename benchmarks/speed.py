"""Speed and memory, as ratios to a peer in the same run: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from river import datasets, ensemble, linear_model, optim, preprocessing
from streams import progressive, regressors
from timing import Lookup, forecasts, peak_megabytes, print_table, race

import sqensemble.river
from sqensemble import SquintAggregator
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, Squint


def yardstick(n_rows, n_experts):
    X, y = forecasts(n_rows, n_experts)
    rows = [
        (dict(enumerate(x)), outcome) for x, outcome in zip(X.tolist(), y.tolist(), strict=True)
    ]
    return lambda: progressive(ensemble.EWARegressor([Lookup(k) for k in range(n_experts)]), rows)


def whole_table(rule, n_experts, n_cells=2_000_000):
    X, y = forecasts(n_cells // n_experts, n_experts)
    n_rows = 100_000 // n_experts
    ours, theirs = race(
        lambda: SquintAggregator(rule).predict_then_fit(X, y), yardstick(n_rows, n_experts)
    )
    return f"{rule}, {n_experts} experts", (ours / len(y), theirs / n_rows)


def one_row(is_late):
    X, y = forecasts(5000, 8)
    rows = [(X[t : t + 1], y[t : t + 1]) for t in range(len(y))]

    def ours():
        model = SquintAggregator().fit(*rows[0])
        for t, (x, outcome) in enumerate(rows):
            if is_late:
                model.issue(x, t)
                model.settle(t, outcome)
            else:
                model.predict(x)
                model.partial_fit(x, outcome)

    name = "one row, issue and settle" if is_late else "one row, predict and partial_fit"
    return name, race(ours, yardstick(len(y), 8)) / len(y)


def gain_from_two_threads(rule):
    X, y = forecasts(50_000, 8)

    def on(n_threads):
        def work():
            with ThreadPoolExecutor(n_threads) as threads:
                list(threads.map(lambda _: SquintAggregator(rule).fit(X, y), range(2)))

        return work

    one, two = race(on(1), on(2), repeats=3, clock=time.perf_counter)
    return one / two


def linear_pool():
    rates = np.geomspace(0.001, 0.05, 8).tolist()
    models = [linear_model.LinearRegression(optim.SGD(r), intercept_lr=0.1) for r in rates]
    return [preprocessing.StandardScaler() | model for model in models]


def river_pool(pool):
    rows = list(datasets.TrumpApproval())
    return race(
        lambda: progressive(sqensemble.river.SquintRegressor(pool()), rows),
        lambda: progressive(ensemble.EWARegressor(pool(), learning_rate=1e-4), rows),
    ) / len(rows)


FIRST_USES = {
    "a stream": "sq.SquintAggregator().fit([[1, 2]], [1]).predict([[1, 2]])",
    "then intervals": "sq.SquintAggregator(level=90).fit([[1, 2]], [1]).predict_interval([[1, 2]])",
    "then a panel": "sq.PanelAggregator().predict_then_fit(df)",
    "then shared intervals": "sq.PanelAggregator(share=True, level=[90]).predict_then_fit(df)",
}
TIMED = """
import time
marks = [time.process_time()]
import sklearn.ensemble
marks.append(time.process_time())
import pandas, sqensemble as sq
df = pandas.DataFrame({{"unique_id": 0, "ds": range(3), "y": 1.0, "a": 0.0, "b": 3.0}})
for line in {lines}:
    exec(line)
    marks.append(time.process_time())
print(*marks)
"""


def start_up():
    """Return each first use over the import of sklearn.ensemble: with no cache, and with one."""
    command = [sys.executable, "-c", TIMED.format(lines=list(FIRST_USES.values()))]
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            runs.append([subprocess.check_output(command, env=environment).split() for _ in "12"])
    taken = np.diff(np.array(runs, dtype=float))
    cold, warm = np.median(taken[..., 1:] / taken[..., :1], axis=0)
    return zip(FIRST_USES, np.median(taken[:, 0, 1:], axis=0), cold, warm, strict=True)


def extra_memory(n_rows, convert):
    """Return the megabytes that `predict_then_fit` takes at its peak, besides its output."""
    X, y = forecasts(n_rows, 8)
    X = convert(X)
    peak, output = peak_megabytes(lambda: SquintAggregator().predict_then_fit(X, y))
    return peak - output.nbytes / 1e6


if __name__ == "__main__":
    SquintAggregator().fit(*forecasts(2, 2))
    subsets = ComponentIProd(Subsets(3))
    pairs = [
        *(whole_table(rule, n) for rule in ("auto", Squint()) for n in (8, 1000)),
        whole_table(subsets, 8, 200_000),
        one_row(is_late=False),
        one_row(is_late=True),
        ("river, 8 linear pipelines", river_pool(linear_pool)),
        ("river, 8 mixed models", river_pool(lambda: list(regressors().values()))),
    ]
    print_table(
        ["work", "µs a round", "EWARegressor, µs", "times as fast"],
        [[name, a * 1e6, b * 1e6, b / a] for name, (a, b) in pairs],
    )
    print(f"\nTwo threads make {subsets} {gain_from_two_threads(subsets):.2f} times as fast.")
    print_table(["first use", "seconds", "over the import", "once cached"], start_up())
    kinds = {"array": np.asarray, "float32": lambda X: X.astype("f4"), "pandas": pd.DataFrame}
    print_table(
        ["input", "extra MB at 200,000 rows", "at 2,000,000"],
        [[name, *(extra_memory(n, f) for n in (200_000, 2_000_000))] for name, f in kinds.items()],
    )
