"""The learner's behaviour around the mathematics: units, sleep, copies and bad input."""

import copy
import pickle

import numpy as np
import pytest
from concept_cases import CASES, every_case
from sklearn.base import clone

from sqensemble.concepts import Custom, Paths, Quotas, Subsets
from sqensemble.rules.component_iprod import ComponentIProd

LOSSES = np.random.default_rng(0).normal(np.arange(9) % 4 / 4, 1, (40, 9))
NAMES = list("abcde")


def trained(case=CASES["subsets"], rounds=10, **settings):
    learner = ComponentIProd(case.concepts, **settings).start(case.size, names=case.names)
    learner.run(LOSSES[:rounds, : case.size])
    return learner


@pytest.mark.parametrize("unit", [1e-300, 3.0, 1e300])
@pytest.mark.parametrize("loss_range", [None, 5.0])
def test_units_do_not_matter(unit, loss_range):
    plain = ComponentIProd(Subsets(3), loss_range=loss_range).start(9)
    scaled = ComponentIProd(Subsets(3), loss_range=loss_range and loss_range * unit).start(9)
    np.testing.assert_allclose(scaled.run(unit * LOSSES), plain.run(LOSSES), rtol=1e-10)
    best = scaled.best_in_hindsight()
    assert scaled.bound(best) / unit == pytest.approx(plain.bound(best))
    np.testing.assert_allclose(scaled.regret / unit, plain.regret)
    assert not np.isnan(scaled.variance).any()


@every_case
def test_copies_continue_bit_for_bit(case):
    learner = trained(case)
    stored = pickle.dumps(learner)
    copies = [pickle.loads(stored), copy.deepcopy(learner)]
    rest = LOSSES[10:20, : case.size]
    expected = learner.run(rest)
    for other in copies:
        np.testing.assert_array_equal(other.run(rest), expected)
    assert len(pickle.dumps(learner)) == len(stored)


@every_case
def test_favourite_is_the_nearest_concept_and_samples_are_concepts(case):
    learner = trained(case)
    before = pickle.dumps(learner)
    distances = np.linalg.norm(case.members - learner.weights, axis=1)
    assert learner.favourite().tolist() == case.members[distances.argmin()].tolist()
    for seed in range(5):
        assert case.holds(learner.sample(seed))
        assert learner.sample(seed).tolist() == learner.sample(np.random.default_rng(seed)).tolist()
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize("name", ["quotas", "paths"])
def test_samples_average_to_the_usage(name):
    learner, rng = trained(CASES[name], 40), np.random.default_rng(1)
    mean = np.mean([learner.sample(rng) for _ in range(2000)], axis=0)
    np.testing.assert_allclose(mean, learner.weights, atol=0.04)


def test_a_sleeper_is_charged_the_mean_of_those_awake():
    learner, twin = trained(), trained()
    losses, awake = np.array([0.3, np.nan, -1.0, 2.0, 0.5]), np.array([1, 0, 1, 0.25, 1])
    mean = np.average(np.nan_to_num(losses), weights=awake * twin.weights)
    learner.run([losses], [awake])
    twin.update([0.3, mean, -1.0, 0.5 + 0.75 * mean, 0.5])
    np.testing.assert_allclose(learner.weights, twin.weights, rtol=1e-12)


def test_empty_rounds_change_nothing():
    learner = trained()
    before = pickle.dumps(learner)
    learner.update(np.zeros(5))
    learner.update(np.full(5, np.nan), awake=np.zeros(5, dtype=bool))
    assert learner.run(np.empty((0, 5))).shape == (0, 5)
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("update", [[1, 2]], "each of the 5 experts"),
        ("update", [[1, 2, 3, 4, np.nan]], "finite"),
        ("update", [[1, 2, 3, 4, -6]], r"\[-5, 5\]"),
        ("update", [[1, 2, 3, 4, 6], [1, 1, 1, 1, 0.1]], r"\[-5, 5\]"),
        ("update", [[1, 2, 3, 4, 5], [1, 1, 1, 1, 2]], "awake must lie"),
        ("run", [[1, 2, 3, 4, 5]], "shape"),
        ("run", [[[1, 2, 3, 4, 5]], [1] * 5], "awake must have shape"),
        ("run", [[[1, 2, 3, 4, 5], [1, 2, 3, 4, np.inf]]], "finite"),
        ("bound", [[1, 1, 1, 0, 0]], "neither a concept"),
        ("regret_against", [[2, 0, 0, 0, 0]], "v must lie"),
    ],
)
def test_bad_input_changes_nothing(method, arguments, message):
    learner = trained(loss_range=5.0)
    before = pickle.dumps(learner)
    with pytest.raises(ValueError, match=message):
        getattr(learner, method)(*arguments)
    assert pickle.dumps(learner) == before


def test_a_failing_best_concept_function_changes_nothing():
    failures = []

    def best(losses):
        if failures:
            raise failures.pop()
        return np.arange(3) == losses.argmin()

    learner, twin = (ComponentIProd(Custom(best)).start(3) for _ in range(2))
    failures.append(KeyError())
    with pytest.raises(KeyError):
        learner.update([9, 0, 0])
    np.testing.assert_array_equal(learner.run(LOSSES[:5, :3]), twin.run(LOSSES[:5, :3]))


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"concepts": 3}, {}, "such as Subsets"),
        ({"horizon": 0}, {}, "horizon"),
        ({"loss_range": -1}, {}, "loss_range"),
        ({}, {"prior": [0.5, 2, 0.5]}, "prior must lie"),
        ({}, {"names": ["a", "a", "b"]}, "3 different names"),
    ],
)
def test_bad_start(settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        ComponentIProd(Subsets(2)).set_params(**settings).start(3, **arguments)


def test_a_prior_of_zeros_and_ones():
    learner = ComponentIProd(Subsets(2)).start(4, prior=[1, 0, 0, 0])
    np.testing.assert_allclose(learner.weights, [1, 1 / 3, 1 / 3, 1 / 3])
    assert np.isfinite(learner.run(LOSSES[:, :4])).all()


def test_a_learner_is_independent_of_its_rule():
    rule = clone(ComponentIProd(Subsets(2))).set_params(concepts__m=3)
    learner = rule.start(5)
    rule.set_params(concepts__m=1)
    assert copy.deepcopy(learner).run(LOSSES[:, :5])[-1].sum() == pytest.approx(3)


def test_a_changed_pool_keeps_what_was_learned():
    learner = trained(rounds=40)
    before = learner.weights
    reordered = learner._resized(NAMES[::-1], [4, 3, 2, 1, 0])
    np.testing.assert_allclose(reordered.weights, before[::-1], rtol=1e-10)
    new = learner._resized([*"abcd", "x", "y"], [0, 1, 2, 3, -1, -1])
    assert new.weights.sum() == pytest.approx(2)
    assert new.weights[:4].argsort().tolist() == before[:4].argsort().tolist()
    assert new.weights[:4].min() < new.weights[4] == new.weights[5] < new.weights[:4].max()
    new.run(LOSSES[:, :6])
    with pytest.raises(ValueError, match="the pool changed"):
        new.bound(new.favourite())
    np.testing.assert_array_equal(learner.weights, before)
    v = learner.favourite()
    assert learner._resized(NAMES, range(5)).bound(v) == learner.bound(v)


def test_a_changed_pool_must_fit_the_structure():
    learner = ComponentIProd(Quotas({"x": ["a", "b"]})).start(2, names=["a", "b"])
    with pytest.raises(ValueError, match="none for 'c'"):
        learner._resized(NAMES[:3], [0, 1, -1])
    new = learner._resized(NAMES[:3], [0, 1, -1], Paths([(0, 1), (0, 1), (1, 2)]))
    np.testing.assert_allclose(new.weights, [0.5, 0.5, 1])
