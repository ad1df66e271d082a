"""Ordinary models that a pool could get wrong. Each must do what it does alone."""

import joblib
import numpy as np
import pandas as pd
import pytest
from pools import dicts, mse, progressive
from river import compose, linear_model
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA, IncrementalPCA
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LogisticRegression,
    MultiTaskLasso,
    Perceptron,
    Ridge,
    SGDClassifier,
    SGDRegressor,
)
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, OneHotEncoder, StandardScaler

import sqensemble.river
from sqensemble import SquintClassifier, SquintRegressor

pytestmark = [
    pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
X = np.random.default_rng(0).normal(size=(200, 2))
Y = np.sin(X[:, 0]) + 5
FRAME = pd.DataFrame(X + 3, columns=["a", "b"])


@pytest.mark.slow
def test_workers_train_large_sparse_models():
    wide = sparse.random_array((1000, 2**18), density=1e-5, format="csr", rng=0)
    y = np.arange(1000) % 2
    pool = [MultinomialNB(), SGDClassifier(random_state=0), Perceptron()]
    one, two = (SquintClassifier(pool, n_jobs=n) for n in (None, 2))
    for model in (one, two) * 3:
        model.partial_fit(wide, y, classes=[0, 1])
    np.testing.assert_array_equal(one.predict_proba(wide), two.predict_proba(wide))


def test_a_memory_mapped_ensemble_goes_on_learning(tmp_path):
    pool = [make_pipeline(StandardScaler(), SGDRegressor(random_state=0)), Ridge()]
    for y in (Y, np.column_stack([Y, -Y])):
        model = SquintRegressor(pool).fit(X, y)
        twin = joblib.load(joblib.dump(model, tmp_path / f"{y.ndim}")[0], mmap_mode="r")
        found, expected = (m.partial_fit(X, y + 1).predict(X) for m in (twin, model))
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("steps", [[], [StandardScaler()]])
def test_a_gaussian_process_is_trained(steps):
    alone = make_pipeline(*steps, GaussianProcessRegressor(alpha=1e-3))
    model = SquintRegressor([alone if steps else alone[-1]], refit_every=50)
    assert np.isnan(model.predict_then_fit(X, Y, 100)[:100]).all()
    expected = clone(alone).fit(X, Y).predict(X + 0.1)
    np.testing.assert_allclose(model.predict(X + 0.1), expected)
    np.testing.assert_allclose(model.fit(X, Y).predict(X + 0.1), expected)


class NeedsNoFit(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return X[:, 0]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


def test_a_model_that_needs_no_fit_predicts_from_the_first_row():
    found = SquintRegressor([NeedsNoFit()]).predict_then_fit(X, Y, 50)
    np.testing.assert_array_equal(found, X[:, 0])


def imputing(*columns):
    return make_column_transformer((SimpleImputer(), list(columns)), remainder="passthrough")


@pytest.mark.parametrize(
    ("member", "gaps"),
    [
        (make_pipeline(imputing("a", "b"), Ridge()), [np.nan, np.nan]),
        (make_pipeline(imputing("a"), Ridge()), [np.nan, 0]),
        (make_pipeline(imputing(1), Ridge()), [0, np.nan]),
        (GridSearchCV(make_pipeline(imputing("a", "b"), Ridge()), {}, cv=2), [np.nan, np.nan]),
        (TransformedTargetRegressor(make_pipeline(SimpleImputer(), Ridge())), [np.nan, np.nan]),
        (VotingRegressor([("a", make_pipeline(SimpleImputer(), Ridge())), ("b", Ridge())]), [0, 0]),
        (make_pipeline(SimpleImputer(missing_values=-1), Ridge()), [-1, -1]),
        (make_pipeline(PCA(), HistGradientBoostingRegressor(max_iter=2)), [0, 0]),
    ],
)
def test_an_absent_key_is_a_gap_where_the_model_can_take_one(member, gaps):
    model = sqensemble.river.SquintRegressor([member])
    model.learn_many(FRAME[:42], Y[:42])
    alone = clone(member).fit(FRAME[:42], Y[:42])
    expected = alone.predict(pd.DataFrame({"a": [gaps[0], 4], "b": [4, gaps[1]]}))
    assert [model.predict_one({"b": 4}), model.predict_one({"a": 4})] == pytest.approx(expected)


def test_an_absent_text_reaches_its_imputer():
    frame = FRAME[:42].assign(kind=np.where(X[:42, 0] > -0.5, "up", "down"))
    encode = make_pipeline(
        SimpleImputer(strategy="most_frequent"), OneHotEncoder(handle_unknown="ignore")
    )
    member = make_pipeline(make_column_transformer((encode, ["kind"])), Ridge())
    model = sqensemble.river.SquintRegressor([member])
    model.learn_many(frame, Y[:42])
    expected = model.predict_one({"kind": "up"})
    assert model.predict_one({"a": 1}) == model.predict_one({"kind": None}) == expected


def test_a_stateless_step_may_give_frames():
    member = make_pipeline(Normalizer(), SGDRegressor(random_state=0))
    framed = clone(member).set_output(transform="pandas")
    found, expected = (SquintRegressor([m]).predict_then_fit(X, Y, 20) for m in (framed, member))
    np.testing.assert_allclose(found, expected)
    frozen = FrozenEstimator(Ridge().fit(FRAME, Y))
    member = make_pipeline(Normalizer().set_output(transform="pandas"), frozen)
    found = SquintRegressor([member]).fit(FRAME, Y).predict(FRAME)
    np.testing.assert_allclose(found, member.fit(FRAME, Y).predict(FRAME))


@pytest.mark.parametrize(
    "member",
    [
        SGDClassifier(class_weight="balanced", random_state=0),
        SGDClassifier(early_stopping=True, random_state=0),
        MLPClassifier(4, early_stopping=True, max_iter=5, random_state=0),
        OneVsRestClassifier(Perceptron(class_weight="balanced")),
        make_pipeline(SelectFromModel(Perceptron()), Perceptron()),
    ],
)
def test_a_model_whose_partial_fit_cannot_serve_is_refitted(member):
    y = Y > 5.5
    model = SquintClassifier([member])
    model.predict_then_fit(X, y, 100)
    np.testing.assert_array_equal(model.predict(X), clone(member).fit(X, y).predict(X))


def test_a_step_that_needs_several_rows_waits_for_them():
    member = make_pipeline(IncrementalPCA(2), SGDRegressor(eta0=0.1, random_state=0))
    batch = SquintRegressor([member]).predict_then_fit(X[:80], Y[:80])
    stream = progressive(sqensemble.river.SquintRegressor([clone(member)]), dicts(X[:80]), Y[:80])
    np.testing.assert_allclose(batch[2:], stream[2:])
    assert mse(batch[60:], Y[60:80]) < 0.3
    with pytest.raises(ValueError, match="NaN"):
        SquintRegressor([member]).partial_fit([[1, np.nan]], [1])


def test_a_member_that_works_in_place_spoils_nothing():
    features = X + 3
    pool = [make_pipeline(StandardScaler(copy=False), Ridge(copy_X=False)), Ridge()]
    model = SquintRegressor(pool).fit(features, Y)
    model.predict(features)
    np.testing.assert_array_equal(features, X + 3)
    np.testing.assert_allclose(model.estimators_[1].coef_, Ridge().fit(X, Y).coef_)

    def takes_away(x):
        return {"twice": 2 * x.pop(0)}

    alone = linear_model.LinearRegression()
    pool = [compose.FuncTransformer(takes_away) | alone.clone(), alone.clone()]
    progressive(sqensemble.river.SquintRegressor(pool), dicts(X), Y)
    progressive(alone, dicts(X), Y)
    assert pool[1].weights == alone.weights


def test_a_model_for_several_outputs_takes_a_single_column():
    expected = MultiTaskLasso(0.01).fit(X, Y[:, None]).predict(X).ravel()
    found = SquintRegressor([MultiTaskLasso(0.01)]).fit(X, Y[:, None]).predict(X)
    np.testing.assert_allclose(found, expected)


class Strict(ClassifierMixin, BaseEstimator):
    """Takes only the labels 0, 1, 2 and so on, as XGBoost does."""

    def partial_fit(self, X, y, classes=None):
        if classes is not None:
            if list(classes) != list(range(len(classes))):
                raise ValueError("Invalid classes")
            self.classes_, self.inner_ = classes, SGDClassifier(random_state=0)
        self.inner_.partial_fit(X, y, self.classes_)
        return self

    def predict(self, X):
        return self.inner_.predict(X)


@pytest.mark.parametrize("labels", [[1, 2], ["yes", "no"], [5, -1]])
def test_a_model_that_takes_only_codes_gets_them(labels):
    xgboost = pytest.importorskip("xgboost")
    y = np.array(labels)[(Y > 5) * 1]
    for member in (xgboost.XGBClassifier(n_estimators=3, n_jobs=1), Strict()):
        weighted = LogisticRegression(class_weight={labels[0]: 50})
        model = SquintClassifier([member, weighted])
        assert model.fit(X, y).score(X, y) > 0.95
        np.testing.assert_allclose(model.estimators_[1].coef_, weighted.fit(X, y).coef_)
        found = progressive(sqensemble.river.SquintClassifier([member]), dicts(X[:60]), y[:60])
        assert np.mean(found[30:] == y[30:60]) > 0.8
