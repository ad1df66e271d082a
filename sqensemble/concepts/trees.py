"""Spanning trees of a graph whose edges are the experts."""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.concepts._base import ConceptClass, Pool
from sqensemble.concepts._hull import Concepts, Hull
from sqensemble.concepts._oracle import OracleHull
from sqensemble.concepts.paths import Edges


class SpanningTrees(ConceptClass):
    """Experts that together connect all nodes of an undirected graph, without a cycle.

    Parameters
    ----------
    edges : dict or list
        Each expert's edge as a pair of nodes: a dict by the expert's name or position, or a list
        in the order of the pool. Edges may be parallel. At most 100 edges.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> triangle = SpanningTrees([("a", "b"), ("b", "c"), ("a", "c")])
    >>> learner = ComponentIProd(triangle).start(3)
    >>> _ = learner.run([[0.2, 0.9, 0.4]] * 5)
    >>> learner.favourite().tolist()
    [1, 0, 1]
    """

    def __init__(self, edges: Edges) -> None:
        self.edges = edges

    def _hull(self, pool: Pool) -> Hull:
        pool.limit(pool.size, 100, "edges")
        edges, nodes = pool.edges(self.edges)
        for label, (one, other) in zip(pool.labels, edges, strict=True):
            if one == other:
                raise ValueError(
                    f"The edge of expert {label!r} joins {nodes[one]!r} to itself, so it is in no "
                    "spanning tree. Give it two different nodes."
                )
        hull = TreeHull(edges, len(nodes))
        if (parts := len(nodes) - int(hull.best(np.zeros(pool.size)).sum())) > 1:
            raise ValueError(
                f"The graph of SpanningTrees falls into {parts} parts, so no tree spans it. Add "
                "edges that connect them."
            )
        return hull


class TreeHull(OracleHull):
    """The spanning tree polytope, which has too many facets to list."""

    def __init__(self, edges: list[tuple[int, int]], n_nodes: int) -> None:
        self.edges, self.n_nodes, self.size = edges, n_nodes, len(edges)

    def best(self, losses: Floats) -> Concepts:
        # Kruskal's algorithm. SciPy's takes a matrix, which cannot hold parallel edges.
        concept = np.zeros(self.size, dtype=np.int8)
        part = list(range(self.n_nodes))  # each node's connected part of the tree so far
        for k in np.argsort(losses, kind="stable").tolist():
            one, other = part[self.edges[k][0]], part[self.edges[k][1]]
            if one != other:
                concept[k] = 1
                part = [one if label == other else label for label in part]
        return concept
