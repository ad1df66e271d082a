"""Snapshots of a mixture, one from each block of `stride` rounds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, step
from sqensemble._support._saving import Saved
from sqensemble.mixing._board import Board, Places
from sqensemble.mixing._state import ENSEMBLE_LOSS, LAST_DATE, OWN_LOSS, State
from sqensemble.rules._bank import PRIOR, REGRET, SCALED_VARIANCE, VARIANCE, Bank

CAPACITY = 512  # a thinned history has between half this many snapshots and this many

# A snapshot's columns. For classes, the forecasts are the probabilities of the true class.
# LEADER and TOP each start what a bound needs: `_CERTIFIED` planes, then the learner's totals.
# From EXPERTS on come a weight for each expert, then a cumulative regret for each, and then, under
# Component iProd, a usage for each.
DATE, OUTCOME, PREDICTION, LOW, HIGH, LEADER = range(6)
CERTIFIED = (PRIOR, REGRET, VARIANCE, SCALED_VARIANCE)
TOP = LEADER + len(CERTIFIED) + 3
EXPERTS = TOP + len(CERTIFIED) + 3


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
def record(state: State, board: Board, places: Places, y: Floats, output: int, row: Floats) -> None:
    n = state.ledger.shape[1]
    table = state.mixtures.table
    low, high, leader = math.inf, -math.inf, -1
    for k in range(n):
        row[EXPERTS + k] = board.played[k]
        row[EXPERTS + n + k] = state.ledger[ENSEMBLE_LOSS, k] - state.ledger[OWN_LOSS, k]
        if board.confidence[k] > 0:
            low, high = min(low, board.values[output, k]), max(high, board.values[output, k])
        if table[PRIOR, 0, k] > 0 and (
            leader < 0 or table[REGRET, 0, k] > table[REGRET, 0, leader]
        ):
            leader = k
    row[DATE], row[OUTCOME], row[LOW], row[HIGH] = state.tally[LAST_DATE], y[output], low, high
    row[PREDICTION] = board.values[output, places.prediction]
    _certify(state.mixtures, leader, row[LEADER:])
    if len(state.top.spec):
        _certify(state.top, 0, row[TOP:])


@step
def _certify(bank: Bank, k: int, row: Floats) -> None:
    for i in range(len(CERTIFIED)):
        row[i] = bank.table[CERTIFIED[i], 0, k]
    for i in range(3):
        row[len(CERTIFIED) + i] = bank.totals[0, i]


def rounds_kept(n_rounds: int, stride: int) -> NDArray[np.int64]:
    rounds = sampled(np.arange(-(-n_rounds // stride), dtype=np.int64), stride)
    return rounds[rounds < n_rounds]


class History(Saved, tag="history"):
    """The buffer of snapshots. It is replaced, never rewritten, so a rollback can return to it."""

    def __init__(self, rows: Floats, stride: int, bounded: bool) -> None:
        self.rows = rows  # row i is of round sampled(i, stride); a stride of zero keeps nothing
        self.stride = stride
        self.bounded = bounded

    @classmethod
    def new(cls, mode: str | None, n_experts: int, has_usage: bool) -> "History":
        rows = np.zeros((0, EXPERTS + (2 + has_usage) * n_experts))
        return cls(rows, int(mode is not None), mode != "full")

    def keeps(self, n_rounds: int) -> bool:
        """Tell whether the round after this many gets a snapshot."""
        return self.stride > 0 and sampled(n_rounds // self.stride, self.stride) == n_rounds

    def used(self, n_rounds: int) -> Floats:
        return self.rows[: len(rounds_kept(n_rounds, self.stride))] if self.stride else self.rows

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
        return History(rows, stride, self.bounded)

    def resized(self, n_experts: int, kept: Any) -> "History":
        """Follow a change of the pool; see `rules._bank.resized`."""
        parts = [
            np.where(np.less(kept, 0), 0.0, self.rows[:, start : start + n_experts][:, kept])
            for start in range(EXPERTS, self.rows.shape[1], n_experts)
        ]
        rows = np.ascontiguousarray(np.hstack([self.rows[:, :EXPERTS], *parts]))
        return History(rows, self.stride, self.bounded)
