"""The oracles against brute force and general solvers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import noisy_forecasts, polls
from scipy import optimize

from sqensemble.report import best_convex, best_expert, best_subset, best_switching

LOSSES = [
    ({}, np.square),
    ({"loss": "absolute"}, np.abs),
    ({"loss": "pinball", "quantile": 0.8}, lambda e: np.maximum(0.2 * e, -0.8 * e)),
]


@given(st.integers(0, 99), st.integers(1, 6), st.sampled_from(LOSSES))
def test_subsets_against_brute_force(seed, size, case):
    (options, loss), (X, y) = case, noisy_forecasts(30, 6, seed)
    subsets = itertools.combinations(range(6), size)
    least, best = min((loss(X[:, s].mean(axis=1) - y).mean(), s) for s in subsets)
    found = best_subset(X, y, size, **options)
    assert found.loss == pytest.approx(least) and list(found.weights) == [f"x{k}" for k in best]
    assert best_expert(X, y, **options).loss == pytest.approx(loss(X.T - y).mean(axis=1).min())


@given(st.integers(0, 99), st.integers(0, 7), st.sampled_from(LOSSES))
def test_sequences_against_brute_force(seed, switches, case):
    (options, loss), (X, y) = case, noisy_forecasts(7, 3, seed)
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    allowed = paths[np.count_nonzero(np.diff(paths), axis=1) <= switches]
    found = best_switching(X, y, switches, **options)
    assert found.loss == pytest.approx(loss(X[np.arange(7), allowed] - y).mean(axis=1).min())
    assert len(found.path) <= switches + 1
    assert all(found.predictions[t] == X[t, int(name[1])] for t, name in found.path)


def general_solver(X, y, options):
    n, k = X.shape
    if not options:
        return optimize.minimize(
            lambda w: np.mean((X @ w - y) ** 2),
            np.full(k, 1 / k),
            method="SLSQP",
            bounds=[(0, 1)] * k,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-13,
        ).fun
    over, under = (0.2, 0.8) if "quantile" in options else (1, 1)
    return optimize.linprog(
        np.repeat([0, over / n, under / n], [k, n, n]),
        A_eq=np.vstack([np.hstack([X, -np.eye(n), np.eye(n)]), np.repeat([1, 0], [k, 2 * n])]),
        b_eq=[*y, 1],
    ).fun


@pytest.mark.parametrize("options", [options for options, _ in LOSSES])
def test_the_convex_oracle_against_a_general_solver(options):
    X, y = polls(300)
    found, least = best_convex(X, y, **options), general_solver(X, y, options)
    assert found.loss == pytest.approx(least, rel=1e-7)
    assert sum(found.weights.values()) == pytest.approx(1) and min(found.weights.values()) > 0
    repeated_and_wild = np.column_stack([X, X[:, 0], np.full(300, 1e12)])
    assert best_convex(repeated_and_wild, y, **options).loss <= least * (1 + 1e-7)
    assert best_convex(np.column_stack([X, y]), y, **options).weights == {"x5": 1}
    assert best_convex(np.column_stack([y - 1, y + 3]), y, **options).loss < 1e-12


def test_only_complete_rows_are_scored():
    frame = pd.DataFrame({"a": [np.nan, 1, 2, 3], "b": [0, 5, 5, 5]})
    found = best_switching(frame, [0, 1, np.nan, 5], 1)
    assert found.rows.tolist() == [False, True, False, True] and found.path == [(1, "a"), (3, "b")]
    with pytest.raises(ValueError, match="such as 'c'"):
        best_convex(frame.assign(c=np.nan), [0, 1, 2, 3])


def test_searches_that_are_too_large_are_refused():
    with pytest.raises(ValueError, match="too many subsets"):
        best_subset(*noisy_forecasts(100, 100), 20)
    with pytest.raises(ValueError, match="too many to search"):
        best_switching(*noisy_forecasts(100_000, 3), 10_000)
