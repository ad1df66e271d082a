"""Who runs in the next stint: the carriers that Component iProd chooses, and some on trial."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._arrays import with_experts
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved
from sqensemble.concepts import Subsets
from sqensemble.concepts._base import ConceptClass
from sqensemble.ensemble.budget._standings import Evidence, Standings
from sqensemble.mixing._constants._budget import (
    CARRIERS_SHARE,
    CHOICE_HORIZON,
    CHOICE_MEMORY,
    EXPERIENCE_MEMORY,
    LARGEST_LOSS_IN_MIXTURE,
    LONGEST_RESTING_EVERY,
    OPTIMISM,
    SILENT_STINTS,
    YOUTH,
)
from sqensemble.rules.component_iprod._forgetful import ForgetfulLearner

NOBODY = -1  # in an empty slot, or in that of a member that has left the pool

_WORST = 1.0  # the largest relative loss
_NO_MEMBERS = np.empty(0, dtype=np.int64)


class Policy(Saved, tag="budget policy"):
    """Fills a number of slots with members, stint by stint. It never changes in place.

    The carriers are Component iProd's favourite concept: any members for most of the slots, or a
    concept of the user's class. The other slots try the rest. Members are known by position.

    Attributes
    ----------
    running
        The member in each slot.
    carriers
        Those of them that carry the prediction. The others are on trial.
    in_mixture
        For each slot, whether its forecast counts in the prediction.
    """

    running: Integers
    carriers: Integers
    in_mixture: NDArray[np.bool_]

    def __init__(
        self,
        names: Sequence[str],
        n_slots: int,
        concepts: ConceptClass | None,
        prior: Floats,
        seed: int,
    ) -> None:
        n_members = len(names)
        self.n_slots = n_slots
        self.standings = Standings(n_members)
        self.n_stints = 0
        self.stints_run = np.zeros(n_members, dtype=np.int64)
        self.last_stint = np.zeros(n_members, dtype=np.int64)  # counted from 1
        self.experience = np.zeros(n_members)  # the stints run, of which old ones fade
        self.is_barred = prior == 0  # from the mixture
        # The order of the first trials is a draw without replacement from the prior.
        with np.errstate(divide="ignore"):
            waits = np.random.default_rng(seed).exponential(size=n_members) / prior
        self.turn = np.argsort(np.argsort(waits))
        self.running = _NO_MEMBERS
        self._bind(names, concepts)
        self._start()

    def after(self, evidence: Evidence) -> Self:
        """Return the policy for the next stint, given the outcomes that came in during this one.

        If outcomes are late, the evidence is about members that ran in earlier stints.
        """
        new = copy.copy(self)
        new.n_stints += 1
        new.stints_run, new.last_stint = self.stints_run.copy(), self.last_stint.copy()
        new.stints_run[self.running] += 1
        new.last_stint[self.running] = new.n_stints
        new.experience = EXPERIENCE_MEMORY * self.experience
        new.experience[self.running] += 1.0
        new.standings = self.standings.after(evidence, new.stints_run)
        new.learner = self.learner.after(new._losses(), CHOICE_MEMORY)
        new._fill_slots()
        return new

    def resized(
        self, names: Sequence[str], kept: Sequence[int], concepts: ConceptClass | None
    ) -> Self:
        """Return the policy for a changed pool. A newcomer is tried at once."""
        new = copy.copy(self)
        new.standings = self.standings.resized(kept)
        new.stints_run = with_experts(self.stints_run, kept, 0)
        new.last_stint = with_experts(self.last_stint, kept, 0)
        new.experience = with_experts(self.experience, kept, 0.0)
        new.is_barred = with_experts(self.is_barred, kept, False)
        new.turn = np.argsort(np.argsort(with_experts(self.turn, kept, -1)))
        new.running = new_positions(kept, len(self.turn))[self.running]
        new._bind(names, concepts)
        new._start()
        return new

    def in_order(self) -> Integers:
        """Return all members: the carriers, and then the others as they are first tried."""
        turn = self.turn.copy()
        turn[self.carriers] -= len(turn)
        return np.argsort(turn)

    def preferring(self, order: Integers) -> Self:
        """Return the policy with another order among the members that have not been scored."""
        new = copy.copy(self)
        new.turn, new.running = np.argsort(order), _NO_MEMBERS
        new._start()
        return new

    def substitutes(self) -> Iterator[Self]:
        """Yield other ways to fill the slots of the first stint, until all members have had one."""
        order, step = self.in_order(), self.n_slots - len(self.carriers)
        for first in range(step, len(order), step):
            yield self.preferring(np.roll(order, -first))

    def without_trials(self) -> Self:
        """Return the policy with only the carriers running in this stint."""
        new = copy.copy(self)
        if len(self.carriers):
            new.running, new.in_mixture = self.carriers, ~self.is_barred[self.carriers]
        return new

    def _bind(self, names: Sequence[str], concepts: ConceptClass | None) -> None:
        self.has_structure = concepts is not None
        if concepts is None:
            concepts = Subsets(min(int(CARRIERS_SHARE * self.n_slots), len(names)))
        _check_room(concepts, names, self.n_slots)
        self.learner = ForgetfulLearner(concepts, CHOICE_HORIZON, _WORST, len(names), None, names)

    def _start(self) -> None:
        """Fill the slots by the standings and the turns alone."""
        self.learner = self.learner.after(self._losses(), memory=0.0)
        self._fill_slots()

    def _losses(self) -> Floats:
        """Return what Component iProd charges. A member that was never scored must not carry.

        Some have to at the start. They are then the ones that have run, and the first in turn.
        """
        unproven = _WORST - 0.1 / (2.0 + self.turn)
        unproven[self.stints_run > 0] -= 0.1
        losses = np.where(self.standings.is_scored, self.standings.relative_loss, unproven)
        losses[self.is_barred] = _WORST
        return losses

    def _fill_slots(self) -> None:
        """Choose who runs. A member that goes on running keeps its slot."""
        self.carriers = np.flatnonzero(self.learner.favourite())
        chosen = [*self.carriers.tolist(), *self._to_try().tolist()]
        before = self.running.tolist()
        entering = [k for k in chosen if k not in before]
        slots = []
        for k in before:
            if k in chosen:
                slots.append(k)
            elif entering:
                slots.append(entering.pop(0))
        self.running = np.array(slots + entering)
        self.in_mixture = (self._trusted() & ~self.is_barred)[self.running]

    def _trusted(self) -> NDArray[np.bool_]:
        """Mark the members whose forecasts count in the prediction if they run."""
        is_carrier = np.zeros(len(self.turn), dtype=bool)
        is_carrier[self.carriers] = True
        if self.has_structure:
            return is_carrier
        if self.n_stints == 0:  # the carriers are as young as the others
            return np.ones(len(self.turn), dtype=bool)
        is_scored = self.standings.is_scored
        if not is_scored[self.carriers].any():
            return is_carrier
        return is_scored & (is_carrier | (self.standings.relative_loss < LARGEST_LOSS_IN_MIXTURE))

    def _to_try(self) -> Integers:
        """Return the members for the slots that the carriers leave."""
        is_scored, age = self.standings.is_scored, self.stints_run
        is_mute = ~is_scored & (age >= SILENT_STINTS)
        relative_loss = np.where(is_mute, _WORST, self.standings.relative_loss)
        maturity = age / (age + YOUTH)
        hope = maturity * relative_loss - OPTIMISM / np.sqrt(np.maximum(self.experience, 1e-12))

        # A lower rank goes first, and within a rank the better hope.
        rank = np.full(len(hope), 3)
        rank[age == 0] = 2
        # A model that cannot predict before it has learned needs a second stint to be scored.
        rank[~is_scored & (age == 1)] = 1
        if self.n_stints % LONGEST_RESTING_EVERY == 0:
            resting_since = self.last_stint * len(hope) + self.turn
            resting_since[self.carriers] = np.iinfo(np.int64).max
            rank[resting_since.argmin()] = 0
        rank[self.carriers] = 4
        n_tried = min(self.n_slots, len(hope)) - len(self.carriers)
        return np.lexsort((self.turn, hope, rank))[:n_tried]


def new_positions(kept: Sequence[int], n_before: int) -> Integers:
    """Return where each member is in a changed pool. A last entry takes NOBODY to NOBODY."""
    old, positions = np.array(kept), np.full(n_before + 1, NOBODY)
    positions[old[old >= 0]] = np.flatnonzero(old >= 0)
    return positions


def _check_room(concepts: ConceptClass, names: Sequence[str], n_slots: int) -> None:
    """Refuse a structure that could leave no slot in which to try the other members."""
    largest = int(concepts.bind(len(names), names).best(-np.ones(len(names))).sum())
    if largest >= n_slots and len(names) > n_slots:
        raise ValueError(
            f"budget={n_slots} is too small for {type(concepts).__name__}, which chooses up to "
            f"{largest} members, and one more slot is needed to try the others. Use a budget of "
            f"at least {largest + 1}, or a structure that chooses fewer."
        )
