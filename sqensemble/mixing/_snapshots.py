"""Snapshots of a stream for the plots, one from each block of `stride` rounds.

The combiner writes a snapshot's weights, and the scorekeeper its prediction and regrets.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, step
from sqensemble._support._saving import Saved, fill
from sqensemble._support._views import Struct, fields, take, take_one, views_by_name, width
from sqensemble.rules._bounds import CERTIFICATE

CAPACITY = 512  # a thinned history has between half this many snapshots and this many

ROUND = fields(
    date=float,
    outcome=float,
    prediction=float,  # for classes, this and the next two are probabilities of the true class
    low=float,
    high=float,
    leader=CERTIFICATE,  # of the plain candidate, against the expert that it regrets most
    top=CERTIFICATE,  # of the last candidate, against the plain one
)


class Snapshot(NamedTuple):
    round: Struct
    weight: Floats  # per expert
    regret: Floats
    usage: Floats  # only under Component iProd


@step
def snapshot_of(n_experts: int, flat: Floats) -> Snapshot:
    noted, rest = take_one(ROUND, flat)
    weight, rest = take(float, rest, n_experts)
    regret, usage = take(float, rest, n_experts)
    return Snapshot(noted, weight, regret, usage)


@step
def _chosen_half(block: Any, size: int) -> Any:
    """Return 0 or 1 for a block of so many rounds, by a hash that follows no season."""
    residue = (block + size) % 65521
    return (residue * residue * 40503 % 65521) % 2


@step
def sampled(block: Any, stride: int) -> Any:
    """Return the round that stands for a block, or for each of an array of blocks.

    A fixed place in the block would lock onto a season, so a hash picks one half of the block, then
    one half of that, and so on. A sample at twice the stride is therefore part of this one.
    """
    while stride > 1:
        block = 2 * block + _chosen_half(block, stride)
        stride //= 2
    return block


@step
def snapshot_row(n_rounds: int, stride: int) -> int:
    """Return the row of the history for the round that follows so many, or −1 if it has none.

    This retraces `sampled` from its last choice, at which half of all rounds already drop out.
    """
    if stride == 0:
        return -1
    block, size = n_rounds, 1
    while size < stride:
        half = block % 2
        block //= 2
        size *= 2
        if half != _chosen_half(block, size):
            return -1
    return block


@step
def shown_output(is_classes: int, n_outputs: int, y: Floats) -> int:
    """Return the output that the plots show: the true class, or else the first."""
    if is_classes:
        for d in range(n_outputs):
            if y[d]:
                return d
    return 0


def rounds_kept(n_rounds: int, stride: int) -> NDArray[np.int64]:
    rounds = sampled(np.arange(-(-n_rounds // stride), dtype=np.int64), stride)
    return rounds[rounds < n_rounds]


def with_room(
    rows: Floats, stride: int, n_rounds: int, total: int, capacity: int | None
) -> tuple[Floats, int]:
    """Return a new buffer and its stride, for a sample of `n_rounds` that will grow to `total`."""
    new_stride = stride
    while capacity is not None and total > capacity * new_stride:
        new_stride *= 2
    size = max(-(-total // new_stride), 2 * len(rows))
    if capacity is not None:
        size = min(size, capacity)
    new_rows = np.zeros((size, rows.shape[1]))
    kept = rows[rounds_kept(n_rounds, new_stride) // stride]
    new_rows[: len(kept)] = kept
    return new_rows, new_stride


class History(Saved, tag="history"):
    """The buffer of snapshots. It is replaced, never rewritten, so a rollback can return to it."""

    def __init__(self, rows: Floats, stride: int, bounded: bool, n_experts: int) -> None:
        self.rows = rows  # row i is of round sampled(i, stride); a stride of zero keeps nothing
        self.stride = stride
        self.bounded = bounded
        self.n_experts = n_experts

    def __getstate__(self) -> dict[str, Any]:
        snapshots = {name: view.copy() for name, view in self._named().items()}
        return {"stride": self.stride, "bounded": self.bounded, "snapshots": snapshots}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        snapshots = saved["snapshots"]
        n_rows, n_experts = snapshots["weight"].shape
        rows = np.zeros((n_rows, width(ROUND) + 2 * n_experts + snapshots["usage"].shape[1]))
        History.__init__(self, rows, saved["stride"], saved["bounded"], n_experts)
        fill(self._named(), snapshots)

    def _named(self) -> dict[str, Floats]:
        return views_by_name(**snapshot_of(self.n_experts, self.rows)._asdict())

    @classmethod
    def new(cls, mode: str | None, n_experts: int, has_usage: bool) -> "History":
        n_planes = 3 if has_usage else 2
        rows = np.zeros((0, width(ROUND) + n_planes * n_experts))
        stride = 0 if mode is None else 1
        return cls(rows, stride, mode != "full", n_experts)

    def used(self, n_rounds: int) -> "History":
        """Return the history without its spare room."""
        rows = self.rows[: len(rounds_kept(n_rounds, self.stride))] if self.stride else self.rows
        return History(rows, self.stride, self.bounded, self.n_experts)

    def reserved(self, n_rounds: int, more: int) -> "History":
        """Return a history with room for more rounds."""
        total = n_rounds + more
        if total <= len(self.rows) * self.stride or not self.stride:
            return self
        capacity = CAPACITY if self.bounded else None
        rows, stride = with_room(self.rows, self.stride, n_rounds, total, capacity)
        return History(rows, stride, self.bounded, self.n_experts)

    def resized(self, kept: Any) -> "History":
        """Follow a change of the pool; see `PoolChange`."""
        _, *planes = snapshot_of(self.n_experts, self.rows)
        parts = [np.where(np.less(kept, 0), 0.0, part[:, kept]) for part in planes if part.shape[1]]
        rows = np.ascontiguousarray(np.hstack([self.rows[:, : width(ROUND)], *parts]))
        return History(rows, self.stride, self.bounded, len(kept))
