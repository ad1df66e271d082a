"""Members that fail, forecasts that go wild, and degenerate streams."""

import warnings

import numpy as np
import pytest
from pools import (
    Column,
    RiverColumn,
    Unreliable,
    dicts,
    linear_stream,
    mse,
    noisy_forecasts,
    progressive,
)
from river import base, linear_model, naive_bayes, optim, tree
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.naive_bayes import GaussianNB

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintAggregator, SquintClassifier, SquintRegressor

ANSWERS = [RuntimeError("no licence"), None, np.nan, np.inf, -np.inf, {}, 1e300, 1e12, "text"]
quietly = pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")


def outage(front_end, answer, broken, **options):
    """Run a good member that fails in some rows beside a poor one. Return model and errors."""
    rng = np.random.default_rng(0)
    y = 10 + np.sin(np.arange(400) / 10)
    X = np.column_stack([y + rng.normal(0, 0.05, 400), y + rng.normal(0, 0.5, 400), 0 * y])
    X[broken, 2] = 1
    if front_end == "sklearn":
        model = SquintRegressor([("good", Unreliable(0, answer)), ("poor", Column(1))], **options)
        return model, model.predict_then_fit(X, y) - y
    pool = [("good", RiverColumn(0, answer)), ("poor", RiverColumn(1))]
    model = sqensemble.river.SquintRegressor(pool, **options)
    return model, progressive(model, [x | {"broken": x[2]} for x in dicts(X)], y) - y


@pytest.mark.parametrize("answer", ANSWERS, ids=repr)
@pytest.mark.parametrize("front_end", ["sklearn", "river"])
def test_the_leader_of_two_fails_and_recovers(front_end, answer):
    with pytest.warns(ExpertFailureWarning, match="'good'") as caught:
        model, errors = outage(front_end, answer, slice(100, 150))
    assert len(caught) == 1 and caught[0].filename.endswith(("test_failures.py", "pools.py"))
    assert np.abs(errors).max() < 2
    assert model.failures_ == {"good": 50, "poor": 0}
    assert np.mean(errors[150:200] ** 2) < 0.01 and model.named_weights_["good"] > 0.8


@quietly
@pytest.mark.parametrize("answer", ANSWERS, ids=repr)
@pytest.mark.parametrize("front_end", ["sklearn", "river"])
def test_a_failure_in_the_very_first_rows(front_end, answer):
    _, errors = outage(front_end, answer, slice(3))
    assert np.abs(errors).max() < 2 and np.mean(errors[50:] ** 2) < 0.01


@pytest.mark.parametrize("front_end", ["sklearn", "river"])
def test_the_cause_is_told_or_raised(front_end):
    with pytest.warns(ExpertFailureWarning, match="RuntimeError: no licence"):
        outage(front_end, RuntimeError("no licence"), 30)
    with pytest.raises(RuntimeError, match=r"(?s)no licence.*'good'"):
        outage(front_end, RuntimeError("no licence"), 30, on_error="raise")
    for answer in (np.nan, 1e300, 1e12):
        with pytest.raises(ValueError, match="'good'"):
            outage(front_end, answer, 30, on_error="raise")


def test_it_is_an_error_when_everybody_fails():
    error = RuntimeError("no licence")
    model = SquintRegressor([Unreliable(0, error), Unreliable(0, np.nan)]).fit([[1, 0]], [1])
    stream = sqensemble.river.SquintRegressor([RiverColumn(0, error), RiverColumn(0, np.inf)])
    for call in [
        lambda: model.predict([[1, 1]]),
        lambda: model.partial_fit([[1, 1]], [1]),
        lambda: stream.predict_one({"broken": 1}),
        lambda: stream.learn_one({"broken": 1}, 1.0),
    ]:
        with pytest.raises(ValueError, match=r"(?s)Every expert failed.*no licence"):
            call()
    with pytest.raises(ValueError, match="Every expert failed"):
        SquintAggregator().fit([[np.inf, 1e300]], [1])


def test_before_anybody_is_ready_river_ensembles_answer_as_river_does():
    with warnings.catch_warnings(action="error"):
        assert sqensemble.river.SquintRegressor([Ridge()]).predict_one({"a": 1}) == 0
        model = sqensemble.river.SquintClassifier([GaussianNB(), tree.HoeffdingTreeClassifier()])
        assert model.predict_proba_one({"a": 1}) == {} and model.predict_one({"a": 1}) is None


@quietly
@pytest.mark.parametrize("step", [3.0, 10.0, 100.0])
def test_a_diverging_member_costs_under_a_tenth(step):
    X, y = linear_stream(1200)

    def sgd(rate):
        return SGDRegressor(learning_rate="constant", eta0=rate, random_state=0)

    def with_sklearn(rates):
        return SquintRegressor([sgd(rate) for rate in rates]).predict_then_fit(X, y, 4)

    def with_river(rates):
        pool = [linear_model.LinearRegression(optim.SGD(r), intercept_lr=r) for r in rates]
        return np.array(progressive(sqensemble.river.SquintRegressor(pool), dicts(X), y))

    for run in (with_sklearn, with_river):
        sound, spoilt = (mse(run(r)[20:], y[20:]) for r in ([0.01, 0.05], [0.01, 0.05, step]))
        assert spoilt < 1.1 * sound


class Stubborn(Column):
    def partial_fit(self, X, y):
        raise MemoryError("too big")


def test_a_member_that_cannot_learn_is_counted():
    X, y = linear_stream(60)
    with pytest.warns(ExpertFailureWarning, match="'stubborn' failed to learn: MemoryError"):
        model = SquintRegressor([Stubborn(), Ridge()])
        model.predict_then_fit(X, y, 10)
    assert model.failures_ == {"stubborn": 60, "ridge": 0}
    assert model.weights_ == pytest.approx([0, 1])


class Says(base.Classifier):
    def __init__(self, answer):
        self.answer = answer

    def learn_one(self, x, y):
        pass

    def predict_proba_one(self, x):
        return self.answer


@pytest.mark.parametrize("answer", [{}, None, {0: np.nan, 1: 1}, {0: -1, 1: 2}, {0: 0, 1: 0}])
def test_invalid_probabilities_are_failures(answer):
    X, y = linear_stream(100)
    y = (y > 3) * 1
    pool = [("bad", Says(answer)), ("bayes", naive_bayes.GaussianNB())]
    batch, stream = SquintClassifier(pool), sqensemble.river.SquintClassifier(pool)
    with pytest.warns(ExpertFailureWarning, match="'bad'"):
        batch.predict_then_fit(X, y, 10)
    stream.add_expert("fixed", Says({0: 0.5, 1: 0.5}))
    with pytest.warns(ExpertFailureWarning, match="'bad'"):
        progressive(stream, dicts(X), y)
    assert batch.score(X, y) > 0.85 and batch.failures_["bad"] >= 90
    assert sum(stream.predict_proba_one(dicts(X)[0]).values()) == pytest.approx(1)
    assert stream.failures_["bad"] >= 99


@quietly
def test_most_of_the_pool_going_wild_is_damped():
    X, y = noisy_forecasts(200, 5)
    X[100:120, :4] = 1e6
    assert np.abs(SquintAggregator().predict_then_fit(X, y) - y).max() < 4


def test_a_wild_first_forecast_that_slips_past_the_guard_is_outlived():
    X, y = noisy_forecasts(400, 4)
    wild = np.column_stack([X, np.where(np.arange(400) == 0, 300, np.nan)])
    clean, found = (  # with a prior of its own, the default does not start at the median
        SquintAggregator(prior=[2, 2, 2, 2, 3][: table.shape[1]]).predict_then_fit(table, y)
        for table in (X, wild)
    )
    assert found[0] > 50 and mse(found[20:], y[20:]) < 1.1 * mse(clean[20:], y[20:])


def test_a_foreseen_shift_of_level_is_followed():
    X, y = noisy_forecasts(300, 3)
    X[150:] += 1000
    y[150:] += 1000
    assert np.abs(SquintAggregator().predict_then_fit(X, y) - y).max() < 3


def test_a_flat_forecast_does_not_hold_back_a_seasonal_one():
    y = 10 * np.sin(np.arange(2400) * np.pi / 24)
    X = np.column_stack([np.repeat([0, *y[23:-1:24]], 24), y + 0.1])
    assert mse(SquintAggregator().predict_then_fit(X, y, 24)[240:], y[240:]) < 0.02


def test_one_glitch_among_the_outcomes_is_outlived():
    X, y = noisy_forecasts(1000, 4)
    spoilt = np.where(np.arange(1000) == 200, 1e9, y)
    clean, found = (SquintAggregator().predict_then_fit(X, v)[201:] for v in (y, spoilt))
    assert mse(found, y[201:]) < 1.1 * mse(clean, y[201:])


@pytest.mark.parametrize("loss", ["squared", "absolute", "pinball", "huber"])
def test_degenerate_pools_and_targets(loss):
    X, y = noisy_forecasts(50, 3)
    run = lambda X, y: SquintAggregator(loss=loss).predict_then_fit(X, y)  # noqa: E731
    np.testing.assert_array_equal(run(X[:, :1], y), X[:, 0])
    np.testing.assert_array_equal(run(X[:, [1, 1, 1]], y), X[:, 1])
    np.testing.assert_array_equal(run(0 * X, 0 * y), 0)
    assert abs(run(np.tile([0.0, 5, 9], (50, 1)), np.full(50, 5))[-1] - 5) < 0.2


def test_a_zero_outcome_under_percentage_loss():
    with pytest.raises(ValueError, match="outcome 0 in row 1"):
        SquintAggregator(loss="percentage").fit([[1, 2], [1, 2]], [1, 0])


@pytest.mark.parametrize("linearize", [True, False])
def test_a_probability_of_zero_under_log_loss(linearize):
    X, y = linear_stream(300)
    pool = [DummyClassifier(strategy="constant", constant=0), GaussianNB()]
    y = np.r_[0, 1, 0, 1, (y[4:] > 3) * 1]
    model = SquintClassifier(pool, loss="log", linearize=linearize)
    found = model.predict_then_fit(X, y, 20, method="predict_proba")
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert model.weights_[1] > 0.9
