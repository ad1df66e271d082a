"""Whom the default's guard believes, and whom it stops."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import mse, noisy_forecasts

from sqensemble import PanelAggregator, SquintAggregator
from sqensemble.mixing.stream._median import middle_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::sqensemble.ExpertFailureWarning", "ignore:.*equals the outcome", "ignore:.*best record"
)


def run(X, y, **options):
    return SquintAggregator(**options).predict_then_fit(X, y)


def rare_peaks():
    y = 10.0 + np.arange(6000) % 2
    y[1499::1500] = 100
    return y


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=30))
def test_the_middle_values_are_those_of_a_sort(values):
    ranked, n = sorted(values), len(values)
    assert middle_of(np.array(values, float), n) == (ranked[(n - 1) // 2], ranked[n // 2])


def test_a_first_forecast_of_zero_gives_no_licence():
    assert run([[0, 2e9]], [0]) == 0
    assert run([[0, 6]], [0]) == 3


def test_an_expert_with_a_perfect_record_is_believed():
    y = rare_peaks()
    found = run(np.column_stack([np.full(6000, 10.5), y]), y)
    np.testing.assert_allclose(found[1499::1500], 100, rtol=0.01)


def test_a_peak_that_came_true_once_is_believed_again():
    y, noise = rare_peaks(), np.random.default_rng(0).normal(0, 0.3, (6000, 4))
    found = run(np.column_stack([np.full((6000, 2), 10.5), y, y]) + noise, y)
    assert found[2999::1500].min() > 50


@pytest.mark.parametrize("noise", [0.0, 0.1, 1.0])
def test_a_peak_that_most_foresee_is_believed(noise):
    rng, level = np.random.default_rng(0), np.where(np.arange(1460) % 365 == 300, 60.0, 10.0)
    y = level + rng.normal(0, noise, 1460)
    X = np.column_stack([level, level, level, np.full(1460, 10)]) + rng.normal(0, noise, (1460, 4))
    found = run(X, y)
    assert found[level > 10].min() > 40 and mse(found, y) <= mse(run(X, y, guard=False), y) + 0.01


@pytest.mark.parametrize("wild", [1e4, 1e9])
def test_no_record_vouches_for_an_absurd_forecast(wild):
    y = rare_peaks()[:1000]
    X = np.column_stack([np.full(1000, 10.5), y])
    X[900, 1] = wild
    assert run(X, y)[900] == 10.5


def test_a_majority_that_disagrees_among_itself_is_not_believed():
    X, y = noisy_forecasts(200, 5)
    X[150, :4] = [3000, -2000, 9000, 6000]
    assert run(X, y)[150] == pytest.approx(X[150, 4])
    # Here −200 is not absurd, and so counts in the plain median, which has a share near 0.001.
    X[150, :4] = [300, -200, 900, 600]
    assert run(X, y)[150] == pytest.approx(X[150, 4], abs=0.1)


@pytest.mark.parametrize("n_sound", [1, 3])
@pytest.mark.parametrize(("growth", "start"), [(1.003, 0), (1.02, 400), (1.05, 0), (-1.2, 0)])
def test_a_slowly_diverging_member_costs_under_a_tenth(growth, start, n_sound):
    X, y = noisy_forecasts(1000, n_sound + 1)
    X[:, -1] += growth ** np.maximum(np.arange(1000) - start, 0) - 1
    assert mse(run(X, y)[20:], y[20:]) < 1.1 * mse(run(X[:, :-1], y)[20:], y[20:])


def led_pool(seed):
    """A model that has seen a leader with half of the error of four others, all near 97."""
    rng = np.random.default_rng(seed)
    y = 100 + 10 * np.sin(np.arange(1000) / 20) + rng.normal(size=1000)
    return SquintAggregator().fit(y[:, None] + rng.normal(size=(1000, 5)) * [1, 2, 2, 2, 2], y)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wild", [0, 200, 1e4])
def test_a_modest_leader_that_goes_wild_moves_the_answer_little(wild, seed):
    assert led_pool(seed).predict([[wild, 97, 97, 97, 97]])[0] == pytest.approx(97, abs=4)


@pytest.mark.parametrize("wild", [0, 200, 1e4])
def test_a_leader_that_is_set_aside_is_named_once(wild):
    model = led_pool(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict([[97, wild, 97, 97, 97]])
        assert not caught
        for _ in range(2):
            model.predict([[wild, 97, 97, 97, 97]])
    assert len(caught) == 1 and "'x0' has the best record" in str(caught[0].message)


def test_the_one_model_that_knows_of_promotions_is_believed_in_each_series():
    rng = np.random.default_rng(0)
    mean = np.tile(np.where(np.arange(200) % 10 == 9, 500.0, 100.0), 5)
    df = pd.DataFrame({"unique_id": np.repeat(range(5), 200), "ds": np.tile(range(200), 5)})
    df["y"], df["knows"] = mean * rng.lognormal(0, [[0.2], [0.1]], (2, 1000))
    df[list("abcd")] = 100 * rng.lognormal(0, 0.05, (1000, 4))
    found = PanelAggregator().predict_then_fit(df)["Squint"]
    assert found[(mean > 100) & (df["ds"] > 100)].mean() > 460


def test_the_referee_learns_from_disputes_whether_to_believe_the_leader():
    """Each of the leader's leaps is larger than all before it, so the guard doubts every one."""

    def share_believed(comes_true):
        X, y = noisy_forecasts(30 * 12, 4)
        X[:, 0] = y + 0.3 * (X[:, 0] - y)
        model = SquintAggregator()
        leaps = 20 * 6.0 ** np.arange(12)
        X[29::30, 0] += leaps
        y[29::30] += leaps * comes_true
        return (model.predict_then_fit(X, y)[29::30] - X[29::30, 1]) / leaps

    assert share_believed(True)[0] < 0.2 and share_believed(True)[4:].min() > 0.9
    assert abs(share_believed(False)[4:]).max() < 0.001


@pytest.mark.parametrize("accuracy", [0.5, 0.1, 0.01])
def test_a_leader_that_stays_at_zero_is_soon_dropped(accuracy):
    rng = np.random.default_rng(0)
    y = 100 + rng.normal(size=600)
    X = y[:, None] + rng.normal(size=(600, 4)) * [accuracy, 1, 1, 1]
    X[500:, 0] = 0
    assert abs(run(X, y) - y)[503:].max() < 3
