"""Subsets in the ensembles: python benchmarks/subsets.py [folder of streams]"""

import sys
import warnings

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from streams import folder_tables, forecast_tables, score
from timing import print_table, race

from sqensemble import ExpertFailureWarning, SquintAggregator, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd


def accuracy(X, y):
    size = 5 if X.shape[1] > 20 else 3
    rule = ComponentIProd(Subsets(min(size, X.shape[1])))
    models = [SquintAggregator(rule, play=p, random_state=0) for p in ("mean", "best", "sample")]
    found = [model.predict_then_fit(X, y) for model in [*models, SquintAggregator()]]
    return [f"{size} of {X.shape[1]}", *(score(p, X, y) for p in [*found, X.mean(axis=1)])]


def prediction_speed():
    X, y = load_diabetes(return_X_y=True)
    forests = [
        RandomForestRegressor(20, random_state=seed).fit(X[:200], y[:200]) for seed in range(30)
    ]
    pool = [FrozenEstimator(forest) for forest in forests]
    full = SquintRegressor(pool).fit(X[200:], y[200:])
    three = SquintRegressor(pool, rule=ComponentIProd(Subsets(3)), play="best").fit(
        X[200:], y[200:]
    )
    rows = []
    for batch in (X[:1], np.tile(X[:200], (5, 1))):
        slow, fast = race(*(lambda m=m, b=batch: m.predict(b) for m in (full, three)))
        rows.append([len(batch), slow * 1e3, fast * 1e3, slow / fast])
    print_table(["rows", "30 forests, ms", "the chosen 3, ms", "times faster"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ExpertFailureWarning)
    tables = forecast_tables() | (folder_tables(sys.argv[1]) if len(sys.argv) > 1 else {})
    print_table(
        ["stream", "subset", "mean", "best", "sample", "default rule", "plain average"],
        [[name, *accuracy(X, y)] for name, (X, y, batch_size) in tables.items() if batch_size == 1],
    )
    prediction_speed()
