"""Outcomes that come late are judged on what was issued, on every front end."""

import copy
import datetime
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import Column, RiverColumn, Unreliable, dicts, linear_stream, noisy_forecasts, state
from river import base, evaluate, linear_model, metrics, naive_bayes, preprocessing
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import GaussianNB

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.ensemble import _batches
from sqensemble.rules import ComponentIProd, Squint

X, Y = noisy_forecasts(60, 3)
RULES = ["auto", Squint(), ComponentIProd(Subsets(2))]


def looped(model, X, y, delay, batch_size=1, issue="issue", **first):
    """What `predict_then_fit` promises, spelt out."""
    said, n_settled = [], 0
    for start in range(0, len(y) + delay, batch_size):
        if keys := list(range(len(y)))[start : start + batch_size]:
            said.append(getattr(model, issue)(X[keys], keys, **first))
        if due := list(range(n_settled, min(start + batch_size - delay, len(y)))):
            model.settle(due, y[due])
            n_settled = due[-1] + 1
    return np.concatenate(said)


@given(st.sampled_from(RULES), st.integers(0, 70), st.integers(1, 9), st.sampled_from([64, 2**17]))
def test_a_delay_is_a_loop_of_issue_and_settle(rule, delay, batch_size, block):
    whole, loop = (SquintAggregator(rule, level=[80], history="full") for _ in range(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_batches, "_BLOCK", block)
        said = whole.predict_then_fit(X, Y, batch_size, delay=delay)
    np.testing.assert_allclose(looped(loop, X, Y, delay, batch_size), said, rtol=1e-12)
    np.testing.assert_allclose(loop.predict_interval(X), whole.predict_interval(X), rtol=1e-12)
    assert loop.n_pending_ == whole.n_pending_ == 0


@pytest.mark.parametrize(("delay", "batch_size"), [(0, 4), (1, 1), (5, 3), (7, 10)])
def test_pools_follow_the_same_schedule(delay, batch_size):
    features, y = linear_stream(40)
    model = SquintRegressor([SGDRegressor(random_state=0), Ridge()])
    np.testing.assert_allclose(
        looped(twin := copy.deepcopy(model), features, y, delay, batch_size),
        model.predict_then_fit(features, y, batch_size, delay=delay),
    )
    np.testing.assert_allclose(twin.predict(features), model.predict(features))
    model = SquintClassifier([SGDClassifier("log_loss", random_state=0), naive_bayes.GaussianNB()])
    labels = np.where(y > 3, "high", "low")
    np.testing.assert_allclose(
        looped(
            copy.deepcopy(model),
            features,
            labels,
            delay,
            batch_size,
            "issue_proba",
            classes=["high", "low"],
        ),
        model.predict_then_fit(features, labels, batch_size, delay=delay, method="predict_proba"),
    )


@pytest.mark.parametrize("delay", [0, 1, 5])
def test_no_outcome_is_used_before_it_is_due(delay):
    changed = np.where(np.arange(60) == 30, Y + 1, Y)
    before, after = (SquintAggregator().predict_then_fit(X, y, delay=delay) for y in (Y, changed))
    assert np.flatnonzero(before != after)[0] == 31 + delay


def test_the_summary_scores_what_was_issued():
    model = SquintAggregator()
    said = model.predict_then_fit(X, Y, delay=7)
    frame = model.summary().to_frame()
    assert frame.loc["(ensemble)", "mean_loss"] == pytest.approx(np.mean((said - Y) ** 2))
    assert not model.summary().guarantees


class LastSeen(base.Regressor):
    last = 0.0

    def learn_one(self, x, y):
        self.last = y

    def predict_one(self, x):
        return self.last


@pytest.mark.parametrize("front", ["river", "scikit-learn"])
def test_a_member_that_is_good_only_without_the_delay_is_not_trusted(front):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(size=4000))
    sensor = (y + rng.normal(0, 2, len(y)))[:, None]
    members = [LastSeen(), RiverColumn(0)]
    if front == "river":
        model = sqensemble.river.SquintRegressor(members, delayed=True)
        rows = zip(dicts(sensor), y.tolist(), strict=True)
        error = evaluate.progressive_val_score(rows, model, metrics.MSE(), delay=40).get()
    else:
        error = np.nanmean(
            (SquintRegressor(members).predict_then_fit(sensor, y, delay=40) - y) ** 2
        )
    assert error <= 1.05 * np.mean((sensor[:, 0] - y) ** 2)


def test_the_order_of_keys_in_a_call_does_not_matter():
    one, other = SquintAggregator(), SquintAggregator()
    order = np.random.default_rng(0).permutation(60)
    for model in one, other:
        model.issue(X[:25], range(25))
        model.issue(X[25:], range(25, 60))
    assert state(one.settle(range(60), Y, Y)) == state(other.settle(order, Y[order], Y[order]))


def test_members_train_on_the_stored_rows():
    features, y = linear_stream(30)
    frame = pd.DataFrame(features, columns=list("abc"))
    model = SquintRegressor([Ridge()])
    model.issue(given := frame.copy(), frame.index)
    given.iloc[:] = 0
    model.settle(range(29, 9, -1), y[:9:-1])
    expected = Ridge().fit(frame[10:], y[10:]).predict(frame)
    np.testing.assert_allclose(model.predict(frame), expected)
    assert model.n_pending_ == 10


def test_the_first_outcomes_may_show_several_outputs():
    features, y = linear_stream(30)
    model, both = SquintRegressor([Ridge()]), np.column_stack([y, -y])
    model.issue(features, range(30))
    model.settle(range(20), both[:20]).settle(range(20, 30), both[20:])
    assert model.predict(features).shape == (30, 2)
    model = sqensemble.river.SquintRegressor([linear_model.LinearRegression()], delayed=True)
    rows = zip(dicts(features), dicts(both), strict=True)
    with warnings.catch_warnings(action="error"):
        for x, _ in (rows := list(rows)):
            model.predict_one(x)
        for x, outcome in rows:
            model.learn_one(x, outcome)
    assert model.n_pending_ == 0 and model.predict_one(rows[0][0]).keys() == {0, 1}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("pool", [False, True])
def test_pending_rounds_survive_a_pickle_and_a_changed_pool(rule, pool):
    model = (
        SquintRegressor([Column(k) for k in range(3)], rule=rule)
        if pool
        else SquintAggregator(rule)
    )
    model.set_params(level=[90]).predict_then_fit(X[:20], Y[:20])
    said = np.concatenate([model.issue(X[t : t + 8], range(t, t + 8)) for t in range(20, 60, 8)])
    model.settle([21, 50], Y[[21, 50]])
    twin, rest = pickle.loads(pickle.dumps(model)), sorted({*range(20, 60)} - {21, 50})
    changed = copy.deepcopy(model).add_expert("new", *[Column(0)] * pool)
    changed.remove_expert(next(iter(model.named_weights_)))
    for each in model, twin, changed:
        assert each.n_pending_ == 38
        each.settle(rest, Y[rest])
    np.testing.assert_array_equal(twin.predict_interval(X), model.predict_interval(X))
    losses = [m.summary().to_frame()["mean_loss"] for m in (model, changed)]
    kept = [*list(model.named_weights_)[1:], "(ensemble)"]
    np.testing.assert_allclose(losses[1][kept], losses[0][kept])
    assert np.isnan(losses[1]["new"]) and np.isfinite(said).all()


@pytest.mark.parametrize("pool", [False, True])
def test_a_refused_key_or_outcome_changes_nothing(pool):
    options = {"loss": "percentage", "level": [90]}
    model = SquintRegressor([Ridge(), Column()], **options) if pool else SquintAggregator(**options)
    model.fit(X, Y).issue(X[:4], list("abcd"))
    before = state(model.settle("d", 10))
    for call, message in [
        (lambda: model.settle(["a", "z"], [1, 2]), "'z': it was never issued"),
        (lambda: model.settle(["a", "d"], [1, 2]), "settled already"),
        (lambda: model.settle(["a", "a"], [1, 2]), "'a' is given 2 times"),
        (lambda: model.settle(["c", "a", "b"], [0, 1, 1]), "outcome 0 in the row with the key 'c'"),
        (lambda: model.settle(["a", "b"], [1]), "one outcome per key"),
        (lambda: model.issue(X[:2], ["e", "a"]), "'a' was issued before"),
        (lambda: model.issue(X[:2], ["e", "e"]), "'e' is given 2 times"),
        (lambda: model.issue(X[:2], ["e"]), "2 rows, but there are 1 keys"),
        (lambda: model.issue(X[:2], ["e", None]), "key is missing"),
        (lambda: model.issue(X[:2] * np.inf, ["e", "f"]), "Every expert failed"),
        (lambda: model.predict_then_fit(X, Y, delay=-1), "delay must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
        assert state(model) == before


def test_past_max_pending_the_oldest_go_with_one_warning():
    model = SquintAggregator(max_pending=5)
    with pytest.warns(UserWarning, match="max_pending=5") as caught:
        for t in range(0, 60, 3):
            model.issue(X[t : t + 3], range(t, t + 3))
            model = pickle.loads(pickle.dumps(model))
    assert len(caught) == 1 and model.n_pending_ == 5
    with pytest.raises(ValueError, match="dropped past max_pending"):
        model.settle(54, 1.0)
    assert model.settle(range(55, 60), Y[55:]).n_pending_ == 0


def test_stragglers_do_not_hold_their_batch_in_memory():
    model = SquintAggregator()
    model.issue(X, range(60))
    model.settle(range(1, 60), Y[1:])
    assert len(model._engine.pending._pages[0].rounds.forecasts) <= 4


DAYS = pd.date_range("2024-03-01", periods=3)


@pytest.mark.parametrize(
    "keys",
    [
        DAYS.to_series(),
        DAYS.to_numpy("datetime64[ns]"),
        DAYS.to_numpy("datetime64[D]"),
        pl.Series(DAYS.date.tolist()),
        pl.DataFrame({"day": DAYS.to_numpy()}),
        [datetime.date(2024, 3, day) for day in (1, 2, 3)],
    ],
)
def test_a_time_is_the_same_key_in_every_library(keys):
    model = SquintAggregator()
    model.issue(X[:3], DAYS)
    assert model.settle(keys, Y[:3]).n_pending_ == 0


def test_a_key_may_have_several_parts():
    model, keys = SquintAggregator(), pd.DataFrame({"shop": ["a", "a", "b"], "day": DAYS})
    model.issue(X[:3], keys)
    assert model.settle(pd.MultiIndex.from_frame(keys[1:]), Y[1:3]).n_pending_ == 1
    assert model.settle([("a", DAYS[0])], [np.nan]).n_pending_ == 0


def test_a_failure_is_reported_when_issued_and_counted_when_settled():
    model = SquintRegressor([("good", Column()), ("bad", Unreliable(1, RuntimeError("down")))])
    with pytest.warns(ExpertFailureWarning, match="down"):
        model.issue(X[:3], range(3))
    assert model.settle(range(3), Y[:3]).failures_ == {"good": 0, "bad": 3}


def test_river_settles_the_oldest_equal_row():
    members = [RiverColumn(0), LastSeen()]
    model = sqensemble.river.SquintRegressor(members, delayed=True, history="full")
    x = {0: 1.0, "gap": float("nan"), "words": ["a"], "pixels": np.ones(2)}
    said = []
    for t in range(4):
        said.append(model.predict_one(copy.deepcopy(x)))
        members[1].last = t + 5.0
    model = pickle.loads(pickle.dumps(model))
    for _ in range(3):
        model.learn_one(dict(reversed(x.items())), 2.0)
    loss = model.summary().to_frame().loc["(ensemble)", "mean_loss"]
    assert loss == pytest.approx(np.mean((np.array(said[:3]) - 2) ** 2)) and model.n_pending_ == 1


def test_without_a_real_delay_river_gives_the_same_either_way():
    features, y = linear_stream(80)
    labels, found = np.digitize(y, [0, 3, 7]).tolist(), []
    for delayed in False, True:
        members = [naive_bayes.GaussianNB(), GaussianNB()]
        model = sqensemble.river.SquintClassifier(members, delayed=delayed)
        for x, label in zip(dicts(features), labels, strict=True):
            model.predict_one(x)
            model.learn_one(x, label)
        found.append(model.weights_)
    np.testing.assert_allclose(*found)


def test_a_class_may_appear_while_rows_wait():
    features, y = linear_stream(120)
    rows = zip(dicts(features), np.digitize(y, [0, 3, 7]).tolist(), strict=True)
    members = [naive_bayes.GaussianNB(), naive_bayes.GaussianNB()]
    model = sqensemble.river.SquintClassifier(members, delayed=True)
    assert evaluate.progressive_val_score(rows, model, metrics.Accuracy(), delay=9).get() > 0.4
    assert model.n_pending_ == 0 and len(model.predict_proba_one({0: 0, 1: 0, 2: 0})) == 4


def test_river_says_once_that_a_scaler_in_front_changes_the_rows():
    ensemble = sqensemble.river.SquintRegressor([linear_model.LinearRegression()], delayed=True)
    rows = zip(dicts(X), Y.tolist(), strict=True)
    with pytest.warns(UserWarning, match="move it into each member") as caught:
        evaluate.progressive_val_score(
            rows, preprocessing.StandardScaler() | ensemble, metrics.MAE(), delay=5
        )
    assert len(caught) == 1


def test_river_forgets_the_rows_that_it_dropped():
    model = sqensemble.river.SquintRegressor([RiverColumn(0)], delayed=True, max_pending=3)
    with pytest.warns(UserWarning, match="max_pending"):
        for t in [0, 0, 1, 0, 2, 3, 3]:
            model.predict_one({0: t})
    assert len(model._engine.queue.equals) == 2
    for t, left in [(0, 3), (3, 2), (3, 1), (3, 1), (2, 0)]:
        model.learn_one({0: t}, 1.0)
        assert model.n_pending_ == left


def test_a_member_may_still_be_called_level():
    model = SquintRegressor([("level", Ridge())]).set_params(level__alpha=3).fit(X, Y)
    assert model.named_estimators_["level"].alpha == 3


def test_single_rows_give_what_a_table_gives_also_when_some_fail():
    table = X.copy()
    table[15, 0], table[30, 1], table[40] = 1e9, np.inf, np.nan
    whole, rows = SquintAggregator(history="full"), SquintAggregator(history="full")
    with pytest.warns(ExpertFailureWarning):
        expected = whole.predict_then_fit(table, Y)
    with pytest.warns(ExpertFailureWarning):
        said = [rows.predict_then_fit(table[[t]], Y[[t]])[0] for t in range(60)]
    np.testing.assert_array_equal(said, expected)
    assert state(rows._engine.states) == state(whole._engine.states)
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(rows.predict, np.tile(X, (20, 1))[:, None]))
    np.testing.assert_array_equal(np.ravel(found), np.tile(whole.predict(X), 20))


@pytest.fixture(params=["aggregator", "regressor", "classifier"])
def waiting(request):
    """An ensemble whose rows "a", "b" and "c" wait for outcomes of zero or one."""
    model = {
        "aggregator": SquintAggregator(),
        "regressor": SquintRegressor([Ridge()]),
        "classifier": SquintClassifier([GaussianNB()]),
    }[request.param]
    assert model.settle([], []) is model  # a job's first run has nothing to settle
    model.fit(X, np.arange(len(X)) % 2).issue(X[:3], list("abc"))
    return model


def test_settling_nothing_changes_nothing(waiting):
    before = state(waiting)
    waiting.settle([], []).settle(pd.Index([]), pd.Series([], dtype=float))
    assert state(waiting) == before


@pytest.mark.parametrize(("keys", "y"), [(["a", "b"], [1]), ([], [1]), ("a", np.ones(2))])
def test_each_key_needs_one_outcome(waiting, keys, y):
    with pytest.raises(ValueError, match="one outcome per key"):
        waiting.settle(keys, y)
    assert waiting.n_pending_ == 3


@pytest.mark.parametrize("kind", [list, np.array, pd.Index])
def test_outcomes_labelled_with_the_keys_in_another_order_get_a_warning(waiting, kind):
    y = pd.Series([0, 1], index=["b", "a"])
    copy.deepcopy(waiting).settle(kind(["b", "a"]), y)
    with pytest.warns(UserWarning, match="keys in another order"):
        waiting.settle(kind(["a", "b"]), y)


def test_several_labels_cannot_follow_a_first_issue_of_classes():
    model = SquintClassifier([GaussianNB()])
    model.issue(X[:2], [0, 1], classes=[0, 1])
    with pytest.raises(ValueError, match="start it with fit or partial_fit"):
        model.settle([0, 1], np.eye(2))


@pytest.mark.parametrize("container", [list, pd.Series, pl.Series])
@pytest.mark.parametrize(
    ("model", "labels"),
    [
        (SquintRegressor([Ridge(), SGDRegressor(random_state=0)]), [0.5, 2.0]),
        (SquintClassifier([GaussianNB(), SGDClassifier(random_state=0)]), ["no", "yes"]),
        (SquintClassifier([GaussianNB(), SGDClassifier(random_state=0)]), [3, 7]),
    ],
)
def test_a_missing_outcome_gives_a_pools_row_up(model, labels, container):
    X = np.random.default_rng(0).normal(size=(44, 2))
    model = copy.deepcopy(model).fit(X[:40], labels * 20)
    model.issue(X[40:], list("abcd"))
    other = copy.deepcopy(model).settle(["c", "a"], labels, [2, 1])
    with pytest.raises(ValueError, match="'z'"):
        model.settle(["a", "z"], container([labels[0], None]))
    model.settle(["c", "b", "a"], container([labels[0], None, labels[1]]), [2, 5, 1])
    assert model.n_pending_ == 1 and model.settle("d", np.nan).n_pending_ == 0
    np.testing.assert_array_equal(model.weights_, other.weights_)
    np.testing.assert_array_equal(model.predict(X), other.predict(X))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_gap_in_a_frame_of_one_column_gives_its_row_up(frame):
    X = np.random.default_rng(0).normal(size=(43, 2))
    model = SquintRegressor([Ridge(), SGDRegressor(random_state=0)]).fit(X[:40], X[:40, 0])
    model.issue(X[40:], list("abc"))
    other = copy.deepcopy(model).settle(["a", "c"], [0.5, 2.0])
    assert model.settle(list("abc"), frame({"y": [0.5, None, 2.0]})).n_pending_ == 0
    np.testing.assert_array_equal(model.predict(X), other.predict(X))
