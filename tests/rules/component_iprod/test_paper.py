"""Component iProd against the paper: the algorithm, the potential and the bounds."""

import math

import numpy as np
import pytest
from concept_cases import CASES, every_case
from scipy.optimize import brentq
from scipy.special import expit, logit, rel_entr

from sqensemble.concepts import Subsets
from sqensemble.rules import IProd
from sqensemble.rules.component_iprod import ComponentIProd


def algorithm_1(losses, m, prior, etas, gamma):
    """The paper's lines for subsets of size m, in plain probabilities."""

    def project(u):
        return expit(
            logit(u) + brentq(lambda s: expit(logit(u) + s).sum() - m, -50, 50, xtol=1e-14)
        )

    tilde, big_l = np.tile(prior, (len(etas), 1)), -np.log(gamma * etas)
    for loss in losses:
        own = np.array([project(row) for row in tilde])
        u = np.exp(-big_l) @ own / np.exp(-big_l).sum()
        yield u
        mixed = 1 + etas[:, None] * (u - own) * loss
        tilde = own * (1 + etas[:, None] * (u - 1) * loss) / mixed
        big_l = big_l - np.log(mixed).mean(axis=1)


def relative_entropy(v, prior):
    return np.sum(rel_entr(v, prior) + rel_entr(1 - v, 1 - prior))


def adversary(kind, t, usage, target, rng):
    if kind == "chase":  # punishes whatever the learner favours
        return np.where(usage > np.median(usage), 1.0, -1.0)
    if kind == "switch":  # leads the learner away from the target, then makes the target best
        return (1.0 - 2.0 * target) * (-1.0 if t < 30 else 1.0)
    return np.clip(0.3 - 0.6 * target + rng.normal(0, 0.5, len(usage)), -1, 1)


@pytest.mark.parametrize(("size", "horizon"), [(7, 60), (7, 64), (7, None), (1100, 4)])
def test_equals_algorithm_1(size, horizon):
    rng = np.random.default_rng(0)
    losses, prior = rng.uniform(-1, 1, (60, size)), rng.uniform(0.05, 0.95, size)
    i = np.arange(1, 1 + (math.ceil(1 + math.log2(horizon)) if horizon else 16))
    gamma = np.ones(len(i)) if horizon else 1 / (i * (i + 1))
    played = ComponentIProd(Subsets(3), horizon, 1.0).start(size, prior).run(losses)
    expected = list(algorithm_1(losses, 3, prior, 0.5**i, gamma / gamma.sum()))
    np.testing.assert_allclose(played, expected, rtol=1e-9)


def test_one_component_is_iprod_on_two_experts():
    losses = np.random.default_rng(1).random((128, 2)) * [0.8, 1.0]
    expected = IProd(etas=0.5 ** np.arange(1, 9), loss_range=1.0).start(2).run(losses)
    learner = ComponentIProd(Subsets((0, 1)), 128, 1.0).start(1)
    played = learner.run(losses[:, :1] - losses[:, 1:])
    np.testing.assert_allclose(played, expected[:, :1], rtol=1e-10)


@every_case
@pytest.mark.parametrize("kind", ["chase", "switch", "noisy"])
@pytest.mark.parametrize(("horizon", "loss_range"), [(80, 1.0), (None, None)])
def test_potential_and_bounds_against_adversaries(case, kind, horizon, loss_range):
    rng = np.random.default_rng(2)
    prior = rng.uniform(0.1, 0.9, case.size)
    learner = ComponentIProd(case.concepts, horizon, loss_range).start(case.size, prior, case.names)
    comparators = np.vstack([case.members, case.members.mean(axis=0)])
    complexity = np.array([relative_entropy(v, prior) for v in comparators])
    etas, gamma = learner._own.etas[:, None], learner._own.gamma[:, None]
    regret, clipped, scaled_variance = np.zeros((3, len(comparators)))
    potential, scale = 0.0, loss_range or 0.0
    for t in range(80 if horizon else 50):
        u = learner.weights
        losses = adversary(kind, t, u, case.members[-1], rng)
        losses *= loss_range or 1.7 ** (t // 9)
        learner.update(losses)

        old, scale = scale, max(scale, np.abs(losses).max())
        regret += (u - comparators) @ losses
        clipped += (u - comparators) @ losses * old / scale
        squares = comparators @ ((u - 1) * losses) ** 2 + (1 - comparators) @ (u * losses) ** 2
        scaled_variance += squares * old / scale**2  # (clipped r)² / B
        # Tempering draws the potential up towards 0, by at most what Jensen's inequality allows.
        ceiling = (1 + potential) ** (old / scale) - 1
        potential = gamma[:, 0] @ np.expm1(learner._own.wealth)
        assert potential <= ceiling + 1e-12
        # The lemma for each rate, before its wealth is replaced by the worst case −ln γ.
        gain = (etas * clipped - etas**2 * scaled_variance) / scale
        assert np.all(gain <= complexity + case.size * learner._own.wealth[:, None] + 1e-7)

    variance, tuning = scaled_variance / scale, -case.size * np.log(gamma)
    if horizon:
        expected = 4 / 3**0.5 * np.sqrt(variance * (complexity + tuning[0]))
        expected += 4 * (complexity + tuning[0])
    else:
        expected = (etas * variance + (complexity + tuning) / etas).min(axis=0) + case.size
    bounds = [learner.bound(v) for v in comparators]
    np.testing.assert_allclose(bounds, scale * expected, rtol=1e-9)
    np.testing.assert_allclose([learner.regret_against(v) for v in comparators], regret, atol=1e-9)
    assert np.all(regret <= bounds)
    assert learner.regret_against(learner.best_in_hindsight()) == pytest.approx(regret.max())


def test_past_the_horizon_the_bound_is_the_lemmas():
    losses = np.random.default_rng(3).choice([-1.0, 1.0], (500, 3))
    learner = ComponentIProd(Subsets(1), horizon=1, loss_range=1.0).start(3)
    learner.run(losses)
    variance = learner.variance[[0, 1, 2], [1, 0, 0]].sum()
    expected = variance / 2 + 2 * relative_entropy(np.array([1, 0, 0]), 1 / 3)
    assert learner.bound([1, 0, 0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "rounds"), [("subsets", 20_000), ("sizes", 3000), ("paths", 300), ("trees", 200)]
)
def test_comes_back_from_one_sided_losses(name, rounds):
    case = CASES[name]
    first, second = case.members[[0, -1]]
    learner = ComponentIProd(case.concepts, 2, 1.0).start(case.size, names=case.names)
    learner.run(np.tile(1.0 - 2 * first, (rounds, 1)))
    np.testing.assert_allclose(learner.weights, first, atol=1e-10)
    learner.run(np.tile(1.0 - 2 * second, (3 * rounds, 1)))
    np.testing.assert_allclose(learner.weights, second, atol=1e-3)
