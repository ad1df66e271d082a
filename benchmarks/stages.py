"""What each stage adds to the time of a round, and what a call on one series of a panel costs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn import datasets, ensemble, linear_model, neighbors
from timing import forecasts, print_table, race

from sqensemble import PanelAggregator, ProbabilityAggregator, SquintAggregator, SquintClassifier


def added(name, n_rows, without, with_it):
    without(), with_it()  # compiles
    plain, staged = race(without, with_it, repeats=5)
    return [name, 1e6 * plain / n_rows, 1e6 * staged / n_rows, staged / plain]


def numbers(n_rows=20_000):
    X, y = forecasts(n_rows, 8)
    with_hours = np.column_stack([X, np.arange(n_rows) % 24])

    def backtest(table=X, **options):
        return lambda: SquintAggregator(**options).predict_then_fit(table, y)

    def row_by_row(table=X, **options):
        model = SquintAggregator(**options).fit(table[:100], y[:100])
        rows = [slice(t, t + 1) for t in range(500)]
        return lambda: [(model.predict(table[t]), model.partial_fit(table[t], y[t])) for t in rows]

    yield added("level=[80]", n_rows, backtest(), backtest(level=[80]))
    yield added("debias=True", n_rows, backtest(), backtest(debias=True))
    yield added("a context of 24 values", n_rows, backtest(), backtest(with_hours, context=8))
    yield added("the same, one row a call", 500, row_by_row(), row_by_row(with_hours, context=8))


def classes():
    for n_rows, n_experts, n_classes in [(20_000, 8, 2), (300, 1000, 2), (500, 8, 100)]:
        rng = np.random.default_rng(0)
        X = softmax(rng.normal(size=(n_rows, n_experts, n_classes)), axis=2)
        y = rng.integers(0, n_classes, n_rows)
        works = [partial(ProbabilityAggregator(debias=on).fit, X, y) for on in (False, True)]
        yield added(f"debias=True, {n_experts} experts, {n_classes} classes", n_rows, *works)


def against_stacking():
    X, y = datasets.make_classification(800, random_state=0)
    pool = [
        ("forest", ensemble.RandomForestClassifier(30, random_state=0)),
        ("line", linear_model.LogisticRegression()),
        ("neighbours", neighbors.KNeighborsClassifier()),
    ]
    models = ensemble.StackingClassifier(pool), SquintClassifier(pool, cv=5, debias=True)
    return added("fit with cv=5, against stacking", 800, *(partial(m.fit, X, y) for m in models))


def one_series_of(n_series):
    """Return the milliseconds to issue for one known series, and to add a new one."""

    def rows(ids, time):
        return pd.DataFrame({"unique_id": ids, "ds": time, "y": 1.0, "a": 1.1, "b": 0.8})

    ids = [f"series {s}" for s in range(n_series)]
    model = PanelAggregator().fit(rows(ids, 0))
    model.issue(rows(ids, 1).drop(columns="y"))
    known, new = iter(ids), (f"new {s}" for s in range(100))
    works = [partial(lambda ids: model.issue(rows([next(ids)], 2)), each) for each in (known, new)]
    return [f"{n_series:,}", *(1e3 * race(*works)).tolist()]


if __name__ == "__main__":
    header = ["with", "µs a row without", "µs with", "ratio"]
    print_table(header, [*numbers(), *classes(), against_stacking()])
    header = ["series in the panel", "ms to issue for one", "ms to add one"]
    print_table(header, [one_series_of(n_series) for n_series in (1000, 100_000)])
