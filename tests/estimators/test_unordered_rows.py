"""`cv=`, the warning without it, and what `debias`, `context` and `explain` do in the pools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from pools import Column, RiverColumn, dicts, linear_stream, mse, noisy_forecasts, progressive
from river import naive_bayes as river_bayes
from scipy.optimize import minimize
from sklearn.datasets import load_wine, make_classification
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier, SGDRegressor
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import shuffle

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble.rules import Squint

X, Y = linear_stream(200)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_weights_are_the_best_for_scikit_learns_out_of_fold_predictions():
    pool, y = [Ridge(30), KNeighborsRegressor(3)], Y + np.abs(X[:, 0])
    said = np.column_stack([cross_val_predict(member, X, y, cv=KFold(4)) for member in pool])
    best = minimize(lambda w: mse(said @ [w[0], 1 - w[0]], y), [0.5], bounds=[(0, 1)]).x[0]
    model = SquintRegressor(pool, cv=KFold(4)).fit(X, y)
    np.testing.assert_allclose(model.weights_, [best, 1 - best], atol=1e-4)
    fitted = np.column_stack([member.fit(X, y).predict(X) for member in pool])
    np.testing.assert_allclose(model.predict(X), fitted @ model.weights_)
    losses = model.summary().to_frame()["mean_loss"]
    np.testing.assert_allclose(losses[:2], [mse(column, y) for column in said.T])


@pytest.mark.parametrize("debias", [False, True])
def test_the_order_of_the_rows_plays_no_part(debias):
    folds, order = np.arange(200) % 4, np.argsort(Y)

    def predictions(rows):
        splits = [(folds[rows] != k, folds[rows] == k) for k in range(4)]
        model = SquintRegressor([Ridge(30), KNeighborsRegressor()], cv=splits, debias=debias)
        return model.fit(X[rows], Y[rows]).predict(X[:20])

    np.testing.assert_allclose(predictions(order), predictions(np.arange(200)), atol=1e-4)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_groups_keep_copies_from_flattering_a_member_that_memorizes(cv, routing):
    rows, pool = np.arange(300) % 100, [Ridge(), KNeighborsRegressor(1)]
    with sklearn.config_context(enable_metadata_routing=routing):
        grouped = SquintRegressor(pool, cv=cv).fit(X[rows], Y[rows], groups=rows)
    assert grouped.weights_[0] > 0.8
    assert SquintRegressor(pool, cv=3).fit(X[rows], Y[rows]).weights_[0] < 0.7


@pytest.mark.parametrize(
    "options",
    [
        {"cv": 3, "debias": True, "level": [80]},
        {"cv": ShuffleSplit(3, test_size=0.4, random_state=0), "rule": Squint()},
        {"cv": 3, "budget": 2, "random_state": 0},
    ],
)
def test_partial_fit_goes_on_afterwards(options):
    pool = [SGDRegressor(random_state=0), Ridge(1e4), Column()]
    model = SquintRegressor(pool, **options).fit(X[:150], Y[:150])
    model = pickle.loads(pickle.dumps(model))
    assert mse(model.predict_then_fit(X[150:], Y[150:], 10), Y[150:]) < 0.1 * Y.var()
    assert not model.summary().guarantees


@pytest.mark.filterwarnings("ignore:divide by zero")  # naive Bayes, before it has seen a class
def test_rows_that_are_no_stream_are_warned_of_and_cv_mends_them():
    features, labels = load_wine(return_X_y=True)
    pool = [GaussianNB(), DecisionTreeClassifier(max_depth=1, random_state=0)]
    assert SquintClassifier(pool, cv=5).fit(features, labels).weights_[0] > 0.8
    with pytest.warns(UserWarning, match="sorted by their outcome.*cv=5, or shuffle"):
        SquintClassifier(pool).fit(features, labels)
    features, labels = shuffle(features, labels, random_state=0)
    SquintClassifier(pool).fit(features, labels)
    SquintRegressor([Ridge()]).fit(X.round(), Y)  # whole numbers repeat by nature
    with pytest.warns(UserWarning, match="sorted by their outcome"):
        SquintRegressor([Ridge()]).fit(X[np.argsort(Y)], np.sort(Y))
    again = np.random.default_rng(0).integers(0, 178, 300)
    with pytest.warns(UserWarning, match="copies of earlier ones"):
        SquintClassifier(pool).fit(pd.DataFrame(features[again]), labels[again])


@pytest.mark.parametrize("cv", [1, 2.5, "five", []])
def test_a_bad_cv_is_refused(cv):
    with pytest.raises(ValueError, match="cv"):
        SquintRegressor([Ridge()], cv=cv).fit(X, Y)


RARE = make_classification(3000, 8, weights=[0.95], class_sep=0.7, random_state=0)


@pytest.mark.parametrize("cv", [None, 3])
def test_debias_undoes_class_weights(cv):
    (features, labels), pool = RARE, [LogisticRegression(class_weight="balanced")]

    def loss(model):
        model.fit(features[:2000], labels[:2000])
        return log_loss(labels[2000:], model.predict_proba(features[2000:]))

    corrected = loss(SquintClassifier(pool, loss="log", debias=True, cv=cv))
    assert corrected < 1.15 * loss(LogisticRegression()) < 0.6 * loss(pool[0])


def test_members_without_probabilities_give_their_margins_under_debias():
    features, labels = RARE
    model = SquintClassifier([LinearSVC(), RidgeClassifier()], debias=True)
    model.fit(features[:2000], labels[:2000])
    alone = LinearSVC().fit(features[:2000], labels[:2000]).decision_function(features[2000:])
    found = model.predict_proba(features[2000:])[:, 1]
    assert roc_auc_score(labels[2000:], found) > roc_auc_score(labels[2000:], alone) - 0.02

    features, labels = shuffle(*load_wine(return_X_y=True), random_state=0)
    pool = [RidgeClassifier(), SVC(decision_function_shape="ovo")]
    for y in (labels, np.column_stack([labels == 0, labels < 2])):
        model = SquintClassifier(pool, debias=True, cv=3).fit(features, y)
        forecasts = model.explain(features).query("expert == 'ridgeclassifier'")["forecast"]
        assert model.score(features, y) > 0.9 and forecasts.nunique() > 100


def test_river_recalibrates_while_classes_appear():
    features, labels = load_wine(return_X_y=True)
    order = np.argsort(np.random.default_rng(0).random(178) + 0.4 * labels)
    model = sqensemble.river.SquintClassifier([river_bayes.GaussianNB()], debias=True)
    said = progressive(model, dicts(features[order]), labels[order], "predict_proba_one")
    assert all(sum(p.values()) == pytest.approx(1) and min(p.values()) >= 0 for p in said[1:])
    parts = model.explain_one(x := dicts(features)[0])
    sums = (parts["forecast"] * parts["weight"]).groupby(parts["class"]).sum().to_dict()
    assert sums == pytest.approx(model.predict_proba_one(x))


@pytest.mark.parametrize("delay", [0, 2])
def test_a_pools_context_stays_a_feature_and_acts_as_in_a_table(delay):
    forecasts, y = noisy_forecasts(60, 2)
    table = np.column_stack([forecasts, np.arange(60) % 3])
    expected = SquintAggregator(context=2).predict_then_fit(table, y, delay=delay)
    model = SquintRegressor([Column(0), Column(1)], context=2)
    np.testing.assert_allclose(model.predict_then_fit(table, y, delay=delay), expected)
    model, found = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)], context=2), []
    for t, x in enumerate(dicts(table)):
        if delay:
            found.append(model.issue_one(x, t))
            if t >= delay:
                model.settle_one(t - delay, y[t - delay])
        else:
            found += progressive(model, [x], y[[t]])
    np.testing.assert_allclose(found, expected)


def test_a_pool_under_a_budget_is_explained():
    table = pd.DataFrame(X).assign(half=np.arange(200) % 2).rename(columns=str)
    pool = [(f"ridge {alpha}", Ridge(alpha)) for alpha in (0.1, 1, 10, 100, 1000)]
    model = SquintRegressor(pool, budget=3, context="half", random_state=0).fit(table, Y)
    parts = model.partial_fit(table, Y).explain(table[:4])
    sums = (parts["forecast"] * parts["weight"]).groupby(parts["row"]).sum()
    np.testing.assert_allclose(sums, model.predict(table[:4]))
    assert set(parts.query("note != 'not running'")["expert"]) == set(model.running_)
