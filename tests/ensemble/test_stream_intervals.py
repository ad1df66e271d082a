"""`level=` on the front ends of one stream."""

import numpy as np
import pandas as pd
import pytest
from pools import Column, RiverColumn, dicts, noisy_forecasts
from sklearn.linear_model import Ridge

import sqensemble.river
from sqensemble import SquintAggregator, SquintRegressor


def changing_noise(n_rows):
    rng = np.random.default_rng(1)
    signal = np.sin(np.arange(n_rows) / 40)
    y = signal + rng.standard_t(4, n_rows) * np.where(np.arange(n_rows) < n_rows // 2, 0.2, 2)
    return signal[:, None] + rng.normal(0, 0.05, (n_rows, 3)), y  # they agree far too well


@pytest.mark.parametrize("delay", [0, 10])
def test_coverage_follows_noise_that_changes(delay):
    X, y = changing_noise(3000)
    model, points, ends = SquintAggregator(level=[80, 90]), [], []
    for t in range(len(y) + delay):
        if t < len(y):
            points.append(model.issue(X[[t]], t)[0])
            ends.append([model.predict_interval(X[[t]], level)[0] for level in (80, 90)])
        if t >= delay:
            model.settle(t - delay, y[t - delay])
    low, high = np.moveaxis(ends, -1, 0)
    held = (low <= y[:, None]) & (y[:, None] <= high)
    for half in np.split(held, 2):
        np.testing.assert_allclose(half.mean(axis=0), [0.8, 0.9], atol=0.03)

    # The weighted interval score, as Bracher and others (2021) define it.
    alpha, missed = np.array([0.2, 0.1]), np.maximum(low - y[:, None], y[:, None] - high).clip(0)
    wis = (np.abs(y - points) / 2 + (high - low + 2 / alpha * missed) @ (alpha / 2)) / 2.5
    expected = np.column_stack([wis, held, high - low]).mean(axis=0)
    whole = SquintAggregator(level=[80, 90])
    whole.predict_then_fit(X, y, delay=delay)
    for summary in model.summary(), whole.summary():
        columns = ["wis", "coverage_80", "coverage_90", "width_80", "width_90"]
        np.testing.assert_allclose(summary.to_frame().loc["(ensemble)", columns], expected)
        assert f"{expected[1]:.1%}" in str(summary)


def test_the_front_ends_agree():
    X, y = noisy_forecasts(100, 3)
    aggregator = SquintAggregator(level=90).fit(X, y)
    regressor = SquintRegressor([Column(k) for k in range(3)], level=[90])
    regressor.predict_then_fit(X, y)
    stream = sqensemble.river.SquintRegressor([RiverColumn(k) for k in range(3)], level=[90])
    stream.learn_many(X, y)
    expected = aggregator.predict_interval(X[:5], level=90)
    assert expected.shape == (5, 2)
    np.testing.assert_allclose(regressor.predict_interval(X[:5]), expected)
    np.testing.assert_allclose([stream.predict_interval_one(x) for x in dicts(X[:5])], expected)


def test_each_output_has_its_own_width():
    X, y = noisy_forecasts(300, 3)
    model = SquintRegressor([Ridge()], level=[80]).fit(X, np.column_stack([y, 100 * y]))
    widths = np.diff(model.predict_interval(X[:2]))[..., 0]
    np.testing.assert_allclose(widths[:, 1], 100 * widths[:, 0])


def test_before_any_error_the_width_comes_from_the_spread_of_the_forecasts():
    model = SquintAggregator(level=[90])
    model.issue([[99, 101, np.nan]], "first")
    narrow, wide = np.diff(model.predict_interval([[99, 101, np.nan], [98, 102, np.nan]]))[:, 0]
    assert 2 < narrow == pytest.approx(wide / 2)


def test_intervals_follow_the_size_of_the_forecast_and_are_never_negative():
    rng = np.random.default_rng(0)
    sun = np.maximum(np.sin(np.arange(2400) / 24 * 2 * np.pi), 0)
    y, *forecasts = 1000 * sun * rng.uniform(0.3, 1, (4, 2400))
    X = np.transpose(forecasts)
    model = SquintAggregator(level=[80]).fit(X[:1200], y[:1200])
    low, high = model.predict_interval(X[1200:]).T
    noon, night = sun[1200:] > 0.8, sun[1200:] == 0
    assert ((low <= y[1200:]) & (y[1200:] <= high))[noon].mean() == pytest.approx(0.8, abs=0.08)
    assert (high - low)[night].mean() < 0.05 * (high - low)[noon].mean()
    assert low.min() >= 0


def test_each_context_has_its_own_width():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(100 + rng.normal(0, 0.1, (1000, 2)), columns=["a", "b"])
    X["shift"] = rng.choice(["day", "night"], 1000)
    is_day = (X["shift"] == "day").to_numpy()
    y = 100 + np.where(is_day, 4, 1) * rng.normal(size=1000)
    model = SquintAggregator(level=[80], context="shift").fit(X, y)
    widths = np.ptp(model.predict_interval(X), axis=1)
    assert widths[is_day].mean() / widths[~is_day].mean() == pytest.approx(4, rel=0.3)


def test_rows_without_weight_or_outcome_teach_nothing():
    X, y = noisy_forecasts(100, 3)
    odd = np.arange(100) % 2
    models = [
        SquintAggregator(level=[90]).fit(*rows)
        for rows in [(X[1::2], y[1::2]), (X, y + 50 - 50 * odd, odd), (X, np.where(odd, y, np.nan))]
    ]
    for model in models[1:]:
        np.testing.assert_allclose(model.predict_interval(X), models[0].predict_interval(X))


@pytest.mark.parametrize(
    ("tracked", "asked", "message"),
    [
        (None, 90, "No interval is tracked"),
        ([80, 95], 90, "tracked, 80, 95; got 90"),
        ([80, 95], None, "must be one of"),
        ([80, 80], 80, "repeated"),
        ([0.9], 0.9, "percentages above 1"),
        ([100], 100, "below 100"),
    ],
)
def test_a_bad_level_is_named(tracked, asked, message):
    X, y = noisy_forecasts(10, 3)
    with pytest.raises(ValueError, match=message):
        SquintAggregator(level=tracked).fit(X, y).predict_interval(X, asked)
