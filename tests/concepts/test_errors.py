"""A structure that does not fit its pool is refused, with the cause."""

import numpy as np
import pytest

from sqensemble.concepts import (
    Custom,
    Explicit,
    Paths,
    Permutations,
    Polytope,
    Quotas,
    SpanningTrees,
    Subsets,
)

ALL = ["a", "b", "c", "d"]
CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize(
    ("concepts", "message"),
    [
        (Subsets(5), "asks for 5 experts, but the pool has only 4"),
        (Subsets(0), "No expert can be chosen"),
        (Subsets(1.5), "whole number"),
        (Subsets((3, 2)), "in the order"),
        (Subsets((1, 2, 3)), "a pair"),
        (Quotas([ALL]), "must be a dict"),
        (Quotas({"x": "abcd"}), "must be a list"),
        (Quotas({"x": [*ALL, "e"]}), "refers to 'e'.*'a', 'b', 'c', 'd'"),
        (Quotas({"x": [0, 1, 2, -1]}), "refers to -1"),
        (Quotas({"x": ALL[:3]}), "none for 'd'"),
        (Quotas({"x": ALL, "y": [0]}), "more than one for 'a'"),
        (Quotas({"x": ALL, "y": []}), "count of 'y' asks for 1"),
        (Quotas({"x": ALL}, {"y": 1}), "entry for each of the groups 'x'"),
        (Paths(CHAIN[:3]), "3 edges for a pool of 4"),
        (Paths([*CHAIN[:3], 7]), "pair of nodes"),
        (Paths([*CHAIN[:3], (3, 1)]), "without cycles"),
        (Paths([*CHAIN[:3], (1, 9)]), "sink of Paths could be any of 3, 9"),
        (Paths(CHAIN, source="s"), "source must be one of"),
        (Paths(CHAIN, source=3, sink=1), "no path from 3 to 1"),
        (Paths(CHAIN, source=2, sink=2), "no path from 2 to 2"),
        (Permutations([ALL]), "2 rows of 2"),
        (Permutations([["a", "b"], ["c", "a"]]), "more than one for 'a'"),
        (SpanningTrees([*CHAIN[:3], (7, 8)]), "2 parts"),
        (SpanningTrees([*CHAIN[:3], (3, 3)]), "'d' joins 3 to itself"),
        (Explicit([]), "at least one subset"),
        (Explicit(ALL), "must be a list"),
        (Explicit(iter([ALL])), "must be a list"),
        (Explicit([[1, 0, 0, 1]]), "as booleans"),
        (Polytope(A_eq=[[1, 1, 0, 0]], b_eq=[3]), "infeasible"),
        (Polytope([[3, 5, 4, 2]], [8]), "fractional vertex"),
        (Polytope([{0: 1, 1: 1}, {1: 1, 2: 1}, {0: 1, 2: 1}], [1, 1, 1]), "fractional vertex"),
        (Polytope([[1, 1]], [1]), "each of the 4 experts"),
        (Polytope([[1, 1, 1, 1]]), "b_ub must have"),
        (Polytope([[1, 1, 1, np.nan]], [1]), "finite"),
        (Custom(3), "must be a function"),
    ],
)
def test_misfit(concepts, message):
    with pytest.raises(ValueError, match=message):
        concepts.bind(4, ALL)


@pytest.mark.parametrize(
    ("concepts", "size", "message"),
    [
        (Permutations(), 5, "such as 4 or 9"),
        (Quotas({"x": ["a"]}), 1, "give the experts names"),
        (Explicit([[1, 0], [0, 1]]), 2, "as booleans"),
        (Permutations(), 41**2, "at most 40 rows"),
        (Paths([(0, 1)] * 2001), 2001, "at most 2,000 edges"),
        (Paths([(k, k + 1) for k in range(200)]), 200, "at most 200 nodes"),
        (SpanningTrees([(0, 1)] * 101), 101, "at most 100 edges"),
        (Explicit([[0]] * 10_001), 3, "at most 10,000 subsets"),
        (Polytope(), 201, "at most 200 experts"),
        (Custom(np.signbit), 101, "at most 100 experts"),
    ],
)
def test_wrong_size(concepts, size, message):
    with pytest.raises(ValueError, match=message):
        concepts.bind(size)


@pytest.mark.parametrize("function", [np.argmin, np.abs])
def test_a_function_that_returns_no_concept(function):
    with pytest.raises(ValueError, match="must return a 0 or a 1 for each"):
        Custom(function).bind(3).best(np.array([0.2, 1.0, 0.5]))
