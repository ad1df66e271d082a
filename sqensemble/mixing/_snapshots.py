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
    top=CERTIFICATE,  # of the top, against the plain candidate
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
def sampled(block: Any, stride: int) -> Any:
    """Return the round that stands for a block, or for each of an array of blocks.

    A fixed place in the block would lock onto a season, so a hash picks one half of the block, then
    one half of that, and so on. A sample at twice the stride is therefore part of this one.
    """
    while stride > 1:
        residue = (block + stride) % 65521
        block, stride = 2 * block + (residue * residue * 40503 % 65521) % 2, stride // 2
    return block


@step
def snapshot_row(n_rounds: int, stride: int) -> int:
    """Return the row of the history for the round that follows so many, or −1 if it has none."""
    if stride > 0 and sampled(n_rounds // stride, stride) == n_rounds:
        return n_rounds // stride
    return -1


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
        rows = np.zeros((0, width(ROUND) + (2 + has_usage) * n_experts))
        return cls(rows, int(mode is not None), mode != "full", n_experts)

    def used(self, n_rounds: int) -> "History":
        """Return the history without its spare room."""
        rows = self.rows[: len(rounds_kept(n_rounds, self.stride))] if self.stride else self.rows
        return History(rows, self.stride, self.bounded, self.n_experts)

    def reserved(self, n_rounds: int, more: int) -> "History":
        """Return a history with room for more rounds."""
        total, stride = n_rounds + more, self.stride
        if total <= len(self.rows) * stride or not stride:
            return self
        while self.bounded and total > CAPACITY * stride:
            stride *= 2
        size = max(-(-total // stride), 2 * len(self.rows))
        rows = np.zeros((min(size, CAPACITY) if self.bounded else size, self.rows.shape[1]))
        kept = self.rows[rounds_kept(n_rounds, stride) // self.stride]
        rows[: len(kept)] = kept
        return History(rows, stride, self.bounded, self.n_experts)

    def resized(self, kept: Any) -> "History":
        """Follow a change of the pool; see `PoolChange`."""
        _, *planes = snapshot_of(self.n_experts, self.rows)
        parts = [np.where(np.less(kept, 0), 0.0, part[:, kept]) for part in planes if part.shape[1]]
        rows = np.ascontiguousarray(np.hstack([self.rows[:, : width(ROUND)], *parts]))
        return History(rows, self.stride, self.bounded, len(kept))
