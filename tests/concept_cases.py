"""Small instances of every class, each with its concepts listed by brute force."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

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


class Case(NamedTuple):
    concepts: object
    size: int
    members: np.ndarray

    @property
    def names(self):
        return list("abcdefghi"[: self.size])

    def hull(self):
        return self.concepts.bind(self.size, self.names)

    def holds(self, concept):
        return (self.members == concept).all(axis=1).any()


def case(concepts, size, allowed):
    cube = np.array(list(itertools.product([0, 1], repeat=size)))
    return Case(concepts, size, cube[[bool(allowed(c)) for c in cube]])


def among(*subsets):
    return lambda c: "".join(itertools.compress("abcdefghi", c)) in subsets


def best_prefix(losses):
    return np.arange(len(losses)) <= np.cumsum(losses).argmin()


def is_tree(c):
    adjacency = np.zeros((5, 5))
    for one, other in itertools.compress(GRAPH, c):
        adjacency[one, other] = 1
    return c.sum() == 4 and connected_components(adjacency, directed=False)[0] == 1


def is_assignment(c):
    table = c[np.array(CELLS)]
    return (table.sum(axis=0) == 1).all() and (table.sum(axis=1) == 1).all()


# With a parallel edge, and a bridge that is in every tree.
GRAPH = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (2, 0), (3, 4)]
# With parallel edges, an edge on every path (g), and a dead end (h).
DAG = {"g": "vt", "a": "su", "b": "su", "c": "uv", "d": "sv", "e": "uw", "f": "wv", "h": "ux"}
CELLS = [[4, 0, 8], [1, 7, 2], [6, 3, 5]]
GROUPS = {"x": ["a", "d", 5], "y": ["b", "c", "g"], "all": ["e"], "none": ["h"]}

CASES = {
    "subsets": case(Subsets(2), 5, lambda c: c.sum() == 2),
    "sizes": case(Subsets((2, 3)), 6, lambda c: 2 <= c.sum() <= 3),
    "quotas": case(
        Quotas(GROUPS, {"x": 1, "y": (0, 2), "all": 1, "none": 0}),
        8,
        lambda c: c[[0, 3, 5]].sum() == 1 and c[[1, 2, 6]].sum() <= 2 and c[4] and not c[7],
    ),
    "paths": case(
        Paths({name: tuple(edge) for name, edge in DAG.items()}, sink="t"),
        8,
        among("acg", "bcg", "dg", "aefg", "befg"),
    ),
    "permutations": case(Permutations(CELLS), 9, is_assignment),
    "trees": case(SpanningTrees(GRAPH), 7, is_tree),
    "explicit": case(
        Explicit([["a"], ["a", "b", 2], {"c", "d"}, [False, True, False, True, False], []]),
        5,
        among("a", "abc", "cd", "bd", ""),
    ),
    "polytope": case(
        Polytope(
            [{"a": 3, "b": -3}, {"b": 1, "c": 1}, [0, 1, 1, 0, 0]], [0, 1, 1], [{3: 1, 4: 1}], [1]
        ),
        5,
        lambda c: c[0] <= c[1] and c[1] + c[2] <= 1 and c[3] + c[4] == 1,
    ),
    "custom": case(Custom(best_prefix), 4, among("a", "ab", "abc", "abcd")),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
