import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import LearnedRangeSquint, squint_weights
from scipy import integrate
from sklearn.base import clone

from sqensemble.rules import IProd, Squint

RULES = [
    Squint(),
    Squint("cv"),
    Squint("conjugate"),
    Squint("conjugate", a=2.0, b=-9.0),
    Squint("conjugate", a=-3.0, b=40.0),
    IProd(),
    IProd([0.5, 0.03]),
]
every_rule = pytest.mark.parametrize("rule", RULES, ids=repr)
PRIOR = np.array([0.5, 0.3, 0.15, 0.05])

ADVERSARIES = {
    "random": lambda rng, w, t: rng.random(4),
    "one is best": lambda rng, w, t: np.array([1.0, 1.0, 1.0, 0.0]),
    "slightly best": lambda rng, w, t: 1.0 * (rng.random(4) < [0.5, 0.5, 0.5, 0.35]),
    "hits the leader": lambda rng, w, t: 1.0 * (w == w.max()),
    "spares the last": lambda rng, w, t: 1.0 * (w > w.min()),
    "switches": lambda rng, w, t: 1.0 * (np.arange(4) != int(np.log2(t + 1)) % 4),
    "grows": lambda rng, w, t: 1.02 ** (t - 600) * (w > w.min()),
}


def declared(rule, loss_range=1.0):
    return clone(rule).set_params(loss_range=loss_range)


@pytest.mark.parametrize("eta_prior", ["improper", "conjugate", "cv"])
def test_squint_is_the_papers(eta_prior):
    learner = Squint(eta_prior, loss_range=2.0).start(4, PRIOR)
    regret, variance = np.zeros(4), np.zeros(4)
    for losses in np.random.default_rng(0).random((6, 4)):
        weights = squint_weights(regret, variance, PRIOR, eta_prior)
        np.testing.assert_allclose(learner.weights, weights, rtol=1e-9)
        learner.update(2 * losses)
        regret += weights @ losses - losses
        variance += (weights @ losses - losses) ** 2
    np.testing.assert_allclose(learner.regret, 2 * regret, rtol=1e-8)
    np.testing.assert_allclose(learner.variance, 4 * variance, rtol=1e-8)


def test_iprod_is_the_papers_and_its_potential_stays_zero():
    etas, losses = np.array([0.5, 0.2, 0.01]), np.random.default_rng(0).random((200, 4))
    played = IProd(etas, loss_range=1.0).start(4, PRIOR).run(losses)
    products = np.ones((3, 4))
    for weights, row in zip(played, losses, strict=True):
        expected = PRIOR * (etas @ products)
        np.testing.assert_allclose(weights, expected / expected.sum(), rtol=1e-10)
        products *= 1 + np.outer(etas, weights @ row - row)
        assert products.mean(axis=0) @ PRIOR == pytest.approx(1)


@pytest.mark.parametrize("memory", [None, 10])
def test_learned_range_and_memory_follow_their_definition(memory):
    losses = np.random.default_rng(1).lognormal(size=(150, 4)) * [1, 1.2, 1.4, 0.8]
    played = Squint(memory=memory).start(4, PRIOR).run(losses)
    slow = LearnedRangeSquint(PRIOR, memory or np.inf)
    for weights, row in zip(played, losses, strict=True):
        np.testing.assert_allclose(weights, slow.weights(), rtol=1e-9)
        slow.add(weights @ row - row)


@pytest.mark.parametrize("adversary", ["random", "hits the leader", "one is best"])
@pytest.mark.parametrize(
    ("rule", "density"),
    [
        (Squint(), lambda eta: 1 / eta),
        (Squint("cv"), lambda eta: np.log(2) / (eta * np.log(eta) ** 2)),
        (Squint("conjugate", a=1.0, b=-4.0), lambda eta: np.exp(eta + 4 * eta**2)),
    ],
)
def test_potential_never_rises(rule, density, adversary):
    rng, learner, potentials = np.random.default_rng(2), declared(rule).start(4, PRIOR), [0.0]

    def integrand(eta):
        return density(eta) * PRIOR @ np.expm1(eta * learner.regret - eta**2 * learner.variance)

    for t in range(30):
        learner.update(ADVERSARIES[adversary](rng, learner.weights, t), rng.uniform(0.2, 1, 4))
        potentials.append(integrate.quad(integrand, 0, 0.5, epsabs=1e-10)[0])
    assert np.diff(potentials).max() < 1e-9
    assert potentials[-1] < -1e-3


@every_rule
@pytest.mark.parametrize("loss_range", [1.0, None])
@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_bounds_hold_for_every_set(rule, loss_range, adversary):
    rng, learner = np.random.default_rng(3), declared(rule, loss_range).start(4, PRIOR)
    sets = [list(s) for size in (1, 2, 4) for s in itertools.combinations(range(4), size)]
    for t in range(600):
        awake = rng.random(4) < 0.8 if t % 7 == 0 else None
        learner.update(ADVERSARIES[adversary](rng, learner.weights, t), awake)
        if t < 3 or t % 50 == 49:
            for experts in sets:
                regret = np.average(learner.regret[experts], weights=PRIOR[experts])
                assert regret <= learner.bound(experts) < np.inf


def test_bounds_are_the_theorems():
    losses, mass = np.random.default_rng(4).random((500, 4)), 0.65

    def learn(rule):
        learner = rule.start(4, PRIOR)
        played = learner.run(losses)
        ranges = abs((played * losses).sum(axis=1, keepdims=True) - losses).max(axis=1)
        return learner.bound([0, 2]), learner.variance[[0, 2]] @ PRIOR[[0, 2]] / mass, ranges

    def improper(v, c, scale):
        root = np.sqrt(2 * v) * (1 + np.sqrt(2 * np.log(c / mass)))
        return root + 5 * scale * np.log(1 + 2 * c / mass)

    bound, v, _ = learn(Squint(loss_range=1.0))
    assert bound == pytest.approx(improper(v, 0.5 + np.log(501), 1))
    bound, v, ranges = learn(Squint())
    c = 0.5 + np.log(501) + np.log(ranges.max() / ranges[0])
    assert bound == pytest.approx(improper(v, c, ranges.max()) + ranges.max())
    bound, v, _ = learn(Squint("cv", 1.0))
    tuning = np.log(np.log(2 * np.sqrt(v) / (2 - np.sqrt(2))) ** 2 / (mass * np.log(2)))
    assert bound == pytest.approx(np.sqrt(2 * v) * (1 + np.sqrt(2 * tuning)) - 5 * np.log(mass) + 4)
    bound, v, _ = learn(Squint("conjugate", 1.0, a=1.0, b=2.0))
    z = integrate.quad(lambda eta: np.exp(eta - 2 * eta**2), 0, 0.5)[0] / mass
    root = 2 * np.sqrt((v + 2) * (0.5 + np.log(z * np.sqrt(2 * (v + 2)))))
    assert bound == pytest.approx(root + 5 * np.log(2 * np.sqrt(5) * z) - 1)
    bound, v, _ = learn(IProd([0.5, 0.1], 1.0))
    assert bound == pytest.approx(min(np.log(2 / mass) / eta + eta * v for eta in (0.5, 0.1)))


@pytest.mark.parametrize("rule", [*RULES, Squint(memory=20)], ids=repr)
@given(seed=st.integers(0, 2**32), units=st.sampled_from([1e-9, 1e9, 1e-200, 1e200]))
def test_units_and_rounds_without_regret_change_nothing(rule, seed, units):
    rng = np.random.default_rng(seed)
    losses = rng.lognormal(size=(12, 4))
    expected = rule.start(4, PRIOR).run(losses)
    np.testing.assert_allclose(rule.start(4, PRIOR).run(losses * units), expected, rtol=1e-9)
    padded = np.zeros((36, 4))
    padded[1::3], padded[2::3] = 0.1, losses
    np.testing.assert_array_equal(rule.start(4, PRIOR).run(padded)[2::3], expected)


@every_rule
def test_a_sleeper_is_as_good_as_absent(rule):
    losses = np.random.default_rng(5).random((50, 4))
    losses[:, 1] = np.nan
    learner = rule.start(4, PRIOR)
    played = learner.run(losses, awake=~np.isnan(losses))
    expected = rule.start(3, PRIOR[[0, 2, 3]]).run(losses[:, [0, 2, 3]])
    np.testing.assert_allclose(played, np.insert(expected, 1, 0, axis=1), rtol=1e-9)
    assert learner.regret[1] == learner.variance[1] == 0


def test_zero_prior_and_nobody_awake():
    learner = Squint().start(3, [0, 1, 1])
    learner.run(np.tile([0.0, 1.0, 0.9], (5000, 1)))
    assert learner.weights[0] == 0
    assert learner.weights[2] > 0.9
    assert learner.bound(0) == np.inf
    assert not learner.run([[0, 1, 2]], awake=[[1, 0, 0]]).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: it.update([0.5, 1.001]), "Expert 1 has the loss 1.001.*loss_range"),
        (lambda it: it.run([[0, 1], [-0.1, 1]]), "Expert 0 has the loss -0.1 in row 1"),
        (lambda it: it.update([0.5, np.nan]), "asleep"),
        (lambda it: it.update([0.5]), r"shape \(2,\)"),
        (lambda it: it.update(["a", "b"]), "real numbers"),
        (lambda it: it.update([0, 1], awake=[2, 1]), "confidences"),
        (lambda it: it.bound([2]), "positions from 0 to 1"),
        (lambda it: it.bound([True, False]), "positions"),
        (lambda it: it.bound([]), "one or more"),
    ],
)
def test_refused_calls_change_nothing(call, message):
    learner = Squint(loss_range=1.0).start(2)
    before = pickle.dumps(learner)
    with pytest.raises(ValueError, match=message):
        call(learner)
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Squint("flat").start(2), "eta_prior"),
        (lambda: Squint(loss_range=0).start(2), "loss_range"),
        (lambda: Squint(memory=1).start(2), "memory"),
        (lambda: Squint(memory=9).start(2).bound(0), "no theorem"),
        (lambda: Squint().start(0), "n_experts"),
        (lambda: Squint().start(2, [1, -1]), "prior"),
        (lambda: Squint().start(2, [1, 1, 1]), "each of the 2"),
        (lambda: IProd([0.6]).start(2), "etas"),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(ValueError, match=message):
        call()
