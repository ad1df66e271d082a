"""Late labels in river: by the user's keys, and by equal rows."""

import pickle

import numpy as np
import pytest
from front_ends import Constant
from pools import RiverColumn, dicts, linear_stream, noisy_forecasts, state
from river import linear_model, naive_bayes

from sqensemble import SquintAggregator
from sqensemble.river import SquintClassifier, SquintRegressor


def test_keys_give_what_an_aggregator_gives_with_that_delay():
    X, y = noisy_forecasts(80, 2)
    model, found = SquintRegressor([RiverColumn(0), RiverColumn(1)]), []
    for t, x in enumerate(dicts(X)):
        found.append(model.issue_one(x, key=("row", t)))
        x.clear()  # the user may reuse the dict
        if t >= 5:
            model.settle_one(("row", t - 5), y[t - 5])
        model = pickle.loads(pickle.dumps(model)) if t % 20 == 9 else model
    np.testing.assert_allclose(found, SquintAggregator().predict_then_fit(X, y, delay=5))
    assert model.n_pending_ == 5


def test_members_train_on_the_row_of_the_key_and_classes_may_come_late():
    X, y = linear_stream(30)
    labels, rows = np.digitize(y, [2, 4]).tolist(), dicts(X)
    model, alone = SquintClassifier([naive_bayes.GaussianNB()]), naive_bayes.GaussianNB()
    assert [model.issue_one(rows[t], t) for t in range(10)] == [None] * 10
    model.settle_one(0, labels[0])
    assert [*model.issue_proba_one(rows[10], 10)] == labels[:1]
    for t in [0, 10, 9, 3, 4, 5, 6]:
        alone.learn_one(rows[t], labels[t])
        if t:
            model.settle_one(t, labels[t])
    assert model.predict_proba_one(rows[20]) == pytest.approx(alone.predict_proba_one(rows[20]))


def test_a_bad_key_or_outcome_changes_nothing_and_none_gives_a_row_up():
    model = SquintRegressor([linear_model.LinearRegression()], loss="percentage")
    model.issue_one({"v": 1.0}, "a")
    before = state(model)
    for call, message in [
        (lambda: model.issue_one({"v": 2.0}, "a"), "'a' was issued before"),
        (lambda: model.issue_one({"v": 2.0}, None), "key is missing"),
        (lambda: model.settle_one("b", 1.0), "'b': it was never issued"),
        (lambda: model.settle_one("a", "text"), "finite number"),
        (lambda: model.settle_one("a", 0.0), "outcome 0 in the row with the key 'a'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
        assert state(model) == before
    model.settle_one("a", None)
    assert model.n_pending_ == 0 == model.summary().n_rounds


def test_the_label_and_the_probabilities_of_a_row_wait_once():
    model = SquintClassifier([Constant(0.3), Constant(0.6)], delayed=True)
    for _ in range(3):  # equal rows, which are three different ones
        model.predict_one({"v": 1})
        model.predict_proba_one({"v": 1})
    assert model.n_pending_ == 3
    rows = np.arange(8.0).reshape(4, 2)
    model.predict_proba_many(rows)
    model.predict_many(rows)
    assert model.n_pending_ == 7


def stream(model, share_labelled, delay=10, n_rows=600):
    labelled = np.random.default_rng(0).random(n_rows) < share_labelled
    for t in range(n_rows):
        model.predict_one({0: float(t % 3)})
        if t >= delay and labelled[t]:
            model.learn_one({0: float((t - delay) % 3)}, 1.0)
    return model.summary()


@pytest.mark.filterwarnings("error")
def test_repeating_rows_are_warned_of_only_if_some_never_get_a_label():
    stream(SquintRegressor([RiverColumn()], delayed=True), 1.0, delay=200)
    with pytest.warns(UserWarning, match=r"ever older.*issue_one\(x, key\)") as caught:
        summary = stream(SquintRegressor([RiverColumn()], delayed=True), 0.8)
    assert len(caught) == 1 and not summary.guarantees and "older predictions" in summary.note


def test_no_guarantee_is_printed_for_labels_that_match_nothing_issued():
    for delayed in (False, True):
        model = SquintRegressor([RiverColumn()], delayed=delayed)
        model.predict_one({0: 1.0})
        model.learn_one({0: 1.0}, 2.0)
        assert model.summary().guarantees
        model.predict_one({0: 2.0})
        with pytest.warns(UserWarning, match="equals none") if delayed else np.errstate():
            model.learn_one({0: 3.0}, 2.0)
        assert not model.summary().guarantees
