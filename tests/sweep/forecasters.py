"""Forecasters alone and in a pool of one, and sktime's own checks of the ensemble."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from river import compose, linear_model, preprocessing, time_series
from sktime.registry import all_estimators
from sktime.utils.estimator_checks import check_estimator

import sqensemble.river
import sqensemble.sktime
from sweep.compare import SAME, verdict
from sweep.data import COLUMNS, OUTCOMES, X, records

TIMES = pd.period_range("2000-01", periods=len(X), freq="M")
Y, FEATURES = pd.Series(OUTCOMES["numbers"], TIMES), pd.DataFrame(X, TIMES, COLUMNS)


def check_sktime(kind, has_features):
    def run(wrap):
        model = kind.create_test_instance()
        model.set_random_state(0)
        model, parts = wrap(model), [slice(50), slice(50, 53), slice(53, 56)]
        first, second, third = (FEATURES[rows] if has_features else None for rows in parts)
        before = model.fit(Y[:50], X=first, fh=[1, 2, 3]).predict(X=second)
        return np.array([before, model.update(Y[50:53], X=second).predict(X=third)], dtype=float)

    def pool(model):
        return sqensemble.sktime.SquintForecaster([("only", model)], n_windows=1)

    return verdict(partial(run, lambda model: model), partial(run, pool))


def check_river(model, has_features):
    def run(model):
        rows = records(X) if has_features else [None] * len(X)
        for x, y in zip(rows[:-3], Y.tolist(), strict=False):
            model.learn_one(y=y, x=x)
        return np.array(model.forecast(3, rows[-3:] if has_features else None))

    pool = sqensemble.river.SquintForecaster([model.clone()])
    return verdict(partial(run, model.clone()), partial(run, pool))


def sktimes_own_checks():
    with warnings.catch_warnings(action="ignore"):
        results = check_estimator(sqensemble.sktime.SquintForecaster, verbose=False)
    failed = [name for name, result in results.items() if result != "PASSED"]
    return f"{len(failed)} of {len(results)} fail: {failed}" if failed else SAME


def cases():
    rivers = {
        "HoltWinters": time_series.HoltWinters(0.3, 0.1, 0.5, seasonality=4),
        "SNARIMAX": time_series.SNARIMAX(2, 1, 1, m=4, sp=1, sd=1),
        "SNARIMAX over PA": time_series.SNARIMAX(2, 0, 0, regressor=linear_model.PARegressor()),
        "SNARIMAX in pipeline": compose.Pipeline(
            preprocessing.StandardScaler(), time_series.SNARIMAX(1, 0, 1)
        ),
    }
    for has_features, label in [(False, "no features"), (True, "features")]:
        for name, model in rivers.items():
            yield f"time_series.{name}, {label}", partial(check_river, model, has_features)
    for name, kind in all_estimators("forecaster"):
        if not kind.get_class_tag("python_dependencies"):
            for has_features, label in [(False, "no features"), (True, "features")]:
                yield f"sktime.{name}, {label}", partial(check_sktime, kind, has_features)
    yield "sktime's own checks", sktimes_own_checks
