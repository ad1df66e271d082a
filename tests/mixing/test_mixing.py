"""The compiled mixture against literal NumPy versions of its formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import mse, noisy_forecasts, polls
from reference import LearnedRangeSquint, default_tickets
from scipy import special
from sklearn import metrics

from sqensemble import SquintAggregator
from sqensemble.rules import IProd, Squint

LOSSES = {
    "squared": ({}, lambda y, p: (p - y) ** 2),
    "absolute": ({}, lambda y, p: abs(p - y)),
    "percentage": ({}, lambda y, p: abs(p - y) / abs(y)),
    "pinball": ({"quantile": 0.9}, lambda y, p: np.maximum(0.9 * (y - p), 0.1 * (p - y))),
    "huber": ({"delta": 0.2}, lambda y, p: special.huber(0.2, p - y)),
}


def rough_stream(n_rows, n_experts, seed):
    """Sleepers, wild and absurd forecasts, a mistyped outcome, and leaps that some foresee."""
    X, y = noisy_forecasts(n_rows, n_experts, seed)
    rng = np.random.default_rng(seed)
    X[:, 0] = y + rng.normal(0, 0.15, n_rows)
    for t, leap, n_foreseeing in [(230, 40, 1), (300, 250, n_experts - 1)]:
        y[t] += leap
        X[t, :n_foreseeing] += leap
    y[350] *= 1000
    wild = rng.random(X.shape) < 0.06
    wild[:, 0] &= np.arange(n_rows) < 100
    X[wild] += rng.choice([-1, 1], wild.sum()) * 10 ** rng.uniform(0.5, 4, wild.sum())
    X[np.arange(110, 200, 15), 0] += 25
    X[:, 2:][rng.random((n_rows, n_experts - 2)) < 0.15] = np.nan
    return X, y


def literal(X, y, loss, linearize, sample_weight=None):
    learner, predictions = LearnedRangeSquint(np.full(X.shape[1], 1 / X.shape[1])), []
    for t, (row, outcome) in enumerate(zip(X, y, strict=True)):
        awake, x = ~np.isnan(row), np.nan_to_num(row)
        weights = learner.weights(awake)
        mixed = weights @ x
        if linearize:
            gradient = (loss(outcome, mixed + 1e-6) - loss(outcome, mixed - 1e-6)) / 2e-6
            regret = gradient * (mixed - x)
        else:
            regret = weights @ loss(outcome, x) - loss(outcome, x)
        learner.add(awake * regret * (1 if sample_weight is None else sample_weight[t]))
        predictions.append(mixed)
    return predictions


@pytest.mark.parametrize("linearize", [True, False])
@pytest.mark.parametrize("name", LOSSES)
def test_each_loss_matches_the_literal_rule(name, linearize):
    X, y = noisy_forecasts(120, 4)
    X[::3, 1] = np.nan
    weights = np.random.default_rng(1).uniform(0.1, 3, len(y))
    options, loss = LOSSES[name]
    model = SquintAggregator(Squint(), loss=name, linearize=linearize, guard=False, **options)
    found = model.predict_then_fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(found, literal(X, y, loss, linearize, weights), rtol=1e-7)


@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_default_matches_the_literal_blend(batch_size):
    X, y = noisy_forecasts(40, 3)
    found = SquintAggregator(guard=False).predict_then_fit(X, y, batch_size)
    tickets = default_tickets(X, y, batch_size, guard=False)
    np.testing.assert_allclose(found, [ticket["prediction"] for ticket in tickets], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning", "ignore:.*best record")
@pytest.mark.parametrize(("batch_size", "delay", "n_experts"), [(1, 0, 5), (7, 0, 4), (1, 3, 6)])
def test_the_default_matches_the_literal_one_on_a_rough_stream(batch_size, delay, n_experts):
    X, y = rough_stream(400, n_experts, seed=delay + batch_size)
    tickets = default_tickets(X, y, batch_size, delay)
    assert sum(ticket["in_dispute"][1] > 0 for ticket in tickets) >= 5
    found = SquintAggregator().predict_then_fit(X, y, batch_size, delay=delay)
    np.testing.assert_allclose(found, [ticket["prediction"] for ticket in tickets], rtol=1e-6)


@pytest.mark.parametrize("rule", [Squint("cv", 1.0), Squint("conjugate", 1.0), IProd(None, 1.0)])
def test_the_paper_to_the_letter(rule):
    rng = np.random.default_rng(0)
    X, y = rng.random((60, 3)), rng.random(60)
    played = rule.start(3).run((X - y[:, None]) ** 2)
    found = SquintAggregator(rule, linearize=False, guard=False).predict_then_fit(X, y)
    np.testing.assert_allclose(found, (played * X).sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize("batch_size", [1, 5])
@pytest.mark.parametrize("rule", ["auto", Squint()])
def test_a_callable_loss_equals_the_built_in_one(rule, batch_size):
    X, y = noisy_forecasts(30, 3)
    X[4, 0], X[9], y[12] = np.nan, np.nan, np.nan
    squared = LOSSES["squared"][1]
    for loss, linearize in [((squared, lambda y, p: 2 * (p - y)), True), (squared, False)]:
        np.testing.assert_allclose(
            SquintAggregator(rule, loss=loss).predict_then_fit(X, y, batch_size),
            SquintAggregator(rule, linearize=linearize).predict_then_fit(X, y, batch_size),
            rtol=1e-9,
        )


@given(st.integers(0, 99), st.integers(1, 9), st.integers(1, 12), st.sampled_from(list(LOSSES)))
def test_predict_then_fit_is_a_loop_of_predict_and_partial_fit(seed, n_experts, size, loss):
    X, y = noisy_forecasts(50, n_experts, seed)
    rng = np.random.default_rng(seed)
    X[rng.random(X.shape) < 0.1] = np.nan
    y[rng.random(50) < 0.1] = np.nan
    whole, looped = SquintAggregator(loss=loss), SquintAggregator(loss=loss)
    found = whole.predict_then_fit(X, y, size)
    looped.partial_fit(X[:size], y[:size])
    for start in range(size, 50, size):
        batch = slice(start, start + size)
        np.testing.assert_array_equal(looped.predict(X[batch]), found[batch])
        looped.partial_fit(X[batch], y[batch])
    np.testing.assert_array_equal(looped.weights_, whole.weights_)


@given(st.integers(0, 99), st.integers(1, 8), st.integers(0, 5))
def test_no_outcome_is_used_before_it_is_predicted(seed, size, n_known):
    X, y = noisy_forecasts(60, 4, seed)
    altered = np.concatenate([y[: n_known * size], -50 * y[n_known * size :]])
    first, second = (SquintAggregator().predict_then_fit(X, v, size) for v in (y, altered))
    stop = (n_known + 1) * size
    np.testing.assert_array_equal(first[:stop], second[:stop])
    assert not np.array_equal(first, second)


@given(st.integers(0, 99), st.integers(1, 20))
def test_predictions_lie_among_the_forecasts(seed, n_experts):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_cauchy((80, n_experts)), rng.standard_cauchy(80)
    model = SquintAggregator()
    found = model.predict_then_fit(X, y)
    assert np.all((found >= X.min(axis=1) - 1e-9) & (found <= X.max(axis=1) + 1e-9))
    assert model.weights_.sum() == pytest.approx(1) and model.weights_.min() >= 0


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_units_do_not_matter(unit):
    X, y = polls(300)
    found = SquintAggregator().predict_then_fit(X * unit, y * unit)
    np.testing.assert_array_equal(found / unit, SquintAggregator().predict_then_fit(X, y))


def test_the_first_prediction_uses_the_prior():
    X, y = polls(3)
    prior = [5, 1, 1, 1, 2]
    found = SquintAggregator(prior=prior).predict_then_fit(X, y, batch_size=2)
    np.testing.assert_allclose(found[:2], X[:2] @ prior / 10)


def test_a_weight_of_zero_skips_the_row():
    X, y = polls(100)
    kept = np.arange(100) % 3 > 0
    weighted = SquintAggregator().fit(X, y, sample_weight=kept)
    np.testing.assert_array_equal(
        weighted.weights_, SquintAggregator().fit(X[kept], y[kept]).weights_
    )


def test_the_mixture_beats_every_agency():
    X, y = polls()
    assert mse(SquintAggregator().predict_then_fit(X, y), y) < 0.2 * min(mse(x, y) for x in X.T)


def test_pinball_loss_finds_the_quantile():
    y = np.random.default_rng(0).normal(size=4000)
    X = np.tile([-3.0, 0.0, 3.0], (4000, 1))
    found = SquintAggregator(loss="pinball", quantile=0.9).predict_then_fit(X, y)
    ideal = metrics.mean_pinball_loss(y, np.full(4000, special.ndtri(0.9)), alpha=0.9)
    assert metrics.mean_pinball_loss(y, found, alpha=0.9) < 1.1 * ideal


def test_huge_early_errors_cost_little_later():
    X, y = noisy_forecasts(1500, 4)
    early = X.copy()
    early[:5] *= [0, 30, -20, 0.1]
    clean, default, plain = (
        mse(SquintAggregator(rule).predict_then_fit(table, y)[300:], y[300:])
        for rule, table in [("auto", X), ("auto", early), (Squint(), early)]
    )
    assert default < 1.2 * clean < plain
