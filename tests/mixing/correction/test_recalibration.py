import pickle

import numpy as np
import pytest
from correction_reference import LiteralRecalibration, class_inputs, follow, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._schedule import in_batches
from sqensemble.mixing._stage import PoolChange
from sqensemble.mixing.correction._recalibration import Recalibration


def simulated(n_rows, n_outputs=2, n_experts=4, labels=False, tilt=0.0, asleep=0.0, seed=0):
    """Return rounds whose members overstate the last output's log-odds, and the true chances."""
    rng = np.random.default_rng(seed)
    link = special.expit if labels else lambda scores: special.softmax(scores, axis=1)
    scores = 1.5 * rng.normal(size=(n_rows, n_outputs))
    truth = link(scores)
    if labels:
        outcomes = (rng.random(truth.shape) < truth).astype(float)
    else:
        outcomes = rng.multinomial(1, truth).astype(float)
    scores[:, -1] += tilt
    forecasts = link(scores[:, :, None] + 0.3 * rng.normal(size=(n_rows, n_outputs, n_experts)))
    sleeps = rng.random((n_rows, 1, n_experts)) < asleep
    sleeps[:, :, 0] = False
    forecasts = np.where(sleeps, np.nan, forecasts)
    mixture = (forecasts[:, :, 0] + np.nanmean(forecasts, axis=2)) / 2
    return Rounds(forecasts=forecasts, predictions=mixture, outcomes=outcomes), truth


def stage_for(rounds, loss="log", labels=False):
    _, n_outputs, n_experts = rounds.forecasts.shape
    return Recalibration(np.ones(n_experts), n_outputs, loss, labels)


def log_loss(said, rounds):
    return -(rounds.outcomes * np.log(said)).sum(axis=1).mean()


def issued(stage, states, rounds):
    rounds = rounds.replace(predictions=rounds.predictions.copy())
    tickets = stage.new_tickets(*rounds.predictions.shape)
    stage.issue(states, rounds, tickets, np.arange(len(tickets)))
    return rounds.predictions, tickets


def trained(rounds):
    stage = stage_for(rounds)
    states = stage.new_states(1)
    run(stage, rounds, states=states)
    return stage, states


@pytest.mark.parametrize(
    ("n_outputs", "n_experts", "labels", "loss", "delay"),
    [
        (2, 4, False, "log", 0),
        (4, 3, False, "brier", 5),
        (3, 4, True, "log", 2),
        (1, 2, True, "zero_one", 0),
        (3, 50, False, "log", 3),
    ],
)
def test_it_follows_the_formulas(n_outputs, n_experts, labels, loss, delay):
    rounds, _ = simulated(60, n_outputs, n_experts, labels, tilt=1.0, asleep=0.3)
    rounds.forecasts[7, 0, 1] = np.inf
    rounds.outcomes[9] = np.nan
    rounds = rounds.replace(weights=np.random.default_rng(1).integers(4, size=60) * 7.0)
    prior = np.arange(1.0, n_experts + 1)
    literal = LiteralRecalibration(prior, n_outputs, loss, labels)
    found = run(Recalibration(prior, n_outputs, loss, labels), rounds, delay)
    np.testing.assert_allclose(found, follow(literal, rounds, delay), rtol=1e-7)


@pytest.mark.parametrize("loss", ["log", "brier"])
@pytest.mark.parametrize(("n_outputs", "n_experts"), [(2, 4), (5, 4), (2, 200)])
def test_it_undoes_class_weights_and_is_nearly_free_without_them(loss, n_outputs, n_experts):
    for tilt in (np.log(10), 0.0):
        rounds, truth = simulated(3000, n_outputs, n_experts, tilt=tilt, asleep=0.5)
        said = run(stage_for(rounds, loss), rounds)
        assert log_loss(said, rounds) < 1.04 * log_loss(truth, rounds)
    assert log_loss(said, rounds) < 1.005 * log_loss(rounds.predictions, rounds)


def test_each_label_gets_its_own_correction():
    rounds, truth = simulated(3000, 3, labels=True, tilt=np.log(10))
    said = run(stage_for(rounds, labels=True), rounds)
    assert np.abs(rounds.predictions - truth)[:, -1].mean() > 0.25
    assert np.abs(said - truth)[1000:].mean(axis=0).max() < 0.05


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([1, 3, 45]), st.booleans())
def test_probabilities_are_valid_whatever_the_members_say(seed, n_outputs, n_experts, labels):
    rng = np.random.default_rng(seed)
    votes = np.eye(n_outputs)[rng.integers(n_outputs, size=(80, n_experts))].transpose(0, 2, 1)
    absent = rng.choice([0, np.nan, np.inf], (80, 1, n_experts))
    rounds = Rounds(
        forecasts=np.ascontiguousarray(votes + absent),
        predictions=votes[:, :, 0].copy(),
        outcomes=np.eye(n_outputs)[rng.integers(n_outputs, size=80)],
        weights=10.0 ** rng.integers(-9, 9, 80),
    )
    rounds.predictions[:3] = np.nan
    said = run(stage_for(rounds, labels=labels), rounds, delay=seed % 3)
    assert np.isnan(said[:3]).all()
    assert ((said[3:] >= 0) & (said[3:] <= 1)).all()
    if not labels:
        np.testing.assert_allclose(said[3:].sum(axis=1), 1, rtol=1e-12)


def test_a_member_without_prior_weight_is_never_read():
    rounds, _ = simulated(100)
    stage = Recalibration(np.array([1.0, 1, 1, 0]), 2, "log")
    fewer = rounds.replace(forecasts=rounds.forecasts[:, :, :3].copy())
    np.testing.assert_allclose(run(stage, rounds), run(stage_for(fewer), fewer), rtol=1e-12)


def test_series_learn_alone_and_calls_may_be_split():
    rounds, _ = simulated(120, tilt=1.0)
    stage = stage_for(rounds)
    rounds = rounds.replace(series=np.arange(120) % 2)
    together = run(stage, rounds, states=stage.new_states(2))
    states = stage.new_states(2)
    for t in range(120):
        said, tickets = issued(stage, states, rounds[t : t + 1])
        stage.settle(states, rounds[t : t + 1].replace(predictions=said), tickets, np.arange(1))
        np.testing.assert_array_equal(said[0], together[t])
    alone = rounds[np.arange(1, 120, 2)].replace(series=np.zeros(60, int))
    np.testing.assert_array_equal(run(stage, alone), together[1::2])


@pytest.mark.parametrize(("n_experts", "n_new"), [(4, 2), (34, 5), (50, 1)])
def test_members_join_and_leave(n_experts, n_new):
    rounds, _ = simulated(200, n_experts=n_experts, tilt=2.0)
    stage, states = trained(rounds)
    kept = [*[-1] * n_new, *range(n_experts - 1, -1, -1)]
    larger, moved = stage.resized(PoolChange([], kept, "auto"), states)
    forecasts = np.where(np.less(kept, 0), np.nan, rounds.forecasts[:, :, kept])
    said, _ = issued(larger, moved, rounds.replace(forecasts=np.ascontiguousarray(forecasts)))
    np.testing.assert_allclose(said, issued(stage, states, rounds)[0], rtol=1e-12)

    back = PoolChange([], range(len(kept) - 1, n_new - 1, -1), "auto")
    before = stage.name_states(states)
    after = stage.name_states(larger.resized(back, moved)[1])
    if n_experts == 34:  # the larger pool kept only the variances
        before["covariance"] = before["covariance"] * np.eye(39).ravel()
    np.testing.assert_equal(after, before)


def test_a_class_appears_while_a_round_is_pending():
    rounds, _ = simulated(200, tilt=2.0)
    stage, states = trained(rounds)
    said, tickets = issued(stage, states, rounds[:1])
    late = Rounds(
        forecasts=np.pad(rounds.forecasts[:1], [(0, 0), (0, 1), (0, 0)]),
        predictions=np.pad(rounds.predictions[:1], [(0, 0), (0, 1)]),
        outcomes=np.array([[0.0, 0, 1]]),
    )
    wider, moved = stage.widened(3, states)
    before, _ = issued(wider, moved, late)
    np.testing.assert_allclose(before[:, :2], said, atol=2e-3)
    np.testing.assert_array_equal(issued(stage, states, late)[0], before)
    np.testing.assert_array_equal(issued(wider, moved, rounds[:1])[0], said)
    wider.settle(moved, late, stage.widened_tickets(3, tickets), np.arange(1))
    assert issued(wider, moved, late)[0][0, 2] > 1.2 * before[0, 2] > 0


def test_it_starts_before_any_class_is_known():
    rounds, _ = simulated(50)
    stage = Recalibration(np.ones(4), 0, "log")
    states = stage.new_states(1)
    only = Rounds(
        forecasts=np.ones((3, 1, 4)), predictions=np.ones((3, 1)), outcomes=np.ones((3, 1))
    )
    np.testing.assert_array_equal(run(stage, only, states=states), 1.0)
    stage, states = stage.widened(2, states)
    np.testing.assert_array_equal(run(stage, rounds, states=states), run(stage_for(rounds), rounds))


def test_all_of_a_state_and_a_ticket_is_saved_by_name():
    rounds, _ = simulated(30)
    stage, states = trained(rounds)
    _, tickets = issued(stage, states, rounds)
    saved = pickle.dumps((stage, stage.name_states(states), stage.name_tickets(tickets)))
    stage, named_states, named_tickets = pickle.loads(saved)
    np.testing.assert_array_equal(stage.load_states(named_states, 1), states)
    np.testing.assert_array_equal(stage.load_tickets(named_tickets, rounds), tickets)


@pytest.mark.parametrize("labels", [False, True])
def test_a_fit_finds_the_most_probable_coefficients_in_any_order(labels):
    rounds, _ = simulated(80, 3, 2, labels, tilt=2.0, asleep=0.3)
    rounds = rounds.replace(weights=np.tile([1.0, 3.0], 40))
    stage = stage_for(rounds, labels=labels)
    terms = [
        class_inputs(forecasts, mixture, np.ones(2), labels)
        for forecasts, mixture in zip(rounds.forecasts, rounds.predictions, strict=True)
    ]
    offsets, inputs = map(np.array, zip(*terms, strict=True))

    def objective(theta):
        scores = offsets + inputs @ theta
        if labels:
            losses = -special.log_expit(scores * (2 * rounds.outcomes - 1))
        else:
            losses = -rounds.outcomes * special.log_softmax(scores, axis=1)
        return rounds.weights / 2 @ losses.sum(axis=1) + theta @ theta / 2

    expected = optimize.minimize(objective, np.zeros(8)).x
    for order in (np.arange(80), np.argsort(rounds.outcomes[:, 0])):
        states = stage.new_states(1)
        stage.fit(states, rounds[order])
        np.testing.assert_allclose(
            stage.name_states(states)["coefficients"][0], expected, atol=1e-4
        )


@pytest.mark.parametrize("n_experts", [4, 60])
def test_learning_goes_on_from_a_fit(n_experts):
    rounds, truth = simulated(1300, n_experts=n_experts, tilt=np.log(10))
    stage = stage_for(rounds)
    states = stage.new_states(1)
    stage.fit(states, rounds[:1000])
    assert np.abs(issued(stage, states, rounds[1000:])[0] - truth[1000:]).mean() < 0.04
    later = rounds[1000:]
    stage.run(states, later, stage.new_tickets(300, 2), in_batches(0, 300, 300, 1, 0))
    assert np.abs(later.predictions - truth[1000:]).mean() < 0.04


def test_a_fit_without_a_usable_row_leaves_a_fresh_state():
    rounds, _ = simulated(30)
    stage, states = trained(rounds)
    stage.fit(states, rounds.replace(weights=np.zeros(30)))
    np.testing.assert_array_equal(states, stage.new_states(1))
