"""Who runs under a budget, given only losses."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqensemble.concepts import Explicit, Quotas, Subsets
from sqensemble.ensemble.budget._activity import MOST_MARKS, Activity
from sqensemble.ensemble.budget._policy import Policy
from sqensemble.ensemble.budget._standings import Evidence, Standings
from sqensemble.rules.component_iprod._forgetful import ForgetfulLearner


def new_policy(n_members=24, n_slots=6, concepts=None, prior=None, seed=0):
    prior = np.ones(n_members) if prior is None else np.asarray(prior, dtype=float)
    return Policy([f"m{k}" for k in range(n_members)], n_slots, concepts, prior, seed)


def stint(policy, losses):
    """Run a stint in which the ensemble is as good as its best carrier."""
    share = np.zeros(len(losses))
    share[policy.running] = 1
    ours = losses[policy.carriers].min()
    return policy.after(Evidence(share, np.where(share, losses, 0), share * ours, ours))


def after_stints(policy, losses, n_stints):
    for _ in range(n_stints):
        policy = stint(policy, np.asarray(losses, dtype=float))
    return policy


def carriers(policy):
    return policy.carriers.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_the_best_come_to_carry(seed):
    policy = after_stints(new_policy(seed=seed), np.linspace(1, 3, 24), 100)
    assert carriers(policy) == [0, 1, 2, 3]


def test_the_worst_member_is_found_when_it_becomes_the_best():
    losses = np.geomspace(1, 100, 24)
    policy = after_stints(new_policy(), losses, 200)
    assert 23 in carriers(after_stints(policy, losses[::-1], 60))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 14), st.integers(2, 5), st.integers(0, 99))
def test_the_slots_are_filled_and_nobody_rests_for_long(n_members, n_slots, seed):
    rng, policy = np.random.default_rng(seed), new_policy(n_members, n_slots, seed=seed)
    quality = rng.lognormal(0, 3, n_members)
    for _ in range(6 * n_members):
        assert len(set(policy.running)) == len(policy.running) == min(n_slots, n_members)
        assert policy.n_stints - policy.last_stint.min() <= 2 * n_members
        policy = stint(policy, quality * rng.lognormal(size=n_members))


def test_a_member_keeps_its_slot_while_it_runs():
    policy = new_policy()
    for _ in range(40):
        before, policy = policy.running, stint(policy, np.linspace(1, 3, 24))
        stayed = np.isin(before, policy.running)
        assert np.array_equal(before[stayed], policy.running[stayed])


def test_a_member_counts_in_the_mixture_only_once_it_has_done_well():
    policy, losses = new_policy(), np.where(np.arange(24) % 2, 50.0, 1.0)
    for i in range(60):
        policy = stint(policy, losses)
        counted = policy.running[policy.in_mixture]
        assert policy.stints_run[counted].all()
        assert i < 20 or losses[counted].max() == 1


def test_a_slow_learner_is_not_dismissed_for_its_start():
    policy, losses = new_policy(), np.linspace(1, 3, 24)
    for _ in range(300):
        losses[7] = 0.5 + 3 / (1 + policy.stints_run[7])
        policy = stint(policy, losses)
    assert 7 in carriers(policy)


def test_the_carriers_are_always_a_concept_of_the_class():
    families = {family: list(range(8 * family, 8 * family + 8)) for family in range(3)}
    policy, losses = new_policy(concepts=Quotas(families)), np.linspace(1, 3, 24)
    for _ in range(150):
        assert sorted(policy.running[policy.in_mixture] // 8) == [0, 1, 2]
        policy = stint(policy, losses)
    assert carriers(policy) == [0, 8, 16]


def test_a_listed_class_is_obeyed_where_the_best_two_are_not_listed():
    listed = Explicit([[0, 5], [1, 2], [3, 4]])
    policy = after_stints(new_policy(6, 3, listed), [1, 1.1, 1.2, 2, 2, 3], 15)
    assert carriers(policy) == [1, 2]


@pytest.mark.parametrize("concepts", [Subsets(6), Subsets((1, 7))])
def test_a_structure_must_leave_a_slot_for_trials(concepts):
    with pytest.raises(ValueError, match=r"budget=6 is too small.* at least [78]"):
        new_policy(concepts=concepts)


def test_the_prior_says_who_starts_and_zero_keeps_a_member_out():
    policy = new_policy(6, 2, prior=[0, 1e-9, 1e-9, 1, 1e-9, 1e-9])
    assert carriers(policy) == [3]
    for _ in range(30):
        policy = stint(policy, np.arange(1.0, 7))
        assert 0 not in policy.running[policy.in_mixture]


def test_a_newcomer_is_tried_at_once_and_the_carriers_stay():
    policy = after_stints(new_policy(), np.linspace(1, 3, 24), 100)
    policy = policy.resized([f"m{k}" for k in range(1, 25)], [*range(1, 24), -1], None)
    assert carriers(policy)[:2] == [0, 1]
    assert 23 in policy.running[~policy.in_mixture]


def test_a_stint_leaves_the_old_policy_as_it_was():
    policy = after_stints(new_policy(), np.linspace(1, 3, 24), 5)
    before = pickle.dumps(policy)
    stint(policy, np.linspace(3, 1, 24))
    assert pickle.dumps(policy) == before


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
def test_the_relative_loss_is_its_formula_in_any_unit(unit):
    evidence = Evidence(np.ones(3), unit * np.array([1, 3, np.inf]), np.full(3, 2 * unit), 2 * unit)
    expected = [-0.5 / 2.5, 0.5 / 2.5, 1]
    assert Standings(3).after(evidence, np.ones(3)).relative_loss == pytest.approx(expected)


def test_an_ensemble_without_errors_still_tells_members_apart():
    evidence = Evidence(np.ones(2), np.array([0.0, 5.0]), np.zeros(2), 0.0)
    assert Standings(2).after(evidence, np.ones(2)).relative_loss == pytest.approx([0, 1])


def test_the_forgetful_learner_is_component_iprod_with_a_full_memory_and_new_with_none():
    losses = np.random.default_rng(0).uniform(-1, 1, (20, 5))
    fresh, plain = (ForgetfulLearner(Subsets(2), 8, 1.0, 5, None, None) for _ in range(2))
    learner = fresh
    for row in losses:
        learner = learner.after(row, memory=1.0)
    plain.run(losses)
    assert learner.weights == pytest.approx(plain.weights)
    assert learner.after(row, 0.0).weights == pytest.approx(fresh.after(row, 1.0).weights)


def test_the_timeline_is_bounded_and_adds_up():
    activity = Activity(3)
    for i in range(2000):
        activity = activity.after(np.array([0, 1 if i < 1000 else 2]), 16)
        if activity.needs_mark:
            activity = activity.marked(np.zeros(3), np.zeros(3))
    edges, shares = activity.timeline()
    assert MOST_MARKS // 2 <= len(shares) <= MOST_MARKS + 1
    assert np.diff(edges) @ shares == pytest.approx([32_000, 16_000, 16_000])
    assert shares[[0, -1]].tolist() == [[1, 1, 0], [1, 0, 1]]
