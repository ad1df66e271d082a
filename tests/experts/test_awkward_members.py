"""Members that are young, come trained, or meet features in a form that they did not expect."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pools import Column, RiverColumn, dicts, linear_stream, mse, progressive
from river import ensemble, feature_extraction, linear_model, naive_bayes, preprocessing
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier, SGDRegressor
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_fit2d_1sample

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintClassifier, SquintRegressor

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
X, Y = linear_stream(300)
FRAME = pd.DataFrame(X, columns=list("abc"))


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pl.from_pandas,
        pa.Table.from_pandas,
        np.array,
        sparse.csr_array,
        lambda f: f.to_numpy().tolist(),
    ],
)
def test_a_batch_member_is_refitted_around_a_gap(convert):
    gappy = FRAME.copy()
    gappy.iloc[5, 0] = np.nan
    model = SquintRegressor([Ridge()])
    model.predict_then_fit(convert(gappy), Y, 100)
    expected = Ridge().fit(np.delete(X, 5, axis=0), np.delete(Y, 5)).coef_
    np.testing.assert_allclose(model.estimators_[0].coef_, expected, rtol=1e-3)


def test_features_may_appear_mid_stream_in_river():
    kinds = ["a"] * 30 + ["a", "b", "c"] * 100
    y = np.array([{"a": 0, "b": 5, "c": -5}[kind] for kind in kinds], dtype=float)
    model = preprocessing.OneHotEncoder() | sqensemble.river.SquintRegressor(
        [SGDRegressor(eta0=0.3)]
    )
    assert mse(progressive(model, [{"kind": kind} for kind in kinds], y)[-50:], y[-50:]) < 0.1
    texts, labels = ["cheap pills", "noon lunch", "cheap loans", "noon talk"] * 10, [1, 0] * 20
    model = feature_extraction.BagOfWords() | sqensemble.river.SquintClassifier([MultinomialNB()])
    assert progressive(model, texts, labels)[-10:] == labels[-10:]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("member", [GaussianNB(), HistGradientBoostingClassifier(max_iter=5)])
def test_a_young_member_sleeps_until_it_can_predict(member):
    y = (Y[:150] > 3) * 1
    batch = SquintClassifier([member]).predict_then_fit(X[:150], y)
    stream = progressive(sqensemble.river.SquintClassifier([clone(member)]), dicts(X[:150]), y)
    assert np.mean(batch[100:] == y[100:]) > 0.7 and np.mean(stream[100:] == y[100:]) > 0.7


def test_a_challenger_keeps_its_training():
    ridge = Ridge().fit(X, Y)
    model = SquintRegressor([("old", Column())], window=100).fit(X, Y)
    model.add_expert("new", ridge).remove_expert("old")
    found = model.predict_then_fit(X, -Y, 10)
    np.testing.assert_allclose(found[:100], ridge.predict(X[:100]))
    assert mse(found[100:], -Y[100:]) < 0.2


@pytest.mark.parametrize("wrap", [FrozenEstimator, lambda model: model])
@pytest.mark.parametrize("kind", [LogisticRegression, GaussianNB])
def test_a_trained_classifier_answers_at_once_in_river(kind, wrap):
    y = np.digitize(Y, [2, 4])
    member = kind().fit(X, y)
    expected = dict(enumerate(member.predict_proba(X)[0]))
    model = sqensemble.river.SquintClassifier([wrap(member)])
    found = progressive(model, dicts(X[:40]), y[:40], "predict_proba_one")
    assert found[0] == pytest.approx(expected) and all(len(answer) == 3 for answer in found)


def test_a_river_member_survives_a_change_between_frame_and_array():
    for first, second in [(FRAME, X), (X, FRAME), (pd.DataFrame(X), pd.DataFrame(X)[[2, 0, 1]])]:
        model = SquintRegressor([linear_model.LinearRegression()]).fit(first, Y)
        np.testing.assert_array_equal(model.predict(second), model.predict(first))


def test_the_window_keeps_an_index_of_dates():
    frame = FRAME.set_axis(pd.date_range("2024", periods=300))
    y = frame.index.day.to_numpy()
    member = make_pipeline(FunctionTransformer(lambda f: np.c_[f.index.day]), Ridge())
    assert mse(SquintRegressor([member]).predict_then_fit(frame, y, 50)[50:], y[50:]) < 0.01


def test_wrappers_that_cannot_pass_weights_on_train_without_them():
    weights = np.linspace(0.5, 2, 300)
    model = SquintRegressor([TransformedTargetRegressor(KNeighborsRegressor())])
    assert model.fit(X, Y, weights).score(X, Y) > 0.9
    for member in [
        ensemble.BaggingClassifier(naive_bayes.GaussianNB(), 2, seed=0),
        OneVsRestClassifier(SGDClassifier(random_state=0)),
    ]:
        model = SquintClassifier([member]).partial_fit(X, Y > 3, [False, True], weights)
        assert model.score(X, Y > 3) > 0.8


def test_a_binary_river_member_says_which_labels_it_needs():
    pool = [linear_model.LogisticRegression(), naive_bayes.GaussianNB()]
    with pytest.warns(ExpertFailureWarning, match="only the labels False and True"):
        SquintClassifier(pool).fit(X, 1 + (Y > 3))
    with pytest.warns(ExpertFailureWarning, match="only the labels False and True"):
        found = progressive(
            sqensemble.river.SquintClassifier(pool), dicts(X), 2 * (Y > 3) - 1, "predict_proba_one"
        )
    assert set(found[-1]) == {-1, 1}


def test_a_row_that_fails_both_ways_counts_once():
    model = sqensemble.river.SquintClassifier(
        [linear_model.LogisticRegression(), naive_bayes.GaussianNB()]
    )
    with pytest.warns(ExpertFailureWarning):
        progressive(model, dicts(X), np.where(Y > 3, "high", "low"))
    assert model.failures_ == {"logisticregression": 300, "gaussiannb": 0}


def test_a_column_that_no_member_can_take_is_named():
    with pytest.raises(ValueError, match="Column 'b' is not numeric: it holds '0,5'"):
        SquintRegressor([Ridge()]).fit(FRAME.assign(b="0,5"), Y)
    with pytest.raises(ValueError, match="Column 'c' has missing"):
        SquintRegressor([Ridge()]).fit(FRAME, Y).predict(FRAME.assign(c=np.nan))


def test_parameters_reach_river_members():
    pipeline = preprocessing.StandardScaler() | linear_model.LinearRegression()
    model = SquintRegressor([("a", linear_model.LinearRegression()), ("b", pipeline)])
    model.set_params(a__l2=0.5, b__LinearRegression__l2=0.25)
    assert (model.estimators[0][1].l2, model.estimators[1][1][-1].l2) == (0.5, 0.25)


def test_a_prior_by_name_follows_the_pool():
    pool, prior = [("a", Column(0)), ("b", Column(1))], pd.Series({"b": 9, "a": 1})
    model = SquintRegressor(pool, prior=prior).fit(X, Y).add_expert("c", Column(2))
    assert model.prior == {"a": 1, "b": 9, "c": 5}


def test_river_odds_and_ends():
    model = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)])
    model.learn_one({0: 1, 1: 2}, np.float32(2), np.float32(2))
    model.on_error = "raise"
    with pytest.raises(KeyError):
        model.predict_one({0: 1})
    several = sqensemble.river.SquintRegressor([linear_model.LinearRegression()])
    several.learn_one({0: 1}, {"u": 1, "v": 2})
    assert several.clone(include_attributes=True).predict_one({0: 1}) == several.predict_one({0: 1})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("member", [GaussianNB(), KNeighborsClassifier(), LogisticRegression()])
def test_a_fit_on_one_row_names_that_cause(member):
    check_fit2d_1sample("SquintClassifier", SquintClassifier([member]))
