"""Routed metadata reaches each step of a member as it would alone."""

import numpy as np
import pytest
import sklearn
from pools import linear_stream
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sqensemble import SquintClassifier, SquintRegressor

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
X, Y = linear_stream(80)
X_VAL, Y_VAL = linear_stream(80, seed=1)
WEIGHTS, OTHER = np.random.default_rng(0).random((2, 80)) ** 3


@pytest.fixture(autouse=True)
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def scaler(request=True):
    return StandardScaler().set_fit_request(sample_weight=request)


def ridge(request=True):
    return Ridge(30).set_fit_request(sample_weight=request)


def boost():
    model = HistGradientBoostingRegressor(max_iter=5, early_stopping=True, min_samples_leaf=3)
    return model.set_fit_request(X_val=True, y_val=True)


def search():
    return GridSearchCV(ridge().set_score_request(sample_weight=False), {}, cv=GroupKFold(2))


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("make", "params"),
    [
        (lambda: make_pipeline(scaler(), ridge()), {"sample_weight": WEIGHTS}),
        (lambda: make_pipeline(scaler(), ridge(False)), {"sample_weight": WEIGHTS}),
        (lambda: make_pipeline(scaler("w"), ridge()), {"sample_weight": WEIGHTS, "w": OTHER}),
        (
            lambda: make_pipeline(make_column_transformer((scaler(), [0, 1])), ridge()),
            {"sample_weight": WEIGHTS},
        ),
        (
            lambda: make_pipeline(scaler(False), search()),
            {"sample_weight": WEIGHTS, "groups": np.arange(80) % 4},
        ),
        (boost, {"X_val": X_VAL, "y_val": Y_VAL}),
        (
            lambda: make_pipeline(StandardScaler(), boost(), transform_input=["X_val"]),
            {"X_val": X_VAL, "y_val": Y_VAL},
        ),
    ],
)
def test_as_in_pipeline_fit(make, params, method):
    alone = make().fit(X, Y, **params)
    model = getattr(SquintRegressor([make()]), method)(X, Y, **params)
    np.testing.assert_allclose(model.predict(X), alone.predict(X))
    last = (lambda m: m[-1]) if hasattr(alone, "steps") else (lambda m: m)
    np.testing.assert_allclose(
        getattr(last(model.estimators_[0]), "validation_score_", 0),
        getattr(last(alone), "validation_score_", 0),
    )


def test_an_incremental_scaler_gets_the_weights_that_it_asks_for():
    asking = StandardScaler().set_partial_fit_request(sample_weight=True)
    pool = [make_pipeline(step, SGDRegressor()) for step in (scaler(), asking, StandardScaler())]
    model = SquintRegressor(pool)
    model.predict_then_fit(X, Y, 20, WEIGHTS)
    for member, weights in zip(model.estimators_, [WEIGHTS, WEIGHTS, None], strict=True):
        np.testing.assert_allclose(member[0].mean_, np.average(X, axis=0, weights=weights))


def test_a_wrapper_that_declares_nothing_gets_the_weights():
    member = GridSearchCV(Ridge(30), {}, cv=2)
    found = SquintRegressor([member]).fit(X, Y, WEIGHTS).predict(X)
    np.testing.assert_allclose(found, Ridge(30).fit(X, Y, WEIGHTS).predict(X))


@pytest.mark.parametrize("batch_size", [None, 1, 40])
def test_an_evaluation_set_is_passed_whole_with_its_labels_coded(batch_size):
    xgboost = pytest.importorskip("xgboost")
    member = xgboost.XGBClassifier(n_estimators=3, n_jobs=1, early_stopping_rounds=2)
    member.set_fit_request(eval_set=True, verbose=True)
    n = 63 if batch_size == 1 else 80  # where a refit is due
    y, y_val = (np.where(values > 3, "up", "down") for values in (Y[:n], Y_VAL))
    model, params = SquintClassifier([member]), {"eval_set": [(X_VAL, y_val)], "verbose": False}
    if batch_size:
        model.predict_then_fit(X[:n], y, batch_size, **params)
    else:
        model.fit(X, y, **params)
    alone = clone(member).fit(X[:n], y == "up", eval_set=[(X_VAL, y_val == "up")], verbose=False)
    assert model.estimators_[0].evals_result() == alone.evals_result()
