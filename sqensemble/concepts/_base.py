"""The base of the concept classes, and how they refer to the experts of a pool."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sklearn.base import BaseEstimator

from sqensemble._support._checks import check_count
from sqensemble.concepts._hull import Hull


def listed(what: str, values: Any) -> list[Any]:
    """Return a collection as a list. An iterator is refused, since a class is bound many times."""
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
        raise ValueError(f"{what} must be a list; got {values!r}.")
    return list(values)


def brief(values: Iterable[Any]) -> str:
    """Show the first few of some values."""
    shown = [repr(value) for value in values]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")


class Pool:
    """Turns references to experts into positions, and words the errors of the class `owner`."""

    def __init__(self, owner: str, size: int, names: Sequence[str] | None) -> None:
        self.owner = owner
        self.size = check_count("n_experts", size)
        self.labels: Sequence[Any] = range(size) if names is None else listed("names", names)
        self._positions = {} if names is None else {name: k for k, name in enumerate(names)}
        if names is not None and not len(names) == len(self._positions) == size:
            raise ValueError(f"names must be {size} different names; got {brief(names)}.")

    def position(self, expert: Any) -> int:
        """Find an expert, given by name or by position."""
        if isinstance(expert, str) and expert in self._positions:
            return self._positions[expert]
        whole = isinstance(expert, numbers.Integral) and not isinstance(expert, bool)
        if whole and 0 <= expert < self.size:
            return int(expert)
        names = f"one of the names {brief(self.labels)}" if self._positions else ""
        raise ValueError(
            f"{self.owner} refers to {expert!r}, which is not in the pool. Use a position from 0 "
            f"to {self.size - 1}, or {names or 'give the experts names'}."
        )

    def cover(self, experts: Iterable[Any], place: str) -> list[int]:
        """Find experts that must make up the whole pool, each being in one `place`."""
        positions = [self.position(expert) for expert in experts]
        counts = Counter(positions)
        if repeated := [self.labels[k] for k, count in counts.items() if count > 1]:
            found = f"more than one for {brief(repeated)}. Keep one"
        elif missing := [self.labels[k] for k in range(self.size) if k not in counts]:
            found = f"none for {brief(missing)}. Add it, or take the expert out of the pool"
        else:
            return positions
        raise ValueError(f"{self.owner} needs one {place} for each expert, but has {found}.")

    def edges(self, edges: Any) -> tuple[list[tuple[int, int]], list[Any]]:
        """Return each expert's edge as a pair of node numbers, and the nodes in that numbering."""
        given = edges.items() if isinstance(edges, Mapping) else enumerate(listed("edges", edges))
        if not isinstance(edges, Mapping) and len(edges) != self.size:
            raise ValueError(
                f"{self.owner} has {len(edges)} edges for a pool of {self.size} experts. "
                "Give one edge for each expert."
            )
        items = list(given)
        positions = self.cover([expert for expert, _ in items], "edge")
        nodes: dict[Any, int] = {}
        pairs = [(0, 0)] * self.size
        for k, (expert, edge) in zip(positions, items, strict=True):
            try:
                tail, head = (nodes.setdefault(node, len(nodes)) for node in listed("", edge))
            except (TypeError, ValueError):
                raise ValueError(
                    f"The edge of expert {expert!r} must be a pair of nodes, such as ('a', 'b'); "
                    f"got {edge!r}."
                ) from None
            pairs[k] = tail, head
        return pairs, list(nodes)

    def limit(self, found: int, most: int, what: str) -> None:
        """Refuse a size at which a round would take too long."""
        if found > most:
            raise ValueError(
                f"{self.owner} takes at most {most:,} {what}; got {found:,}. Use a smaller "
                "structure, or Subsets or Quotas, which have no limit."
            )


class ConceptClass(BaseEstimator):
    """A description of the subsets that may be chosen. It holds only its arguments."""

    def bind(self, n_experts: int, names: Sequence[str] | None = None) -> Hull:
        """Check the structure against a pool. `ComponentIProd.start` calls this for you.

        Parameters
        ----------
        n_experts : int
            The size of the pool.
        names : list of str, optional
            The names by which the class may refer to the experts.

        Returns
        -------
        Hull
            The convex hull of the allowed subsets, in the form that the rule works with.

        Raises
        ------
        ValueError
            If the structure does not fit the pool, or allows no subset.
        """
        return self._hull(Pool(type(self).__name__, n_experts, names))

    def _hull(self, pool: Pool) -> Hull:
        raise NotImplementedError
