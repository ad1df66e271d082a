"""Paths through a directed acyclic graph whose edges are the experts."""

import graphlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.concepts._base import ConceptClass, Pool, brief
from sqensemble.concepts._hull import Concepts, Hull, unit_scale
from sqensemble.concepts._linear import EqualityHull

Edges = Mapping[Any, tuple[Hashable, Hashable]] | Sequence[tuple[Hashable, Hashable]]


class Paths(ConceptClass):
    """The experts along one path from the source to the sink of a directed acyclic graph.

    Each expert is an edge. Alternatives for one stage are parallel edges between two nodes.

    Parameters
    ----------
    edges : dict or list
        Each expert's edge as a pair (from, to) of nodes: a dict by the expert's name or position,
        or a list in the order of the pool. At most 2,000 edges and 200 nodes.
    source, sink : node, optional
        By default, the only node that no edge enters, and the only one that no edge leaves.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> edges = {
    ...     "scale": ("raw", "scaled"),
    ...     "ridge": ("scaled", "done"),
    ...     "knn": ("scaled", "done"),
    ...     "forest": ("raw", "done"),
    ... }
    >>> learner = ComponentIProd(Paths(edges)).start(4, names=list(edges))
    >>> _ = learner.run([[0.1, 0.6, 0.2, 0.7]] * 20)
    >>> learner.favourite().tolist()
    [1, 0, 1, 0]
    """

    def __init__(self, edges: Edges, source: Hashable = None, sink: Hashable = None) -> None:
        self.edges = edges
        self.source = source
        self.sink = sink

    def _hull(self, pool: Pool) -> Hull:
        pool.limit(pool.size, 2000, "edges")
        edges, nodes = pool.edges(self.edges)
        pool.limit(len(nodes), 200, "nodes")
        sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
        for tail, head in edges:
            sorter.add(head, tail)
        try:
            rank = {node: i for i, node in enumerate(sorter.static_order())}
        except graphlib.CycleError as error:
            cycle = " -> ".join(repr(nodes[node]) for node in error.args[1])
            raise ValueError(
                f"Paths needs a graph without cycles, but has {cycle}. Remove one of those edges."
            ) from None
        source = _end("source", self.source, nodes, {head for _, head in edges})
        sink = _end("sink", self.sink, nodes, {tail for tail, _ in edges})
        ordered = sorted(((k, *edge) for k, edge in enumerate(edges)), key=lambda e: rank[e[1]])
        hull = FlowHull(ordered, len(nodes), source, sink)
        if sink not in hull.arrivals(np.zeros(pool.size)):
            raise ValueError(
                f"Paths has no path from {nodes[source]!r} to {nodes[sink]!r}. Add an edge, or "
                "choose another source or sink."
            )
        return hull


def _end(name: str, given: Hashable, nodes: list[Any], inner: set[int]) -> int:
    """Find the source or the sink."""
    if given is not None:
        if given not in nodes:
            raise ValueError(f"{name} must be one of the nodes {brief(nodes)}; got {given!r}.")
        return nodes.index(given)
    ends = [node for node in range(len(nodes)) if node not in inner]
    if len(ends) > 1:
        raise ValueError(
            f"The {name} of Paths could be any of {brief(nodes[end] for end in ends)}. Join them "
            f"into one node, or name one with {name}=."
        )
    return ends[0]


class FlowHull(EqualityHull):
    """The unit flows. `edges` holds (expert, tail, head), with the tails in topological order."""

    def __init__(
        self, edges: list[tuple[int, int, int]], n_nodes: int, source: int, sink: int
    ) -> None:
        self.edges, self.source, self.sink = edges, source, sink
        outflow, supply = np.zeros((n_nodes, len(edges))), np.zeros(n_nodes)
        for k, tail, head in edges:
            outflow[tail, k], outflow[head, k] = 1.0, -1.0
        supply[source], supply[sink] = 1.0, -1.0
        super().__init__(outflow, supply)

    def arrivals(self, losses: Floats) -> dict[int, tuple[int, int]]:
        """Return the last edge, and its tail, of a shortest path to each node that has one."""
        cost = unit_scale(losses).tolist()
        distance = {self.source: 0.0}
        last = {}
        for k, tail, head in self.edges:
            if tail in distance and distance[tail] + cost[k] < distance.get(head, np.inf):
                distance[head], last[head] = distance[tail] + cost[k], (k, tail)
        return last

    def best(self, losses: Floats) -> Concepts:
        concept = np.zeros(self.size, dtype=np.int8)
        last = self.arrivals(losses)
        node = self.sink
        while node != self.source:
            k, node = last[node]
            concept[k] = 1
        return concept
