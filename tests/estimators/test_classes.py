"""Classifiers in both front ends, and river's ways of running a model."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pools import dicts, linear_stream, progressive
from reference import LearnedRangeSquint
from river import datasets, evaluate, linear_model, metrics, naive_bayes, preprocessing, tree
from sklearn.datasets import load_iris
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import LinearSVC
from sklearn.utils import shuffle

import sqensemble.river
from sqensemble import SquintClassifier
from sqensemble.rules import Squint

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")


def iris():
    data = load_iris()
    return shuffle(data.data, data.target_names[data.target], random_state=0)


@pytest.mark.parametrize("linearize", [True, False])
@pytest.mark.parametrize("loss", ["brier", "log", "zero_one"])
def test_each_loss_matches_the_literal_rule(loss, linearize):
    X, y = iris()
    models = [LogisticRegression(C=C).fit(X[:20], y[:20]) for C in (0.01, 0.1, 1)]
    tables = np.stack([model.predict_proba(X) for model in models], axis=1)
    learner, expected = LearnedRangeSquint(np.full(3, 1 / 3)), []
    for P, truth in zip(tables, y[:, None] == np.unique(y), strict=True):
        weights = learner.weights(np.ones(3))
        mixed = weights @ P
        own, gradient = {
            "brier": (((P - truth) ** 2).sum(axis=1), 2 * (mixed - truth)),
            "log": (-np.log(P @ truth), -1.0 * truth / mixed),
            "zero_one": (1.0 * (P.argmax(axis=1) != truth.argmax()), None),
        }[loss]
        use_gradient = linearize and gradient is not None
        learner.add((mixed - P) @ gradient if use_gradient else weights @ own - own * weights.sum())
        expected.append(mixed)
    pool = [FrozenEstimator(model) for model in models]
    model = SquintClassifier(pool, rule=Squint(), loss=loss, linearize=linearize)
    found = model.predict_then_fit(X, y, method="predict_proba")
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_members_see_the_users_labels():
    X, y = iris()
    biased = {"setosa": 1e-3, "versicolor": 1e-3, "virginica": 100}
    pool = [SGDClassifier(class_weight=biased, random_state=0), LinearSVC(class_weight=biased)]
    model = SquintClassifier(pool).fit(X, y).partial_fit(X, y)
    assert [member.classes_.tolist() for member in model.estimators_] == [sorted(biased)] * 2
    assert np.mean(model.predict(X) == "virginica") > 0.45  # a third without the class weights


def test_probabilities_are_aligned_by_class():
    X, y = iris()
    partial = GaussianNB().fit(X[y != "setosa"], y[y != "setosa"])
    found = SquintClassifier([FrozenEstimator(partial)]).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, np.column_stack([np.zeros(150), partial.predict_proba(X)]))


def test_a_member_without_probabilities_votes():
    X, y = iris()
    model = SquintClassifier([LinearSVC()]).fit(X, y)
    votes = model.estimators_[0].predict(X)[:, None] == model.classes_
    np.testing.assert_array_equal(model.predict_proba(X), votes)


def test_classes_must_be_known_at_the_start():
    X, y = iris()
    model = SquintClassifier([GaussianNB()])
    with pytest.raises(ValueError, match="classes must be passed"):
        model.partial_fit(X, y)
    model.partial_fit(X, y, classes=np.unique(y))
    with pytest.raises(ValueError, match=r"\['rose'\], which are not among"):
        model.partial_fit(X[:1], ["rose"])


def test_classes_may_appear_mid_stream_in_river():
    X, y = iris()
    order = np.argsort(y == "setosa", kind="stable")
    sgd = SGDClassifier("log_loss", random_state=0)
    model = sqensemble.river.SquintClassifier([naive_bayes.GaussianNB(), sgd, LinearSVC()])
    found = progressive(model, dicts(X[order]), y[order], "predict_proba_one")
    assert set(found[99]) == {"versicolor", "virginica"} and found[-1]["setosa"] > 0.8
    assert sum(found[-1].values()) == pytest.approx(1)


@pytest.mark.parametrize("delay", [None, 30])
def test_progressive_validation_in_a_pipeline(delay):
    def score(model):
        rows = itertools.islice(datasets.Phishing(), 600)
        model = preprocessing.StandardScaler() | model
        return evaluate.progressive_val_score(rows, model, metrics.LogLoss(), delay=delay).get()

    pool = [
        linear_model.LogisticRegression(),
        tree.HoeffdingTreeClassifier(),
        naive_bayes.GaussianNB(),
    ]
    alone = sorted(score(member.clone()) for member in pool)
    assert score(sqensemble.river.SquintClassifier(pool)) < (alone[0] + alone[1]) / 2


@pytest.mark.parametrize("library", [pd, pl])
def test_the_many_forms_are_loops_of_the_one_forms(library):
    X, y = linear_stream(60)
    frame = library.DataFrame(dict(zip("abc", X.T, strict=True)))
    rows = [dict(zip("abc", x, strict=True)) for x in X.tolist()]
    for many, outcomes in [
        (
            sqensemble.river.SquintRegressor(
                [linear_model.LinearRegression(), tree.HoeffdingTreeRegressor()]
            ),
            y,
        ),
        (
            sqensemble.river.SquintClassifier([linear_model.LogisticRegression(), GaussianNB()]),
            y > 3,
        ),
    ]:
        one = many.clone()
        progressive(one, rows, outcomes)
        many.learn_many(frame, library.Series(outcomes))
        found = many.predict_many(frame)
        assert isinstance(found, library.Series)
        assert found.to_list() == [one.predict_one(x) for x in rows]
    assert many.predict_proba_many(frame).shape == (60, 2)


def test_text_labels_for_rivers_binary_models_name_the_fix():
    model = sqensemble.river.SquintClassifier([linear_model.LogisticRegression()])
    with pytest.raises(ValueError, match="Use boolean labels"):
        model.learn_one({"a": 1.0}, "ok")


def test_a_single_dict_is_no_table():
    with pytest.raises(ValueError, match="must be a table with a row per sample; got a dict"):
        SquintClassifier([GaussianNB()]).fit({"a": 1.0}, [0])
