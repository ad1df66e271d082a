"""ProbabilityAggregator: its three forms of input, its classes, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pools import state
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.metrics import log_loss

from sqensemble import ProbabilityAggregator, SquintAggregator, SquintClassifier


def experts(n_rows=300, n_classes=3):
    """Return probabilities of shape (rows, experts, classes), from good to poor, and the labels."""
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, (n_rows, 1, n_classes))
    y = (logits[:, 0] + rng.gumbel(size=(n_rows, n_classes))).argmax(axis=1)
    noise = rng.normal(size=(n_rows, 3, n_classes)) * np.array([0.3, 2, 4])[:, None]
    return softmax(logits + noise, axis=2), y


P, Y = experts()


def replayed(X, y, **options):
    return ProbabilityAggregator(**options).predict_then_fit(X, y, method="predict_proba")


class Replay(ClassifierMixin, BaseEstimator):
    classes_ = np.arange(3)

    def __init__(self, expert):
        self.expert = expert

    def predict(self, X):
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X):
        return P[X[:, 0], self.expert]


@pytest.mark.parametrize("debias", [False, True])
def test_it_says_what_a_pool_of_the_same_experts_says(debias):
    pool = SquintClassifier([Replay(k) for k in range(3)], loss="log", debias=debias)
    expected = pool.predict_then_fit(np.c_[:60], Y[:60], method="predict_proba")
    np.testing.assert_allclose(replayed(P[:60], Y[:60], debias=debias), expected, rtol=1e-9)


def test_it_beats_the_plain_mean_and_says_so():
    model = ProbabilityAggregator()
    found = model.predict_then_fit(P, Y, method="predict_proba")
    assert log_loss(Y, found) < 0.9 * log_loss(Y, P.mean(axis=1))
    losses = model.summary().to_frame()["mean_loss"]
    assert losses["(ensemble)"] == pytest.approx(log_loss(Y, found))
    medians = np.median(P, axis=1)
    assert losses["(plain median)"] == pytest.approx(log_loss(Y, medians / medians.sum(1)[:, None]))


def test_the_forms_of_input_agree():
    expected, names = replayed(P, Y), np.array(["low", "middle", "high"])
    np.testing.assert_array_equal(replayed({k: P[:, k] for k in range(3)}, Y), expected)
    np.testing.assert_array_equal(replayed(P.tolist(), Y.astype(float)), expected)
    frames = {k: pd.DataFrame(P[:, k], columns=names) for k in range(3)}
    frames[1] = pl.from_pandas(frames[1][names[::-1]])
    np.testing.assert_array_equal(replayed(frames, names[Y]), expected)
    model = ProbabilityAggregator().fit(frames, names[Y])
    assert model.classes_.tolist() == names.tolist()
    reordered = {k: frames[k][names[::-1].tolist()] for k in (2, 0, 1)}
    np.testing.assert_allclose(model.predict_proba(reordered), model.predict_proba(frames))

    two, y = experts(n_classes=2)
    for X in (two[:, :, 1], pd.DataFrame(two[:, :, 1]), {k: two[:, k, 1] for k in range(3)}):
        np.testing.assert_allclose(replayed(X, y > 0), replayed(two, y), atol=1e-9)


def test_sleepers_missing_labels_and_late_labels():
    X, y = P[:40].copy(), pd.Series(Y[:40], dtype="Int64").mask(lambda y: y.index % 7 == 3)
    X[::4, 0], X[5] = np.nan, np.nan
    expected = ProbabilityAggregator().predict_then_fit(X, y, method="predict_proba", delay=2)
    model, found = ProbabilityAggregator(), []
    for t in range(40):
        found.append(model.issue_proba(X[[t]], [t])[0])
        if t >= 2:
            model = pickle.loads(pickle.dumps(model.settle([t - 2], y[t - 2 : t - 1])))
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(found[5], 1 / 3)
    assert model.add_expert("new").remove_expert("x0").settle([38, 39], y[38:]).n_pending_ == 0


def changed(row, expert, values):
    X = P.copy()
    X[row, expert] = values
    return X


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (changed(7, 1, [0.5, 0.3, 0.1]), Y, "expert 'x1' sum to 0.9 in row 7"),
        (changed(8, 2, [1.5, -0.5, 0]), Y, "'x2' has 1.5 in row 8"),
        (changed(9, 0, [np.nan, 0.5, 0.5]), Y, "'x0' has NaN for only some classes in row 9"),
        ({"a": P[:, 0], "b": P[1:, 1]}, Y, r"'b' has the shape \(299, 3\)"),
        (P[:, :2], Y, "2 features.*expecting 3"),
        (P[:, :, 0], Y, "probabilities of 2 classes"),
        (P, Y + 1, r"labels \[3\]"),
        (P, Y[1:], "inconsistent"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(X, y, message):
    before = state(model := ProbabilityAggregator().fit(P, Y))
    with pytest.raises(ValueError, match=message):
        model.partial_fit(X, y)
    assert state(model) == before
    assert not clone(model).__sklearn_is_fitted__()


def test_the_other_aggregator_points_here():
    with pytest.raises(ValueError, match="ProbabilityAggregator"):
        SquintAggregator().fit(P, Y)


FRAUDS = np.array((["ok"] * 19 + ["fraud"]) * 10)
OF_FRAUD = np.where(FRAUDS == "fraud", 0.9, 0.03)


def two_frames(ok, fraud):
    frame = pd.DataFrame({ok: 1 - OF_FRAUD, fraud: OF_FRAUD})
    return {"a": frame, "b": 0.9 * frame + 0.05}


@pytest.mark.parametrize(
    ("headers", "classes"),
    [
        (("p_ok", "p_fraud"), None),
        (("OK", " Fraud"), None),
        (("prob(ok)", "prob(fraud)"), ["fraud", "ok"]),
        (("no", "yes"), ["ok", "fraud"]),
    ],
)
def test_headers_find_their_classes_in_any_order(headers, classes):
    X = two_frames(*headers)
    model = ProbabilityAggregator().fit(X, FRAUDS, classes=classes)
    swapped = {name: frame.iloc[:, ::-1] for name, frame in X.items()}
    assert model.predict(X).tolist() == model.predict(swapped).tolist() == FRAUDS.tolist()


def test_headers_that_name_no_class_are_refused():
    with pytest.raises(ValueError, match="which column has which class"):
        ProbabilityAggregator().fit(two_frames("no", "yes"), FRAUDS)
    with pytest.raises(ValueError, match="Pass a dict"):
        ProbabilityAggregator().fit(list(two_frames("ok", "fraud").values()), FRAUDS)


@pytest.mark.filterwarnings("error")
def test_a_column_of_the_other_class_is_warned_of():
    X = np.column_stack([OF_FRAUD, 0.9 * OF_FRAUD])
    with pytest.warns(UserWarning, match="pass classes= in the right order"):
        ProbabilityAggregator().fit(X, FRAUDS)
    model = ProbabilityAggregator().fit(X, FRAUDS, classes=["ok", "fraud"])
    assert model.predict(X).tolist() == FRAUDS.tolist()
