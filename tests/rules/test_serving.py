"""Learners under threads and interrupts."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from sqensemble._support import _interrupts
from sqensemble.concepts import Permutations, Subsets
from sqensemble.rules import ComponentIProd, IProd, Squint

RULES = [Squint(), IProd(), ComponentIProd(Subsets(2)), ComponentIProd(Permutations())]
LOSSES = np.random.default_rng(0).random((6, 4))


@pytest.fixture
def blocks_of_one_row(monkeypatch):
    monkeypatch.setattr(_interrupts, "_FLOATS_PER_BLOCK", 1)


def state_of(learner):
    return [np.ravel(part).tolist() for part in (learner.weights, learner.regret, learner.variance)]


def interrupt_at(n_calls, work):
    """Raise KeyboardInterrupt in place of the n-th call of a function that runs a block."""
    seen = []

    def trace(frame, event, argument):
        if frame.f_code.co_name == "invoke" or frame.f_code.co_qualname.endswith("<locals>.run"):
            seen.append(frame)
            if len(seen) == n_calls:
                raise KeyboardInterrupt

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with suppress(KeyboardInterrupt):
            work()
    finally:
        sys.settrace(before)
    assert len(seen) == n_calls


@pytest.mark.parametrize("awake", [None, LOSSES < 0.8])
@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_blocks_change_no_result(rule, awake, request):
    whole, in_blocks = rule.start(4), rule.start(4)
    expected = whole.run(LOSSES, awake)
    request.getfixturevalue("blocks_of_one_row")
    np.testing.assert_array_equal(in_blocks.run(LOSSES, awake), expected)
    assert state_of(in_blocks) == state_of(whole)


@pytest.mark.parametrize("awake", [None, LOSSES < 0.8])
@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_an_interrupted_run_changes_nothing(rule, awake, blocks_of_one_row):
    learner = rule.start(4)
    learner.run(LOSSES)
    before = state_of(learner)
    interrupt_at(4, lambda: learner.run(LOSSES, awake))
    assert state_of(learner) == before


@pytest.mark.parametrize("rule", RULES[:3], ids=repr)
def test_threads_act_one_after_another(rule, blocks_of_one_row):
    alone, shared = rule.start(4), rule.start(4)
    states = []
    for _ in range(12):
        alone.run(LOSSES)
        states.append(state_of(alone))

    def run_and_save(_):
        shared.run(LOSSES)
        return state_of(pickle.loads(pickle.dumps(shared)))

    with ThreadPoolExecutor(4) as threads:
        saved = list(threads.map(run_and_save, range(12)))
    assert state_of(shared) == states[-1]
    assert all(state in states for state in saved)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_a_copy_goes_its_own_way(rule, duplicate):
    learner = rule.start(4)
    learner.run(LOSSES)
    before = state_of(learner)
    twin = duplicate(learner)
    assert state_of(twin) == before
    twin.run(LOSSES)
    assert state_of(learner) == before != state_of(twin)
