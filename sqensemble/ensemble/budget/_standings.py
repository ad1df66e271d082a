"""How well each member has done of late, compared with the ensemble on the rows that it ran."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sqensemble._support._arrays import with_experts
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved
from sqensemble.mixing._constants._budget import (
    HEAVIEST_STINT,
    LARGEST_EXCESS,
    RESTING_MEMORY,
    RUNNING_MEMORY,
    USUAL_LOSS_MEMORY,
)

_TINY = 1e-300  # the unit of loss while the ensemble has made no error
_HOPELESS = 1e12  # the excess of a failure


class Evidence(NamedTuple):
    """What a stint showed. The arrays have an entry per member, and zeros for one not scored.

    Each row counts by its share of the stint's sample weights.
    """

    share: Floats  # of the stint in which the member was scored
    loss: Floats  # the member's in those rows, and inf if it failed
    ensemble_loss: Floats  # in the same rows
    stint_loss: float  # the ensemble's in all rows


class Standings(Saved, tag="standings"):
    """A recent relative loss per member: the mean of e / (|e| + 2) over the stints that it ran.

    Here e is the member's loss minus the ensemble's, in units of the ensemble's usual loss. So the
    relative loss lies in [−1, 1], and below zero for a member that improves on the ensemble.
    Members that ran in easy and in hard times can be compared by it. A stint weighs |e| + 2, up to
    a limit, so that rare large errors count in full. A resting member keeps its relative loss, but
    the weight of it fades, so that its next stint counts for more.
    """

    def __init__(self, n_members: int) -> None:
        self.relative_loss = np.zeros(n_members)
        self.weight = np.zeros(n_members)  # of the stints so far
        self.is_scored = np.zeros(n_members, dtype=bool)
        self.usual_loss = 0.0  # of the ensemble in a stint
        self.n_stints = 0

    def after(self, evidence: Evidence, ages: Integers) -> Self:
        """Return the standings after a stint. `ages` are the stints that each member has run."""
        new = copy.copy(self)
        scored = np.flatnonzero(evidence.share)
        if not len(scored):
            return new
        new.n_stints += 1
        # The first stints, in which everybody is untrained, are soon forgotten.
        rate = max(1.0 - USUAL_LOSS_MEMORY, 2.0 / (new.n_stints + 1))
        new.usual_loss += rate * (abs(evidence.stint_loss) - self.usual_loss)
        unit = max(new.usual_loss, abs(evidence.stint_loss) / HEAVIEST_STINT, _TINY)

        share, theirs = evidence.share[scored], evidence.loss[scored]
        ours = evidence.ensemble_loss[scored]
        # If the ensemble beats them all, as after a correction, the best of them is the measure.
        least_excess = ((theirs - ours) / share).min()
        if 0 < least_excess < np.inf:
            ours = ours + least_excess * share
        excess = np.minimum(theirs - ours, _HOPELESS * unit) / unit
        relative_loss = excess / (np.abs(excess) + 2 * share)
        largest = LARGEST_EXCESS * np.maximum(np.abs(ours) / unit, share)
        weight = np.minimum(np.abs(excess), largest) + 2 * share

        new.weight = RESTING_MEMORY * self.weight
        # A young member is no longer what it was, so its earlier stints count for little.
        still_true = (1.0 - 1.0 / np.maximum(ages[scored], 1)) ** 2
        new.weight[scored] = RUNNING_MEMORY * still_true * self.weight[scored]
        total = new.weight[scored] * self.relative_loss[scored] + weight * relative_loss
        new.weight[scored] += weight
        new.relative_loss = self.relative_loss.copy()
        new.relative_loss[scored] = total / new.weight[scored]
        new.is_scored = self.is_scored | (evidence.share > 0)
        return new

    def resized(self, kept: Sequence[int]) -> Self:
        """Return the standings of a changed pool."""
        new = copy.copy(self)
        new.relative_loss = with_experts(self.relative_loss, kept, 0.0)
        new.weight = with_experts(self.weight, kept, 0.0)
        new.is_scored = with_experts(self.is_scored, kept, False)
        return new
