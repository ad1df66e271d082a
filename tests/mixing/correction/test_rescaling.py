import pickle

import numpy as np
import pytest
from correction_reference import LiteralRescaling, follow, run
from hypothesis import given
from hypothesis import strategies as st

from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing.correction._rescaling import Rescaling

LOSSES = [("squared", 0), ("absolute", 0), ("percentage", 0), ("pinball", 0.5), ("huber", 1)]


def rounds_of(answers, outcomes, **columns):
    answers = np.array(answers, float).reshape(len(answers), -1)
    outcomes = np.array(outcomes, float).reshape(answers.shape)
    return Rounds(
        forecasts=answers[:, :, None].copy(), predictions=answers, outcomes=outcomes, **columns
    )


def simulated(n_rows, n_outputs=1):
    """Return the best possible answers, and outcomes that scatter around them by 2."""
    rng = np.random.default_rng(0)
    truth = 50 + 10 * rng.normal(size=(n_rows, n_outputs))
    return truth, truth + 2 * rng.normal(size=truth.shape)


def issued(stage, states, answers):
    rounds = rounds_of(answers, answers)
    stage.issue(states, rounds, stage.new_tickets(*rounds.outcomes.shape), np.arange(len(answers)))
    return rounds.predictions


@pytest.mark.parametrize(("quantile", "delay"), [(None, 0), (None, 4), (0.8, 0)])
def test_it_follows_the_formulas(quantile, delay):
    truth, outcomes = simulated(100)
    outcomes[30] *= 100
    outcomes[40] = np.nan
    truth[50] *= 20
    weights = np.random.default_rng(1).integers(4, size=100) * 7.0
    rounds = rounds_of(0.7 * truth, outcomes, weights=weights)
    stage = Rescaling(1) if quantile is None else Rescaling(1, "pinball", quantile)
    expected = follow(LiteralRescaling(quantile), rounds, delay)
    np.testing.assert_allclose(run(stage, rounds, delay), expected, rtol=1e-8)


@pytest.mark.parametrize(("loss", "parameter"), LOSSES)
def test_each_output_loses_its_error_of_scale(loss, parameter):
    truth, outcomes = simulated(1500, 3)
    said = run(
        Rescaling(3, loss, parameter), rounds_of(50 + [0.6, 1, 1.5] * (truth - 50), outcomes)
    )
    assert np.abs(said - truth)[300:].mean(axis=0).max() < 0.4
    right = np.mean((said - outcomes)[:, 1] ** 2) / np.mean((truth - outcomes)[:, 1] ** 2)
    assert right < 1.01


def test_under_the_pinball_loss_it_finds_the_quantile():
    truth, outcomes = simulated(3000)
    said = run(Rescaling(1, "pinball", 0.9), rounds_of(0.7 * truth, outcomes))
    assert np.abs(said - (truth + 2 * 1.2816))[1000:].mean() < 0.4


@pytest.mark.parametrize(("loss", "parameter"), LOSSES)
@pytest.mark.parametrize("factor", [1e-6, 100, 1e30])
@pytest.mark.parametrize("row", [0, 1, 2, 200])
def test_a_mistyped_outcome_does_little_harm(loss, parameter, factor, row):
    truth, outcomes = simulated(600)
    mistyped = outcomes.copy()
    mistyped[row] *= factor
    stage = Rescaling(1, loss, parameter)
    assert np.abs(run(stage, rounds_of(truth, mistyped)) - truth).max() < 2
    said = run(stage, rounds_of(50 + 0.6 * (truth - 50), mistyped))
    assert np.abs(said - truth)[300:].mean() < 0.5


@pytest.mark.parametrize("chance", [0.2, 0.05, 0.01])
def test_rare_large_outcomes_are_not_taken_for_mistakes(chance):
    rng = np.random.default_rng(0)
    means = rng.uniform(0.5, 2, 10_000)
    outcomes = np.where(rng.random(10_000) < chance, means / chance, 0)
    said = run(Rescaling(1), rounds_of(means, outcomes))
    assert said.mean() == pytest.approx(means.mean(), rel=0.15)


@pytest.mark.parametrize("unit", [1e-40, 1e60])
def test_units_play_no_part(unit):
    truth, outcomes = simulated(200)
    said = run(Rescaling(1), rounds_of(0.7 * truth * unit, outcomes * unit))
    expected = run(Rescaling(1), rounds_of(0.7 * truth, outcomes))
    np.testing.assert_allclose(said / unit, expected, rtol=1e-9)


def test_no_answer_is_negative_until_something_else_has_been():
    truth, outcomes = simulated(300)
    stage = Rescaling(1)
    states = stage.new_states(1)
    run(stage, rounds_of(truth + 20, outcomes), states=states)
    assert 0 <= issued(stage, states, [1.0]) < 0.01  # the uncorrected answer keeps a trace
    assert issued(stage, states, [-1.0]) < -15
    run(stage, rounds_of([15.0], [-5.0]), states=states)
    assert issued(stage, states, [1.0]) < -15


@given(st.integers(0, 10**6), st.sampled_from(LOSSES))
def test_answers_stay_finite_whatever_comes(seed, loss):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 1e-90, 1, 2, 1e9, 1e100, np.nan], (2, 60, 2))
    rounds = rounds_of(*values, weights=10.0 ** rng.integers(-9, 9, 60))
    stage = Rescaling(2, *loss)
    states = stage.new_states(1)
    said = run(stage, rounds, seed % 3, states)
    np.testing.assert_array_equal(said >= 0, ~np.isnan(values[0]))
    assert np.isfinite(states).all()


def test_series_learn_alone_and_are_saved_by_name():
    truth, outcomes = simulated(100, 2)
    stage = Rescaling(2)
    states = stage.new_states(2)
    said = run(stage, rounds_of(0.7 * truth, outcomes, series=np.arange(100) % 2), states=states)
    np.testing.assert_array_equal(
        said[1::2], run(stage, rounds_of(0.7 * truth[1::2], outcomes[1::2]))
    )
    stage, saved = pickle.loads(pickle.dumps((stage, stage.name_states(states))))
    np.testing.assert_array_equal(stage.load_states(saved, 2), states)


def test_a_fit_is_least_squares_in_any_order_and_learning_goes_on():
    truth, outcomes = simulated(700)
    answers = 0.6 * truth + 5
    line = np.polyfit(answers[1:500, 0], outcomes[1:500, 0], 1)
    outcomes[0] *= 1000
    stage = Rescaling(1)
    states = stage.new_states(1)
    for order in (np.arange(500), np.argsort(truth[:500, 0])):
        stage.fit(states, rounds_of(answers[order], outcomes[order]))
        expected = np.polyval(line, answers[500:])
        expected += 0.02 * 0.7 * (answers[500:] - expected)  # the combiner's share of the prior
        np.testing.assert_allclose(issued(stage, states, answers[500:]), expected, atol=0.01)
    said = run(stage, rounds_of(answers[500:], outcomes[500:]), states=states)
    assert np.abs(said - truth[500:]).mean() < 0.3


@pytest.mark.parametrize("answers", [[3.0], [3.0, 3.0, 3.0], [1.0, 2.0, 4.0]])
def test_a_fit_leaves_exact_answers_alone(answers):
    stage = Rescaling(1)
    states = stage.new_states(1)
    stage.fit(states, rounds_of(answers, answers))
    assert issued(stage, states, [7.0]) == 7


def test_a_loss_of_the_users_is_refused():
    with pytest.raises(ValueError, match="one of the losses"):
        Rescaling(1, "custom")
