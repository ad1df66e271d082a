"""Members on precomputed distances and kernels, beside their twins on the features."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils import get_tags

from sqensemble import SquintClassifier, SquintRegressor
from sqensemble.experts._choose import new_member
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
X = np.random.default_rng(0).normal(size=(120, 3))
Y = X[:, 0] + np.sin(3 * X[:, 1])
DISTANCES, KERNEL = pairwise_distances(X), X @ X.T


def neighbours(metric, **others):
    pool = [KNeighborsRegressor(k, metric=metric) for k in (1, 5)]
    return SquintRegressor([*pool, DummyRegressor()], **others)


@pytest.mark.parametrize("form", [np.array, pd.DataFrame, pl.DataFrame, np.ndarray.tolist])
def test_fit_learns_the_weights_that_it_learns_on_features(form):
    model = neighbours("precomputed").fit(form(DISTANCES[:90, :90]), Y[:90])
    twin = neighbours("euclidean").fit(X[:90], Y[:90])
    np.testing.assert_allclose(model.weights_, twin.weights_)
    found = pickle.loads(pickle.dumps(model)).predict(form(DISTANCES[90:, :90]))
    np.testing.assert_allclose(found, twin.predict(X[90:]))


@pytest.mark.parametrize("y", [Y > 0, X[:, :2] > 0], ids=["classes", "labels"])
def test_classifiers_on_a_kernel(y):
    model, twin = (
        SquintClassifier([SVC(kernel=kernel, C=c) for c in (0.01, 1)])
        for kernel in ("precomputed", "linear")
    )
    found = model.fit(KERNEL[:90, :90], y[:90]).predict_proba(KERNEL[90:, :90])
    np.testing.assert_allclose(found, twin.fit(X[:90], y[:90]).predict_proba(X[90:]))


def test_scikit_learns_tools_cut_the_columns_too():
    found = cross_val_predict(make_pipeline(neighbours("precomputed")), DISTANCES, Y, cv=2)
    np.testing.assert_allclose(found, cross_val_predict(neighbours("euclidean"), X, Y, cv=2))
    model, twin = (
        SquintRegressor([GridSearchCV(KernelRidge(kernel=kernel), {"alpha": [1, 9]}, cv=2)])
        for kernel in ("precomputed", "linear")
    )
    np.testing.assert_allclose(model.fit(KERNEL, Y).predict(KERNEL), twin.fit(X, Y).predict(X))
    frozen = FrozenEstimator(KernelRidge(kernel="precomputed").fit(KERNEL, Y))
    assert not get_tags(SquintRegressor([frozen])).input_tags.pairwise


@pytest.mark.parametrize("delay", [0, 7])
def test_a_backtest_moves_its_window_along_the_columns(delay):
    model, twin = (neighbours(m, window=40, refit_every=20) for m in ("precomputed", "euclidean"))
    found = model.predict_then_fit(DISTANCES, Y, batch_size=10, delay=delay)
    np.testing.assert_allclose(found, twin.predict_then_fit(X, Y, batch_size=10, delay=delay))


def test_a_member_may_be_trained_on_any_rows():
    train, test = np.split(np.random.default_rng(0).permutation(120), [80])
    member = new_member("ridge", KernelRidge(kernel="precomputed"), Target([]), 2000, 200)
    member.fit(Rows(KERNEL)[train], Y[train], Target([]), {}, 0)
    found = member.predict(Rows(KERNEL)[test], Target([]), [])[:, 0]
    np.testing.assert_allclose(found, KernelRidge().fit(X[train], Y[train]).predict(X[test]))


def test_rows_without_columns_of_their_own_are_only_scored():
    model = SquintRegressor([KernelRidge(kernel="precomputed")], refit_every=5)
    n_rounds = model.fit(KERNEL[:90, :90], Y[:90]).summary().n_rounds
    before = model.predict(KERNEL[90:, :90])
    with pytest.warns(UserWarning, match="learns no more"):
        model.partial_fit(KERNEL[90:, :90], Y[90:])
    assert model.summary().n_rounds == n_rounds + 30
    np.testing.assert_allclose(model.predict(KERNEL[90:, :90]), before)
    with pytest.raises(ValueError, match=r"square X.*90 rows and 120 columns"):
        model.fit(KERNEL[:90], Y[:90])
