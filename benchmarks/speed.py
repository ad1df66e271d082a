"""Speed and memory, as ratios to a peer in the same run: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from river import datasets, ensemble, linear_model, optim, preprocessing
from sklearn.linear_model import SGDRegressor
from streams import progressive, regressors
from timing import Lookup, forecasts, peak_megabytes, print_table, race

import sqensemble.river
from sqensemble import SquintAggregator, SquintRegressor
from sqensemble.rules import Squint


def yardstick(n_rows, n_experts):
    X, y = forecasts(n_rows, n_experts)
    rows = [
        (dict(enumerate(x)), outcome) for x, outcome in zip(X.tolist(), y.tolist(), strict=True)
    ]
    return lambda: progressive(ensemble.EWARegressor([Lookup(k) for k in range(n_experts)]), rows)


def whole_table(rule, n_experts):
    X, y = forecasts(2_000_000 // n_experts, n_experts)
    n_rows = 100_000 // n_experts
    ours, theirs = race(
        lambda: SquintAggregator(rule).predict_then_fit(X, y), yardstick(n_rows, n_experts)
    )
    ours, theirs = ours / len(y), theirs / n_rows
    return [str(rule), n_experts, ours * 1e6, theirs * 1e6, theirs / ours, ours * 1e9 / n_experts]


def exponential():
    values = -np.random.default_rng(0).random(4096)
    out = np.empty_like(values)
    return race(lambda: [np.exp(values, out=out) for _ in range(2000)])[0] * 1e9 / 2000 / 4096


def one_row():
    X, y = forecasts(5000, 8)
    rows = [(X[t : t + 1], y[t : t + 1]) for t in range(len(y))]

    def ours():
        model = SquintAggregator().fit(*rows[0])
        for x, outcome in rows:
            model.predict(x)
            model.partial_fit(x, outcome)

    return race(ours, yardstick(len(y), 8)) / len(y)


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


def sklearn_pool(size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, size, 10))
    batches = list(zip(X, X.sum(axis=2) + rng.normal(size=(200, size)), strict=True))

    def pool():
        return [SGDRegressor(eta0=rate, random_state=0) for rate in np.geomspace(0.001, 0.03, 8)]

    model = SquintRegressor(pool()).partial_fit(*batches[0])
    members = [member.partial_fit(*batches[0]) for member in pool()]

    def theirs():
        for X, y in batches:
            for member in members:
                member.predict(X)
            for member in members:
                member.partial_fit(X, y)

    return race(lambda: [model.partial_fit(X, y) for X, y in batches], theirs) / len(batches)


def start_up():
    """Return the seconds beyond importing scikit-learn: the first time, and once compiled."""
    first = "from sqensemble import SquintAggregator as A; A().fit([[1, 2]], [1]).predict([[1, 2]])"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def python(code):
            return lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True)

        cold = race(python(first), repeats=1, clock=time.perf_counter)[0]
        warm, base = race(python(first), python("import sklearn"), clock=time.perf_counter)
    return cold, warm - base


def extra_memory(n_rows, convert):
    """Return the megabytes that `predict_then_fit` takes at its peak, besides its output."""
    X, y = forecasts(n_rows, 8)
    X = convert(X)
    peak, output = peak_megabytes(lambda: SquintAggregator().predict_then_fit(X, y))
    return peak - output.nbytes / 1e6


if __name__ == "__main__":
    SquintAggregator().fit(*forecasts(2, 2))
    print_table(
        ["rule", "experts", "µs a round", "yardstick, µs", "times faster", "ns an expert"],
        [whole_table(rule, n) for rule in (Squint(), "auto") for n in (8, 1000)],
    )
    print(f"\nnumpy.exp takes {exponential():.2g} ns an element.")
    pairs = {
        "river, 8 linear pipelines": river_pool(linear_pool),
        "river, 8 mixed models": river_pool(lambda: list(regressors().values())),
        "scikit-learn, 8 SGD, batches of 1": sklearn_pool(1),
        "scikit-learn, 8 SGD, batches of 256": sklearn_pool(256),
        "aggregator, one row": one_row(),
    }
    print_table(
        ["work", "µs", "peer, µs", "time ratio"],
        [[name, round(a * 1e6), round(b * 1e6), a / b] for name, (a, b) in pairs.items()],
    )
    cold, warm = start_up()
    print(f"\nImport to first prediction: {cold:.1f} s the first time;", end=" ")
    print(f"then {warm:.2f} s more than importing scikit-learn.")
    kinds = {"array": np.asarray, "float32": lambda X: X.astype("f4"), "pandas": pd.DataFrame}
    print_table(
        ["input", "extra MB at 200,000 rows", "at 2,000,000"],
        [[name, *(extra_memory(n, f) for n in (200_000, 2_000_000))] for name, f in kinds.items()],
    )
