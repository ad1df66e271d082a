"""Projections and decompositions, against brute force and a general solver."""

import itertools

import numpy as np
import pytest
from concept_cases import every_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, logit, xlogy

from sqensemble.concepts import Custom, Paths, Permutations, Polytope, SpanningTrees, Subsets


def solver_projection(members, logits):
    """Minimize Δ₂(u‖σ(logits)) with SLSQP, over the mixtures u of all concepts."""
    free = np.ptp(members, axis=0) > 0

    def objective(p):
        u = np.clip(p @ members[:, free], 1e-15, 1 - 1e-15)
        value = np.sum(xlogy(u, u) + xlogy(1 - u, 1 - u) - u * logits[free])
        return value, members[:, free] @ (logit(u) - logits[free])

    n = len(members)
    total = {"type": "eq", "fun": lambda p: p.sum() - 1, "jac": lambda p: np.ones(n)}
    settings = {"bounds": [(0, 1)] * n, "constraints": total, "tol": 1e-16}
    return minimize(objective, np.ones(n) / n, method="SLSQP", jac=True, **settings).x @ members


def projected(hull, logits):
    result = np.array(logits, dtype=float, ndmin=2)
    hull.project(result)
    return result


def assert_decomposes(hull, usage, holds):
    concepts, probabilities = hull.decompose(usage)
    assert all(map(holds, concepts))
    assert len(concepts) <= hull.size + 1
    assert probabilities.min() > 0
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(probabilities @ concepts, usage, rtol=0, atol=1e-8)


@every_case
def test_projection_agrees_with_a_general_solver(case):
    logits = np.random.default_rng(0).normal(0, 1.5, (8, case.size))
    expected = [solver_projection(case.members, row) for row in logits]
    np.testing.assert_allclose(expit(projected(case.hull(), logits)), expected, rtol=0, atol=1e-6)


@every_case
@settings(max_examples=25)
@given(data=st.data())
def test_extreme_logits_project_to_the_optimum_and_decompose(case, data):
    entry = st.floats(-30, 30) | st.sampled_from([-30.0, 0.0, 30.0])
    start = np.array(data.draw(st.lists(entry, min_size=case.size, max_size=case.size)))
    hull = case.hull()
    logits = projected(hull, start)[0]
    assert_decomposes(hull, expit(logits), case.holds)
    # At the optimum, the objective's gradient rises towards every concept.
    assert ((case.members - expit(logits)) @ (logits - start)).min() > -1e-7


@every_case
def test_huge_logits_stay_finite(case):
    hull = case.hull()
    for logits in projected(hull, np.random.default_rng(1).normal(0, 1e6, (5, case.size))):
        assert np.isfinite(logits).all()
        assert_decomposes(hull, expit(logits), case.holds)


@every_case
def test_a_concept_decomposes_into_itself(case):
    hull = case.hull()
    for member in case.members:
        concepts, probabilities = hull.decompose(member.astype(float))
        assert concepts.tolist() == [member.tolist()]
        assert probabilities.tolist() == [1.0]


@every_case
def test_the_hull_contains_only_the_class(case):
    hull = case.hull()
    for corner in itertools.product([0.0, 1.0], repeat=case.size):
        assert hull.contains(np.array(corner)) == case.holds(corner)
    assert hull.contains(case.members.mean(axis=0))


def test_three_descriptions_of_one_class_agree():
    def best(losses):
        return losses.argsort().argsort() < 6

    logits = np.random.default_rng(2).normal(0, 4, (3, 25))
    expected = expit(projected(Subsets(6).bind(25), logits))
    for concepts in Custom(best), Polytope(A_eq=np.ones((1, 25)), b_eq=[6]):
        hull = concepts.bind(25)
        np.testing.assert_allclose(expit(projected(hull, logits)), expected, rtol=0, atol=1e-9)
        assert_decomposes(hull, expected[0], lambda c: c.sum() == 6)


@pytest.mark.parametrize(
    ("concepts", "size", "count"),
    [
        (Subsets(300), 2000, 300),
        (Permutations(), 225, 15),
        (Paths([(k // 6, k // 6 + 1) for k in range(180)]), 180, 30),
        (SpanningTrees(list(itertools.combinations(range(9), 2))), 36, 8),
    ],
)
def test_larger_instances_decompose(concepts, size, count):
    hull = concepts.bind(size)
    for scale in 1, 10:
        usage = expit(projected(hull, np.random.default_rng(3).normal(0, scale, size))[0])
        assert_decomposes(hull, usage, lambda c: c.sum() == count)


def test_slack_constraints_do_not_spoil_a_saturated_projection():
    rng = np.random.default_rng(4)
    for _ in range(12):
        # Rows of consecutive ones are totally unimodular, so every vertex is 0/1.
        ends = np.sort(rng.integers(0, 12, (14, 2)))
        rows = (ends[:, :1] <= np.arange(12)) & (np.arange(12) <= ends[:, 1:])
        rows = rows * rng.choice([-1, 1], (14, 1))
        limits = rows @ rng.integers(0, 2, 12) + rng.integers(0, 2, 14)
        logits = rng.choice([-30.0, -1.0, 1.0, 30.0], (40, 12))
        usages = expit(projected(Polytope(rows, limits).bind(12), logits))
        assert (usages @ rows.T - limits).max() < 1e-10
