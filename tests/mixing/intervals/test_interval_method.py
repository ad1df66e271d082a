"""The stage against the method written out slowly, and what holds for any input."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interval_cases import SlowIntervals, ends_of, play, rounds_of

from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._schedule import ISSUE, in_batches
from sqensemble.mixing.intervals import IntervalStage


def skewed_stream(n_rounds, seed=0):
    """Return points, outcomes and forecasts, whose errors grow with the point."""
    rng = np.random.default_rng(seed)
    points = rng.lognormal(2, 0.6, n_rounds)
    outcomes = points * rng.lognormal(0, 0.7, n_rounds)
    return points, outcomes, points[:, None] * rng.lognormal(0, 0.3, (n_rounds, 4))


@pytest.mark.parametrize(
    ("n_horizons", "batch_size", "delay", "follows_earlier"),
    [(1, 1, 0, False), (1, 7, 3, False), (3, 3, 3, True)],
)
def test_the_stage_follows_the_method(n_horizons, batch_size, delay, follows_earlier):
    n, rng = 240, np.random.default_rng(1)
    points, outcomes, forecasts = skewed_stream(n)
    outcomes = outcomes[::n_horizons].repeat(n_horizons)
    forecasts[::5, 0], forecasts[::7, 1], forecasts[150, 2] = np.nan, np.inf, -1.0
    horizons, contexts = n_horizons - np.arange(n) % n_horizons, rng.integers(0, 5, n)
    earlier = points[:, None] + np.sort(rng.normal([-9, -3, 3, 9], 3, (n, 4)))
    experts_ends = np.where(np.arange(n) < 100, 1.0, np.nan).reshape(n, 1, 1)

    stage = IntervalStage([0.9, 0.5], n_contexts=3, follows_earlier=follows_earlier)
    columns = {"horizons": horizons, "contexts": contexts, "forecast_ends": experts_ends}
    rounds = rounds_of(stage, points, outcomes, forecasts, ends=earlier[:, None].copy(), **columns)
    schedule = in_batches(0, n, n, batch_size, delay)
    play(stage, rounds, schedule)

    slow, rows = SlowIntervals([0.9, 0.5], 3, follows_earlier), {}
    for action, t in schedule:
        if action == ISSUE:
            row = (points[t], forecasts[t], horizons[t], contexts[t] % 3, earlier[t], t < 100)
            expected, rows[t] = slow.issue(*row)
            np.testing.assert_allclose(rounds.ends[t, 0], expected, rtol=1e-6)
        else:
            slow.settle(rows[t], outcomes[t])


SIZES = st.sampled_from([0.0, 1e-300, 1e-9, 1.0, 3.0, 1e9, 1e100])
NUMBERS = st.one_of(SIZES, SIZES.map(np.negative), st.floats(-10, 10))
OR_MISSING = st.one_of(NUMBERS, st.sampled_from([np.nan, np.inf]))


@settings(max_examples=80)
@given(
    st.lists(st.tuples(NUMBERS, *[OR_MISSING] * 4), min_size=1, max_size=30),
    st.integers(1, 4),
    st.booleans(),
    st.booleans(),
)
def test_ends_are_finite_and_in_order_around_the_point(rows, batch_size, follows, is_positive):
    rows = np.tile(np.abs(rows) if is_positive else rows, (3, 1))
    stage = IntervalStage([0.8, 0.81, 0.99], follows_earlier=follows)
    earlier = rows[:, 4, None, None] * np.array([-3.0, 1, -1, 2, 0.5, 1])
    rounds = rounds_of(stage, rows[:, 0], rows[:, 1], rows[:, 2:4], ends=earlier)
    play(stage, rounds, in_batches(0, len(rows), len(rows), batch_size, 0))
    curves = np.insert(rounds.ends[:, 0], 3, rows[:, 0], axis=1)
    assert np.isfinite(curves).all() and (np.diff(curves) >= 0).all()
    assert curves.min() >= 0 or not is_positive


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_units_do_not_matter(unit):
    stream = skewed_stream(500)
    np.testing.assert_allclose(ends_of(*(unit * part for part in stream)), unit * ends_of(*stream))


def test_no_end_depends_on_its_own_outcome_or_a_later_one():
    points, outcomes, forecasts = skewed_stream(200)
    altered = np.where(np.arange(200) < 100, outcomes, -5 * outcomes)
    ends, others = ends_of(points, outcomes, forecasts), ends_of(points, altered, forecasts)
    np.testing.assert_array_equal(ends[:101], others[:101])
    assert (ends[101] != others[101]).all()


def test_series_and_outputs_learn_alone():
    streams = [skewed_stream(100, seed) for seed in range(4)]
    points, outcomes, forecasts = (np.stack(part, axis=1) for part in zip(*streams, strict=True))
    stage = IntervalStage([0.8], n_outputs=2)
    rounds = Rounds(
        forecasts=forecasts.reshape(200, 2, 4),
        predictions=points.reshape(200, 2),
        outcomes=outcomes.reshape(200, 2),
        series=np.arange(200) % 2,
        ends=np.empty((200, 2, 2)),
    )
    play(stage, rounds, states=stage.new_states(2))
    alone = np.stack([ends_of(*stream) for stream in streams], axis=1)
    np.testing.assert_array_equal(rounds.ends.reshape(100, 4, 2), alone)


def test_rounds_without_weight_or_outcome_teach_nothing():
    points, outcomes, forecasts = skewed_stream(100)
    odd = np.arange(100) % 2 * 1.0
    expected = ends_of(points[1::2], outcomes[1::2], forecasts[1::2])
    unweighted = ends_of(points, outcomes, forecasts, weights=odd)
    np.testing.assert_array_equal(unweighted[1::2], expected)
    missing = ends_of(points, np.where(odd, outcomes, np.nan), forecasts)
    np.testing.assert_array_equal(missing[1::2], expected)


def test_a_saved_stage_goes_on_with_its_pending_rounds():
    stage, schedule = IntervalStage([0.8, 0.5], n_contexts=2), in_batches(0, 100, 100, 5, 8)
    whole = rounds_of(stage, *skewed_stream(100), contexts=np.arange(100) % 2)
    parts = whole.replace(ends=whole.ends.copy())
    play(stage, whole, schedule)

    states = stage.new_states(1)
    tickets = play(stage, parts, schedule[:90], states)
    saved = pickle.dumps((stage, stage.name_states(states), stage.name_tickets(tickets)))
    stage, states, tickets = pickle.loads(saved)
    stage.run(
        stage.load_states(states, 1), parts, stage.load_tickets(tickets, parts), schedule[90:]
    )
    np.testing.assert_array_equal(parts.ends, whole.ends)


def test_a_round_that_was_issued_without_intervals_teaches_nothing():
    stage = IntervalStage([0.8])
    rounds, states = rounds_of(stage, *skewed_stream(5)), stage.new_states(1)
    stage.settle(states, rounds, stage.new_tickets(5, 1), np.arange(5))
    np.testing.assert_array_equal(states, stage.new_states(1))


def test_issuing_leaves_the_state_alone():
    stage = IntervalStage([0.8])
    rounds, states = rounds_of(stage, *skewed_stream(50)), stage.new_states(1)
    tickets = play(stage, rounds, states=states)
    before = states.copy()
    stage.issue(states, rounds, tickets, np.arange(50))
    np.testing.assert_array_equal(states, before)
