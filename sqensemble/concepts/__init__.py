"""Concept classes: the subsets of a pool that `ComponentIProd` may choose."""

from sqensemble.concepts.explicit import Custom, Explicit
from sqensemble.concepts.paths import Paths
from sqensemble.concepts.permutations import Permutations
from sqensemble.concepts.polytope import Polytope
from sqensemble.concepts.subsets import Quotas, Subsets
from sqensemble.concepts.trees import SpanningTrees

__all__ = [
    "Custom",
    "Explicit",
    "Paths",
    "Permutations",
    "Polytope",
    "Quotas",
    "SpanningTrees",
    "Subsets",
]
