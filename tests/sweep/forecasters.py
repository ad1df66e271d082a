"""Forecasters alone and in a pool of one, and sktime's own checks of the ensemble."""

import contextlib
import warnings
from functools import partial

import numpy as np
import pandas as pd
from river import compose, linear_model, preprocessing, time_series
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import (
    EnsembleForecaster,
    make_reduction,
)
from sktime.forecasting.naive import NaiveForecaster
from sktime.registry import all_estimators
from sktime.transformations.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator

import sqensemble.river
import sqensemble.sktime
from sweep.compare import SAME, verdict
from sweep.data import COLUMNS, OUTCOMES, X, dicts

TIMES = pd.period_range("2000-01", periods=len(X), freq="M")
Y, FEATURES = pd.Series(OUTCOMES["numbers"], TIMES), pd.DataFrame(X, TIMES, COLUMNS)


def _seeded(model):
    """`set_random_state` gives inner models seeds that they refuse, so that both sides fail."""
    seeds = [name for name in model.get_params() if name.endswith("random_state")]
    return model.clone().set_params(**dict.fromkeys(seeds, 0))


def check_sktime(kind, has_features):
    def run(wrap):
        model = _seeded(kind.create_test_instance())
        model, parts = wrap(model), [slice(50), slice(50, 53), slice(53, 56)]
        first, second, third = (FEATURES[rows] if has_features else None for rows in parts)
        before = model.fit(Y[:50], X=first, fh=[1, 2, 3]).predict(X=second)
        return np.array([before, model.update(Y[50:53], X=second).predict(X=third)], dtype=float)

    def pool(model):
        return sqensemble.sktime.SquintForecaster([("only", model)], n_windows=1)

    return verdict(partial(run, lambda model: model), partial(run, pool))


def _many_series():
    """Return tables of several series by name. Each has 20 times."""
    wide = FEATURES[:20] + 5
    shops = {name: wide[name] for name in wide}
    panel = pd.concat(shops, names=["shop", "month"]).to_frame("value")
    return {
        "multivariate": wide,
        "panel": panel,
        "ragged panel": panel.drop([("a", TIMES[0]), ("b", TIMES[18]), ("b", TIMES[19])]),
        "hierarchy": pd.concat({"north": panel, "south": 2 * panel}, names=["region"]),
        "panel of two columns": panel.assign(other=panel["value"] ** 2),
    }


def check_many_series(member, y):
    def run(model):
        is_early = y.index.get_level_values(-1) < TIMES[16]
        before = model.fit(y[is_early], fh=[1, 2]).predict().sort_index().sort_index(axis=1)
        return np.vstack(
            [before, model.update(y[~is_early]).predict().sort_index().sort_index(axis=1)]
        )

    member = _seeded(member)
    pool = sqensemble.sktime.SquintForecaster([("only", member)], n_windows=1)
    return verdict(partial(run, member.clone()), partial(run, pool))


def _of_many_series():
    """Yield the forecasters that learn across series, or hand them on to others that may."""
    for strategy in ("recursive", "direct"):
        pooled = make_reduction(Ridge(), strategy, window_length=3, pooling="global")
        yield f"{strategy} global reduction", pooled
    yield "global reduction in pipeline", LogTransformer() * pooled
    pairs = [("pooled", pooled), ("last", NaiveForecaster())]
    yield "global reduction in ensemble", EnsembleForecaster(pairs)
    for name, kind in all_estimators("forecaster", filter_tags={"capability:multivariate": True}):
        if not kind.get_class_tag("python_dependencies"):
            with contextlib.suppress(ImportError):  # its example needs another library
                yield name, kind.create_test_instance()


def check_river(model, has_features):
    def run(model):
        rows = dicts(X) if has_features else [None] * len(X)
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
    for name, member in _of_many_series():
        for label, y in _many_series().items():
            yield f"sktime.{name}, {label}", partial(check_many_series, member, y)
    yield "sktime's own checks", sktimes_own_checks
