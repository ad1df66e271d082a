"""How often the intervals hold: in the long run, at worst, and by kind of row."""

import numpy as np
import pytest
from interval_cases import ends_of, holds, play, rounds_of

from sqensemble.mixing._schedule import ISSUE, SETTLE, schedule_of
from sqensemble.mixing.intervals import IntervalStage
from sqensemble.mixing.intervals._state import RECENT

N = 2000
NOISES = {
    "normal": lambda rng: rng.normal(size=N),
    "heavy": lambda rng: rng.standard_t(2, size=N),
    "skewed": lambda rng: rng.exponential(size=N) - 1,
    "biased": lambda rng: rng.normal(9, size=N),
    "jumps": lambda rng: rng.normal(size=N) * np.repeat([1, 100, 1, 10], N // 4),
    "glitch": lambda rng: np.where(np.arange(N) == 100, 1e30, rng.normal(size=N)),
}


def widths_for(errors):
    return np.ptp(ends_of(np.zeros(len(errors)), errors, coverages=[0.9]), axis=1)


@pytest.mark.parametrize("coverage", [0.8, 0.9])
@pytest.mark.parametrize("noise", NOISES)
def test_intervals_hold_their_level(noise, coverage):
    errors = NOISES[noise](np.random.default_rng(0))
    ends = ends_of(np.zeros(N), errors, coverages=[coverage])
    assert holds(ends, errors).mean() == pytest.approx(coverage, abs=0.02)


def test_width_follows_the_noise_and_ignores_one_glitch():
    widths = widths_for(NOISES["jumps"](np.random.default_rng(1)))
    found = np.median(widths.reshape(4, -1)[:, 250:], axis=1)
    np.testing.assert_allclose(found, 3.29 * np.array([1, 100, 1, 10]), rtol=0.25)
    assert widths_for(NOISES["glitch"](np.random.default_rng(1)))[50:].max() < 8


@pytest.mark.parametrize("first", [[1e5], [1e-14], [1e-14] * 30, [1e4, -1e4] * 20])
def test_first_errors_of_another_size_are_forgotten(first):
    errors = np.concatenate([first, np.random.default_rng(0).normal(size=700)])
    assert np.median(widths_for(errors)[400:]) == pytest.approx(3.29, rel=0.25)


def _just_outside(t, low, high, limit):
    """Miss by a hair, on the nearer side, whenever the limit allows."""
    nearer = low if -low < high else high
    return np.copysign(min(1.001 * abs(nearer) + 1e-9 * limit, limit), nearer)


def _lull_then_strike(t, low, high, limit):
    return 1e-3 * limit * (-1) ** t if t % 200 < 120 else _just_outside(t, low, high, limit)


def _one_side_at_a_time(t, low, high, limit):
    return limit if t // 150 % 2 else -limit


@pytest.mark.parametrize("attack", [_just_outside, _lull_then_strike, _one_side_at_a_time])
@pytest.mark.parametrize("most_scales", [1.3, 4.0])
def test_an_opponent_who_sees_the_interval_cannot_beat_the_bound(attack, most_scales):
    stage = IntervalStage([0.8])
    rounds = rounds_of(stage, np.zeros(N), np.ones(N))
    states, tickets = stage.new_states(1), stage.new_tickets(N, 1)
    scales = stage.name_tickets(tickets)["0.scales"][:, RECENT]
    for t in range(N):
        stage.issue(states, rounds, tickets, np.array([t]))
        if t > 0:
            rounds.outcomes[t] = attack(t, *rounds.ends[t, 0], min(most_scales * scales[t], 1e90))
        stage.settle(states, rounds, tickets, np.array([t]))
    misses = np.cumsum(~holds(rounds.ends[1:, 0], rounds.outcomes[1:, 0]))
    assert (misses <= 0.2 * np.arange(1, N) + 100 * np.log1p(10 * most_scales) + 1).all()


def test_the_bound_holds_when_every_candidate_has_no_width():
    stage = IntervalStage([0.8])
    errors, states = (-1.0) ** np.arange(N), stage.new_states(1)
    stage.name_states(states)["0.slopes"][:] = -1e6  # too low to recover from
    rounds = rounds_of(stage, np.zeros(N), errors)
    tickets = stage.name_tickets(play(stage, rounds, states=states))
    assert not tickets["0.mixed"][1:].any()
    largest = np.max(1 / tickets["0.scales"][1:, RECENT])
    misses = np.sum(~holds(rounds.ends[1:, 0], errors[1:]))
    assert 0.2 * N < misses <= 0.2 * N + 100 * np.log1p(10 * largest) + 1


def test_misses_stay_within_the_bound_when_errors_keep_growing():
    stage, errors = IntervalStage([0.9]), 1.05 ** np.arange(N) * (-1) ** np.arange(N)
    rounds = rounds_of(stage, np.zeros(N), errors)
    scales = stage.name_tickets(play(stage, rounds))["0.scales"][1:, RECENT]
    largest = np.max(np.abs(errors[1:]) / scales)
    misses = np.sum(~holds(rounds.ends[1:, 0], errors[1:]))
    assert misses <= 0.1 * N + 40 * np.log1p(largest) + 2


@pytest.mark.parametrize("cause", ["size", "spread", "context", "horizon"])
def test_calm_and_wild_rows_both_hold_their_level(cause):
    rng = np.random.default_rng(0)
    is_wild = rng.random(4000) < 0.2
    sizes = np.where(is_wild, 5, 1)
    points = 100.0 * sizes if cause == "size" else np.full(4000, 100.0)
    forecasts = points[:, None] + np.outer(sizes, [-1, 1]) if cause == "spread" else None
    columns = {f"{cause}s": sizes // 2 + 1} if cause in ("context", "horizon") else {}
    outcomes = points + sizes * rng.normal(size=4000)
    held = holds(ends_of(points, outcomes, forecasts, batch_size=24, **columns), outcomes)
    for rows in is_wild, ~is_wild:
        assert held[500:][rows[500:]].mean() == pytest.approx(0.8, abs=0.06)


def test_the_skew_follows_the_point_between_two_limits():
    rng = np.random.default_rng(0)
    points = rng.uniform(0.05, 0.95, 4000)
    ends = ends_of(points, rng.beta(4 * points, 4 - 4 * points))
    longer_above = (ends.sum(axis=1) - 2 * points)[1000:]
    assert longer_above[points[1000:] < 0.2].mean() > 0.05
    assert longer_above[points[1000:] > 0.8].mean() < -0.05


@pytest.mark.parametrize("at_night", [0.0, 1e-9])
def test_solar_output_is_held_at_noon_and_narrow_at_night(at_night):
    rng = np.random.default_rng(0)
    sun = np.maximum(np.sin(np.arange(4800) / 96 * 2 * np.pi), at_night)
    outcomes, *forecasts = 1000 * sun * rng.uniform(0.3, 1, (4, 4800))
    ends = ends_of(np.mean(forecasts, axis=0), outcomes, np.transpose(forecasts), batch_size=96)
    noon, night = sun[960:] > 0.9, sun[960:] == at_night
    assert holds(ends, outcomes)[960:][noon].mean() == pytest.approx(0.8, abs=0.08)
    widths = np.ptp(ends, axis=1)[960:]
    assert widths[night].mean() < 0.05 * widths[noon].mean()
    assert ends.min() >= 0


def test_a_low_end_stays_above_zero_until_an_outcome_is_zero_or_negative():
    outcomes = np.random.default_rng(0).lognormal(0, 2, 60)
    outcomes[20], outcomes[40] = 0.0, -1.0
    points = np.full(60, 0.3)
    lows = ends_of(points, outcomes, np.full((60, 1), 0.3), coverages=[0.99])[:, 0]
    assert (lows[:21] > 0).all() and lows[21:41].min() == 0 and lows[41:].min() < 0


def test_before_any_error_the_width_comes_from_the_experts():
    forecasts = [[49, 51, np.nan], [48, 52, np.inf], [50, 50, 50]]
    widths = np.ptp(ends_of([50] * 3, [np.nan] * 3, forecasts), axis=1)
    np.testing.assert_allclose(widths / widths[0], [1, 2, 5])


def test_exact_hits_shrink_the_first_guess_and_leave_later_errors_alone():
    points, outcomes = np.full(105, 5.0), np.concatenate([np.full(99, 5.0), [6, 7, 4, 6, 3, 5.5]])
    hit = ends_of(points, outcomes, points[:, None])[99:]
    fresh = ends_of(points[99:], outcomes[99:], points[99:, None])
    assert np.ptp(hit[0]) == pytest.approx(np.ptp(fresh[0]) / 100)
    np.testing.assert_array_equal(hit[1:], fresh[1:])


def test_a_mistyped_outcome_that_twelve_horizons_share_counts_once():
    rng, stage = np.random.default_rng(0), IntervalStage([0.9])
    cutoffs, horizons = np.arange(1800) // 12, np.arange(1800) % 12 + 1
    times, events = cutoffs + horizons, []
    for now in range(150):
        events += [schedule_of(SETTLE, np.flatnonzero(times == now))]
        events += [schedule_of(ISSUE, np.flatnonzero(cutoffs == now))]
    points, series = 100 + rng.normal(size=1800), 100 + rng.normal(size=170)
    widest = []
    for outcomes in series[times], np.where(times == 50, 1e5, series[times]):
        rounds = rounds_of(stage, points, outcomes, horizons=horizons)
        play(stage, rounds, np.concatenate(events))
        widest.append(np.ptp(rounds.ends[cutoffs >= 50, 0], axis=1).max())
    assert widest[1] < 2 * widest[0]


def after_earlier(points, outcomes, arms, **columns):
    stage = IntervalStage([0.8], follows_earlier=True)
    earlier = points[:, None] + np.outer(arms, [-1, 1])
    rounds = rounds_of(stage, points, outcomes, ends=earlier[:, None].copy(), **columns)
    play(stage, rounds)
    return rounds.ends[:, 0]


def test_earlier_ends_count_at_first_and_for_good_if_they_know_more():
    rng = np.random.default_rng(0)
    sizes, points = rng.choice([1.0, 4.0], N), np.full(N, 100.0)
    outcomes = points + sizes * rng.normal(size=N)
    ends = after_earlier(points, outcomes, 1.28 * sizes, forecast_ends=np.ones((N, 2, 1)))
    ratios = np.ptp(ends, axis=1) / (2.56 * sizes)
    assert ratios[0] == pytest.approx(1)
    assert np.median(np.abs(ratios[:20] - 1)) < 0.05 and np.median(np.abs(ratios[-500:] - 1)) < 0.15


def test_earlier_ends_that_ignore_promotions_give_way():
    rng, held = np.random.default_rng(0), []
    points = np.where(np.arange(200) % 10 == 9, 500.0, 100.0)
    for _ in range(20):
        outcomes = points * rng.lognormal(0, 0.2, 200)
        held.append(holds(after_earlier(points, outcomes, np.full(200, 30.0)), outcomes)[109::10])
    assert 0.7 < np.mean(held) < 0.92


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e50])
def test_earlier_ends_may_fail(failure):
    points, arms = np.full(100, 100.0), np.where(np.arange(100) < 30, 1.28, failure)
    outcomes = points + np.random.default_rng(0).normal(size=100)
    assert np.ptp(after_earlier(points, outcomes, arms), axis=1).max() < 5 * 2.56
