"""The hull of the subsets that take a limited number of experts from each of some groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._checks import as_floats, check_count
from sqensemble._support._compile import Floats
from sqensemble._support._crossing import invoke
from sqensemble._support._views import take_one, width
from sqensemble.concepts._hull import SLACK, Concepts, Hull
from sqensemble.concepts._shift import COUNTS, GROUP, best_of_groups, groups_of, shift_groups

_ONE = 2**40  # usages are cut in whole multiples of 1/_ONE, so no rounding can break a limit
_MOST_TO_LIST = 10_000


def check_limits(name: str, count: Any, available: int, where: str) -> tuple[int, int]:
    """Read a count, or a pair (least, most), of experts to choose among `available`."""
    pair = count if isinstance(count, tuple | list) else (count, count)
    if len(pair) != 2 or isinstance(count, range):
        raise ValueError(f"{name} must be a whole number or a pair (least, most); got {count!r}.")
    least, most = (check_count(name, value, 0) for value in pair)
    if least > most:
        raise ValueError(f"{name} must be in the order (least, most); got {count!r}.")
    if least > available:
        raise ValueError(
            f"{name} asks for {least} experts, but {where} has only {available}. "
            "Ask for fewer, or add experts."
        )
    return least, min(most, available)


class GroupHull(Hull):
    """The usages whose total in each group lies within that group's limits."""

    compiled = shift_groups, best_of_groups

    def __init__(self, groups: list[list[int]], limits: list[tuple[int, int]]) -> None:
        self.order = np.array([k for group in groups for k in group], dtype=np.int64)
        self.starts = np.cumsum([0, *map(len, groups)], dtype=np.int64)
        self.limits = np.array(limits, dtype=np.int64)
        self.groups = np.split(self.order, self.starts[1:-1])
        self.size = len(self.order)
        if not self.limits.any():
            raise ValueError("No expert can be chosen, since every count is 0. Ask for at least 1.")
        self.packed = np.zeros(width(COUNTS) + len(groups) * width(GROUP) + self.size)
        counts, _ = take_one(COUNTS, self.packed)
        counts.n_experts, counts.n_groups = self.size, len(groups)
        _, structs, members = groups_of(self.packed)
        structs["first"], structs["size"] = self.starts[:-1], np.diff(self.starts)
        structs["least"], structs["most"] = self.limits.T
        members["expert"] = self.order

    def best(self, losses: Floats) -> Concepts:
        concept, room = np.empty((2, self.size))
        invoke(best_of_groups, self.packed, as_floats("losses", losses), concept, room)
        return concept.astype(np.int8)

    def project(self, logits: Floats) -> None:
        rows = as_floats("logits", logits)
        invoke(shift_groups, self.packed, len(rows), rows, np.empty(2 * self.size))
        logits[:] = rows

    def contains(self, usage: Floats) -> bool:
        totals = np.add.reduceat(usage[self.order], self.starts[:-1])
        least, most = self.limits.T
        return bool(np.all((least - SLACK <= totals) & (totals <= most + SLACK)))

    def decompose(self, usage: Floats) -> tuple[Concepts, Floats]:
        if self.size > _MOST_TO_LIST:
            raise ValueError(
                f"A decomposition has about as many concepts as experts, so it takes at most "
                f"{_MOST_TO_LIST:,} experts; got {self.size:,}. Use sample(), which has no limit."
            )
        begins, lengths = self._intervals(usage)
        offsets = np.unique(np.append((begins + lengths) % _ONE, 0))
        concepts = np.empty((len(offsets), self.size), dtype=np.int8)
        for concept, offset in zip(concepts, offsets, strict=True):
            concept[:] = (offset - begins) % _ONE < lengths
        return concepts, np.diff(offsets, append=_ONE) / _ONE

    def sample(self, usage: Floats, rng: np.random.Generator) -> Concepts:
        begins, lengths = self._intervals(usage)
        return ((rng.integers(_ONE) - begins) % _ONE < lengths).astype(np.int8)

    def _intervals(self, usage: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Wind each group's usages end to end around a circle of length 1.

        A uniform point on the circle meets each expert with the probability of its usage, and
        meets as many experts as the group's total, rounded up or down: systematic sampling.
        """
        lengths = np.rint(usage * _ONE).astype(np.int64)
        begins = np.empty_like(lengths)
        for members, (least, most) in zip(self.groups, self.limits * _ONE, strict=True):
            own = lengths[members]
            error = min(max(own.sum(), least), most) - own.sum()
            if error:
                _spread_error(own, error)
            lengths[members] = own
            begins[members] = np.cumsum(own) - own
        return begins, lengths


def _spread_error(lengths: NDArray[np.int64], error: int) -> None:
    """Add a rounding error to the most undecided experts, so that usages of 0 and 1 stay exact."""
    for i in np.argsort(np.abs(lengths - _ONE // 2), kind="stable"):
        change = min(max(error, -lengths[i]), _ONE - lengths[i])
        lengths[i] += change
        error -= change
        if not error:
            return
