"""So many experts from the whole pool, or from each group."""

from collections.abc import Collection, Mapping
from typing import Any

from sqensemble.concepts._base import ConceptClass, Pool, brief, listed
from sqensemble.concepts._groups import GroupHull, check_limits
from sqensemble.concepts._hull import Hull

Count = int | tuple[int, int]


class Subsets(ConceptClass):
    """Any `m` experts of the pool.

    Parameters
    ----------
    m : int or (int, int)
        How many to choose, or the least and the most, both included.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> learner = ComponentIProd(Subsets(2)).start(4)
    >>> _ = learner.run([[0.9, 0.1, 0.5, 0.2]] * 10)
    >>> learner.favourite().tolist()
    [0, 1, 0, 1]
    """

    def __init__(self, m: Count) -> None:
        self.m = m

    def _hull(self, pool: Pool) -> Hull:
        limits = check_limits("m of Subsets", self.m, pool.size, "the pool")
        return GroupHull([list(range(pool.size))], [limits])


class Quotas(ConceptClass):
    """So many experts from each group: by default, one from each family.

    Parameters
    ----------
    groups : dict
        Each group's name and its experts, by name or position. Every expert is in one group.
    counts : int, (int, int) or dict, default=1
        How many to choose from a group, or the least and the most. A dict gives this for each
        group by its name; a count of 0 leaves a group out.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> families = Quotas({"linear": ["ridge", "lasso"], "trees": ["forest", "boost"]})
    >>> learner = ComponentIProd(families).start(4, names=["ridge", "lasso", "forest", "boost"])
    >>> _ = learner.run([[0.1, 0.2, 0.9, 0.5]] * 10)
    >>> learner.favourite().tolist()
    [1, 0, 0, 1]
    """

    def __init__(
        self, groups: Mapping[Any, Collection[str | int]], counts: Count | Mapping[Any, Count] = 1
    ) -> None:
        self.groups = groups
        self.counts = counts

    def _hull(self, pool: Pool) -> Hull:
        if not isinstance(self.groups, Mapping):
            raise ValueError(
                "groups must be a dict from each group's name to its experts, such as "
                f"{{'trees': ['forest', 'boost']}}; got {self.groups!r}."
            )
        counts = self.counts
        if not isinstance(counts, Mapping):
            counts = dict.fromkeys(self.groups, counts)
        if set(counts) != set(self.groups):
            raise ValueError(
                f"counts must have an entry for each of the groups {brief(self.groups)}; "
                f"got {brief(counts)}."
            )
        groups, limits = [], []
        for name, experts in self.groups.items():
            group = sorted(map(pool.position, listed(f"Group {name!r}", experts)))
            limit = check_limits(f"The count of {name!r}", counts[name], len(group), "that group")
            if group:
                groups.append(group)
                limits.append(limit)
        pool.cover([k for group in groups for k in group], "group")
        return GroupHull(groups, limits)
