"""A column of zeros and ones per label."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pools import state
from river import linear_model, multioutput
from scipy import sparse
from sklearn import metrics
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.multiclass import OneVsRestClassifier
from sklearn.tree import DecisionTreeClassifier

from sqensemble import SquintClassifier
from sqensemble.ensemble._label_losses import LabelLogLoss

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
X = np.random.default_rng(0).normal(size=(300, 3))
Y = (X > [0, 0.5, -0.5]).astype(int)
FRAME = pd.DataFrame(Y.astype(bool), columns=["a", "b", "c"])


def test_a_model_for_one_label_is_copied_for_each():
    alone = OneVsRestClassifier(LogisticRegression()).fit(X, Y)
    for y in (Y, Y.tolist(), sparse.csr_array(Y), FRAME, pl.from_pandas(FRAME)):
        model = SquintClassifier([LogisticRegression()]).fit(X, y)
        np.testing.assert_allclose(model.predict_proba(X), alone.predict_proba(X))
        np.testing.assert_array_equal(model.predict(X), alone.predict(X))
    assert model.classes_.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("loss", ["brier", "log", "zero_one"])
def test_a_mixed_pool_learns_whom_to_trust(loss):
    pool = [
        ("dummy", DummyClassifier()),
        ("tree", DecisionTreeClassifier(random_state=0)),
        ("sgd", SGDClassifier(random_state=0)),
        ("chain", multioutput.ClassifierChain(linear_model.LogisticRegression())),
    ]
    model = SquintClassifier(pool, loss=loss)
    found = model.predict_then_fit(X, Y, 20)
    assert metrics.hamming_loss(Y[100:], found[100:]) < 0.05 and model.weights_[0] < 0.15
    twin = pickle.loads(saved := pickle.dumps(model))
    assert b"_label_losses" not in saved
    found, expected = (m.partial_fit(X, Y).predict_proba(X) for m in (twin, model))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("loss", "of_label"),
    [
        ("brier", metrics.brier_score_loss),
        ("log", metrics.log_loss),
        ("zero_one", lambda y, p: metrics.zero_one_loss(y, p > 0.5)),
    ],
)
def test_a_loss_is_the_mean_over_the_labels(loss, of_label):
    alone = OneVsRestClassifier(LogisticRegression(C=0.01)).fit(X, Y)
    model = SquintClassifier([("only", FrozenEstimator(alone))], loss=loss).fit(X, Y)
    expected = np.mean([*map(of_label, Y.T, alone.predict_proba(X).T)])
    assert model.summary().to_frame()["mean_loss"]["only"] == pytest.approx(expected)


def test_the_gradient_of_the_log_loss():
    loss, y, p = LabelLogLoss(), np.array([1.0, 0, 1]), np.array([0.2, 0.7, 0.9])
    expected = [(loss(y, p + step) - loss(y, p - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(loss.gradient(y, p), expected, rtol=1e-6)


def test_a_label_may_be_absent_for_long():
    y = np.column_stack([Y[:, 0], np.arange(300) == 299])
    model = SquintClassifier([LogisticRegression(), SGDClassifier(random_state=0)])
    found = model.predict_then_fit(X, y, 50, method="predict_proba")
    assert (found[:50] == 0.5).all() and found[50:, 1].max() < 0.5


def test_columns_are_matched_by_name():
    model = SquintClassifier([SGDClassifier(random_state=0)])
    found, expected = (
        clone(model).partial_fit(X, FRAME).partial_fit(X, y).predict(X)
        for y in (FRAME[["c", "a", "b"]], FRAME)
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (FRAME.assign(b=2), "2 in row 0, column 'b'.*MultiOutputClassifier"),
        (FRAME.assign(b="maybe"), "'b'"),
        (FRAME.assign(b=np.nan), "NaN in row 0"),
        (Y[:, 0], "1 outputs, but the ensemble learned 3"),
    ],
)
def test_other_targets_are_refused(y, message):
    model = SquintClassifier([LogisticRegression()]).partial_fit(X, FRAME)
    before = state(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(X, y)
    assert state(model) == before
