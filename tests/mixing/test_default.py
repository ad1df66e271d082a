"""The default with little evidence, at a distance, after `fit`, and with `debias`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pools import Column, RiverColumn, dicts, mse, noisy_forecasts, progressive
from scipy import special
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

import sqensemble.river
from sqensemble import PanelAggregator, SquintAggregator, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, Squint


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


def test_debias_keeps_only_the_defaults_bound():
    X, y = biased(600)
    named = SquintAggregator(Squint(), debias=True)
    assert mse(named.predict_then_fit(X, y)[100:], y[100:]) < 0.3
    assert "no theorem covers a named rule with debias" in " ".join(str(named.summary()).split())
    guarantees = SquintAggregator(debias=True).fit(X, y).summary().guarantees
    assert guarantees and all(each.regret <= each.bound for each in guarantees)
    with pytest.raises(ValueError, match="debias=True does not work with ComponentIProd"):
        SquintAggregator(ComponentIProd(Subsets(2)), debias=True).fit(X, y)
    with pytest.raises(ValueError, match="debias"):
        SquintAggregator(debias="yes").fit(X, y)
