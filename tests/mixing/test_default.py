"""The default with little evidence, at a distance, after `fit`, and with `debias`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pools import Column, RiverColumn, dicts, mse, noisy_forecasts, progressive
from scipy import special
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

import sqensemble.river
from sqensemble import PanelAggregator, SquintAggregator, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._schedule import ISSUE, every_round, in_batches
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._combiner import StreamCombiner
from sqensemble.rules import ComponentIProd, Squint
from sqensemble.rules._bounds import regret_and_bound


class Alone:
    """The stream combiner with one series, and no later stage. X has a column per expert."""

    def __init__(self, n_experts, n_outputs=1, **options):
        names = [str(k) for k in range(n_experts)]
        self.combiner = StreamCombiner(names, Settings(**options), n_outputs)
        self.states = self.combiner.new_states(1)

    def rounds(self, X, **columns):
        X = np.array(X, float)
        forecasts = X[:, None].copy() if X.ndim == 2 else X
        return Rounds(forecasts=forecasts, predictions=np.zeros(forecasts.shape[:2]), **columns)

    def run(self, rounds, schedule):
        tickets = self.combiner.new_tickets(*rounds.predictions.shape)
        self.combiner.run(self.states, rounds, tickets, schedule)
        return rounds.predictions

    def predict(self, X):
        return self.run(self.rounds(X), every_round(ISSUE, len(X)))[:, 0]

    def learn(self, X, y):
        rounds = self.rounds(X, outcomes=np.reshape(y, (len(y), -1)).copy())
        return self.run(rounds, in_batches(0, len(y), len(y), 1, 0)).squeeze()


def biased(n_rows, bias=-9.0, seed=0):
    rng = np.random.default_rng(seed)
    y = 20 + 5 * np.sin(np.arange(n_rows) / 20)
    return y[:, None] + bias + rng.normal(size=(n_rows, 4)), y


def spoilt_ending():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 1))
    y = 10 + 3 * X[:, 0] + rng.normal(0, 0.5, 3000)
    y[990:1000] = 10
    return X, y


def test_it_starts_near_the_median():
    assert SquintAggregator().predict_then_fit([[9, 10, 11, 10, 500]], [10]) == pytest.approx(
        10, 1e-3
    )


def test_short_series_whose_windows_err_together_beat_the_median():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(60):
        y = 100 + rng.normal(0, 3, 32).cumsum()
        windows = rng.normal(size=(8, 1)) + rng.normal(size=(8, 6)) * [0.5, 3, 3, 3, 5, 30]
        X = y[:, None] + np.repeat(windows, 4, axis=0) + rng.normal(0, 0.5, (32, 6))
        found = SquintAggregator().predict_then_fit(X, y, 4)
        ratios.append(mse(found, y) / mse(np.median(X, axis=1), y))
    assert np.exp(np.log(ratios).mean()) < 0.9


def test_a_memory_that_fails_at_the_real_delay_is_not_used():
    rng = np.random.default_rng(0)
    y = rng.normal(size=3000).cumsum()
    X = np.column_stack([np.r_[np.zeros(41), y[:-41]], y + rng.normal(0, 2, 3000)])
    assert mse(SquintAggregator().predict_then_fit(X, y, delay=40), y) < 1.05 * mse(X[:, 1], y)


def test_an_expert_that_is_far_the_best_is_followed():
    rng = np.random.default_rng(0)
    y = rng.normal(size=300)
    X = y[:, None] + rng.normal(0, 0.1, (300, 1)) + rng.normal(size=(300, 20)) * ([0.1] + [2] * 19)
    assert mse(SquintAggregator().predict_then_fit(X, y)[20:], y[20:]) < 1.05 * mse(
        X[20:, 0], y[20:]
    )


def test_a_loss_that_is_negative_keeps_records_too():
    X, y = noisy_forecasts(200, 4)
    gain = (lambda y, p: (p - y) ** 2 - 5, lambda y, p: 2 * (p - y))
    found, usual = (
        SquintAggregator(loss=loss).predict_then_fit(X, y) for loss in (gain, "squared")
    )
    assert mse(found, y) < 1.2 * mse(usual, y)


@pytest.mark.parametrize("debias", [False, True])
def test_the_last_rows_of_fit_do_not_decide(debias):
    X, y = spoilt_ending()
    model = SquintRegressor([Ridge(), DummyRegressor()], debias=debias).fit(X[:1000], y[:1000])
    alone = mse(Ridge().fit(X[:1000], y[:1000]).predict(X[1000:]), y[1000:])
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert mse(each.predict(X[1000:]), y[1000:]) < 1.15 * alone
    assert model.weights_[0] > 0.9


def test_nor_do_they_for_a_table_of_forecasts_or_after_a_removal():
    x, y = spoilt_ending()
    X = 10 + x * [3, 0, -3]
    model = SquintAggregator().fit(X[:1000], y[:1000])
    assert mse(model.predict(X[1000:]), y[1000:]) < 0.3
    assert mse(model.remove_expert("x2").predict(X[1000:, :2]), y[1000:]) < 0.3


def test_nor_do_they_after_a_newcomer_which_keeps_its_share():
    X, y = spoilt_ending()
    pool = [("ridge", Ridge()), ("mean", DummyRegressor()), ("same", DummyRegressor())]
    model = SquintRegressor(pool).fit(X[:1000], y[:1000])
    before = model.predict(X[1000:])
    np.testing.assert_allclose(model.add_expert("idle", Ridge()).predict(X[1000:]), before, 1e-6)
    model.remove_expert("idle").add_expert("new", Ridge().fit(X[:990], y[:990]))
    assert model.remove_expert("ridge").named_weights_["new"] > 0.5


@pytest.mark.parametrize("debias", [False, True])
def test_nor_do_they_in_a_panel_whose_series_end_as_their_own_aggregators_do(debias):
    x, y = spoilt_ending()
    df = pd.DataFrame(10 + x * [3, 0, -3], columns=["a", "b", "c"]).assign(y=y, ds=range(len(y)))
    series, later = [df[:1000], df[:990]], df[1000:]
    panel = PanelAggregator(debias=debias)
    panel.fit(pd.concat([rows.assign(unique_id=i) for i, rows in enumerate(series)]))
    panel.remove_expert("c")
    for i, rows in enumerate(series):
        own = SquintAggregator(debias=debias).fit(rows[["a", "b", "c"]], rows["y"])
        found = panel.predict(later.drop(columns="c").assign(unique_id=i))["Squint"]
        np.testing.assert_allclose(found, own.remove_expert("c").predict(later[["a", "b"]]))
        assert mse(found, later["y"]) < 0.3


def test_fit_follows_a_lasting_change_and_learning_goes_on():
    X, y = noisy_forecasts(1000, 2)
    X[:500, 0], X[500:, 1] = y[:500], y[500:]
    model = SquintRegressor([Column(0), Column(1)]).fit(X, y)
    assert model.weights_[1] > 0.85
    model.predict_then_fit(X[:50], y[:50])
    assert model.weights_[0] > 0.85


@pytest.mark.parametrize(("batch_size", "most"), [(1, 0.27), (24, 0.3)])
def test_debias_removes_an_error_that_all_share(batch_size, most):
    X, y = biased(2000)
    found = SquintAggregator(debias=True).predict_then_fit(X, y, batch_size)
    assert mse(found[200:], y[200:]) < most


def test_debias_is_nearly_free_without_a_bias():
    X, y = biased(2000, bias=0)
    with_it, without = (SquintAggregator(debias=d).predict_then_fit(X, y) for d in (True, False))
    assert mse(with_it, y) < 1.02 * mse(without, y)


def test_debias_follows_a_new_bias_and_outlives_a_glitch():
    X, y = biased(1500)
    X[500:] += 15
    found = SquintAggregator(debias=True).predict_then_fit(
        X, np.where(np.arange(1500) == 800, 1e9, y)
    )
    assert mse(found[600:], y[600:]) < 0.33


def test_debias_goes_on_when_an_expert_joins():
    X, y = biased(340)
    model = SquintAggregator(debias=True).fit(X[:300, :3], y[:300]).add_expert("new")
    assert mse(model.predict_then_fit(X[300:], y[300:], 20), y[300:]) < 0.6


def test_debias_finds_the_quantile_under_pinball_loss():
    y = np.random.default_rng(0).normal(size=3000)
    model = SquintAggregator(loss="pinball", quantile=0.9, debias=True)
    found = model.predict_then_fit(np.tile([-5.0, -4.0], (3000, 1)), y)
    assert found[1000:].mean() == pytest.approx(special.ndtri(0.9), abs=0.1)


def test_debias_on_every_front_end_and_per_output():
    X, y = biased(120)
    expected = SquintAggregator(debias=True).predict_then_fit(X, y)
    batch = SquintRegressor([Column(k) for k in range(4)], debias=True)
    stream = sqensemble.river.SquintRegressor([RiverColumn(k) for k in range(4)], debias=True)
    np.testing.assert_allclose(batch.predict_then_fit(X, y), expected)
    np.testing.assert_allclose(progressive(stream, dicts(X), y), expected)
    constants = [DummyRegressor(strategy="constant", constant=[c, c]) for c in (0, 1)]
    model = SquintRegressor(constants, debias=True).fit(X, np.tile([7.0, -3.0], (120, 1)))
    np.testing.assert_allclose(model.predict(X[:1]), [[7, -3]], atol=0.3)


def test_debias_claims_a_bound_only_before_its_last_step():
    X, y = biased(600)
    named = SquintAggregator(Squint(), debias=True)
    assert mse(named.predict_then_fit(X, y)[100:], y[100:]) < 0.3
    assert "no theorem covers a named rule with debias" in " ".join(str(named.summary()).split())
    corrected = SquintAggregator(debias=True).fit(X, y).summary()
    assert corrected.guarantees[0].regret <= corrected.guarantees[0].bound
    assert "before debias=True corrects its scale" in " ".join(str(corrected).split())
    with pytest.raises(ValueError, match="debias=True does not work with ComponentIProd"):
        SquintAggregator(ComponentIProd(Subsets(2)), debias=True).fit(X, y)
    with pytest.raises(ValueError, match="debias"):
        SquintAggregator(debias="yes").fit(X, y)


@pytest.mark.parametrize("loss", ["squared", "absolute", "percentage", "huber"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_debias_outlives_a_typo_among_the_first_outcomes(row, loss):
    X, y = biased(30, bias=0)
    typed = np.where(np.arange(30) == row, 1000 * y, y)
    assert abs(Alone(4, loss=loss, debias=True).learn(X, typed) - y).max() < 5


def test_debias_goes_below_zero_only_once_something_has():
    rng = np.random.default_rng(0)
    daylight = np.clip(np.sin(np.arange(480) * np.pi / 12), 0, None)
    y = 100 * daylight * rng.uniform(0.3, 1, 480)
    X = 150 * daylight[:, None] * rng.uniform(0.5, 1, (480, 3))
    model = Alone(3, debias=True)
    assert model.learn(X, y).min() == 0
    model.learn(X[:12], y[:12] - 1)
    assert model.predict([[0, 0, 0]]) < 0


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(2, 7))
def test_the_loss_exceeds_the_plain_medians_by_at_most_the_bound(seed, n_experts):
    rng = np.random.default_rng(seed)
    X = 1000 + rng.standard_t(1.5, (300, n_experts)).clip(-500, 500)
    y = np.median(X, axis=1) + rng.normal(0, 0.1, 300)
    model = Alone(n_experts)
    excess = 300 * (mse(model.learn(X, y), y) - mse(np.median(X, axis=1), y))
    plan, state = model.combiner.plan, model.combiner.state(model.states)
    last_input = len(plan.candidates[plan.top]["prior"]) - 1
    assert plan.candidates[plan.top]["over"][1] == "median"
    regret, bound = regret_and_bound(state.learners, plan.top, [last_input])
    assert excess <= regret + 1e-6 and regret <= bound


@given(st.integers(0, 99), st.integers(1, 7), st.integers(0, 60))
def test_the_shares_make_up_the_prediction(seed, n_experts, n_learned):
    rng = np.random.default_rng(seed)
    X = np.round(rng.standard_cauchy((80, n_experts)) * np.arange(1, n_experts + 1))  # with ties
    X[:, 1:][rng.random((80, n_experts - 1)) < 0.2] = np.nan
    model = Alone(n_experts)
    if n_learned:
        model.learn(X[:n_learned], rng.normal(size=n_learned))
    shares = model.combiner.shares(model.states, model.rounds(X))[:, 0]
    assert shares.min() >= 0 and not shares[np.isnan(X)].any()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(np.nansum(shares * X, axis=1), model.predict(X), atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"guard": False}, {"debias": True}])
@pytest.mark.parametrize("n_learned", [0, 200])
def test_held_weights_are_used_as_they_are(n_learned, options):
    X, y = noisy_forecasts(200, 4)
    model, weights = Alone(4, **options), np.array([0.5, 0.0, 0.2, 0.3])
    if n_learned:
        model.learn(X, y)
    model.combiner.hold_weights(model.states, weights)
    np.testing.assert_allclose(model.combiner.weights(model.states)[0], weights, atol=1e-12)
    rows = [[60, 9, 10, 11], [np.nan, 9, 10, 11], [np.nan, 9, np.nan, np.nan]]
    np.testing.assert_allclose(model.predict(rows), [35.3, 10.6, 9])
    if options.get("guard", True):
        assert model.predict([[1e9, 9, 10, 11]]) == pytest.approx(10.6)


def test_learning_goes_on_from_held_weights():
    X, y = noisy_forecasts(600, 3)
    X[:, 0] = y + 0.1 * (X[:, 0] - y)
    model = Alone(3)
    model.learn(X[:200], y[:200])
    model.combiner.hold_weights(model.states, np.array([0.0, 0.0, 1.0]))
    model.learn(X[200:201], y[200:201])
    assert model.combiner.weights(model.states)[0, 2] > 0.7
    model.learn(X[201:], y[201:])
    assert model.combiner.weights(model.states)[0, 0] > 0.8


def test_log_loss_does_not_lose_to_brier_by_its_own_measure():
    """Labels are nearly certain, and one member is always sure, so it is rarely but badly wrong."""
    rng = np.random.default_rng(0)
    likely = rng.random(6000) < 0.5
    labels = likely ^ (rng.random(6000) < 0.01)
    sure = np.where(likely[:, None], [1.0, 0.99, 0.8], [0.0, 0.01, 0.2])
    X, y = np.stack([1 - sure, sure], axis=1), np.eye(2)[labels.astype(int)]
    by_log, by_brier = (
        -np.log((Alone(3, None, loss=loss).learn(X, y) * y).sum(axis=1)).mean()
        for loss in ("log", "brier")
    )
    assert by_log < 1.01 * by_brier
