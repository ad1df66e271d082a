"""Scoring a stint: from what was said in each slot to sums and evidence for each member."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, Integers
from sqensemble.ensemble._scores import N_PEERS, Scorekeeper, Sums
from sqensemble.ensemble._stages import Stages
from sqensemble.ensemble.budget._policy import NOBODY
from sqensemble.ensemble.budget._standings import Evidence
from sqensemble.mixing._constants._budget import STEP_TO_MEMBER
from sqensemble.mixing._rounds import Rounds
from sqensemble.tables.long._curve import Curve


class Settled(NamedTuple):
    """Some settled rounds of a stint. All that is by member has a column per slot."""

    members: Integers  # (rounds, slots): who was asked when the round was issued
    answers: Floats  # (rounds, outputs, slots): what they said
    forecasts: Floats  # the same, but asleep for those that were left out of the mixture
    predictions: Floats
    outcomes: Floats
    weights: Floats
    limits: Floats  # beyond which an answer was a failure


def scored(stint: Sequence[Settled], stages: Stages, n_members: int) -> tuple[Floats, Evidence]:
    """Return the sums of the members and their peers, and the evidence for the policy.

    The peers are the ensemble, and the average and the median of all who ran.
    """
    scorekeeper = Scorekeeper(len(stages.names), stages.loss, Curve(), stages.is_classes)
    own, halfway = np.zeros((2, len(Sums._fields), n_members + N_PEERS))
    for _, alike in itertools.groupby(stint, lambda settled: settled.outcomes.shape[1]):
        settled = Settled._make(map(np.concatenate, zip(*alike, strict=True)))
        moved = _towards_answers(settled, scorekeeper.is_classes)
        own += _sums_by_member(settled, settled.answers, scorekeeper, n_members)
        halfway += _sums_by_member(settled, moved, scorekeeper, n_members)
    return own, _evidence(Sums(*own), Sums(*halfway), n_members)


def _towards_answers(settled: Settled, is_classes: bool) -> Floats:
    """Return what the ensemble would have said if it had moved a step towards each answer."""
    predictions = settled.predictions[:, :, None]
    start = predictions
    if not is_classes:
        # A prediction outside the range of the forecasts was corrected for a bias that they share.
        # The step is measured from the edge of that range, so that an answer is corrected too.
        usable = np.where(np.isfinite(settled.forecasts), settled.forecasts, np.nan)
        lowest = np.fmin.reduce(usable, axis=2, keepdims=True)
        highest = np.fmax.reduce(usable, axis=2, keepdims=True)
        start = np.minimum(np.maximum(predictions, lowest), highest)
    return predictions + STEP_TO_MEMBER * (settled.answers - start)


def _sums_by_member(
    settled: Settled, forecasts: Floats, scorekeeper: Scorekeeper, n_members: int
) -> Floats:
    # Late outcomes may be of rounds from several stints. Each run of equal slots is a group.
    members = settled.members
    is_first = np.ones(len(members), dtype=bool)
    is_first[1:] = (members[1:] != members[:-1]).any(axis=1)
    groups, members = is_first.cumsum() - 1, members[is_first]
    rounds = Rounds(
        forecasts=forecasts,
        predictions=settled.predictions,
        outcomes=settled.outcomes,
        weights=settled.weights,
    )
    by_slot = scorekeeper.new_sums(len(members))
    scorekeeper.enter(by_slot, rounds, settled.limits, groups[:, None])

    n_sums = len(Sums._fields)
    by_member = np.zeros((n_sums, n_members + N_PEERS))
    for in_slots, sums in zip(members, by_slot[:, :n_sums], strict=True):
        slots = np.flatnonzero(in_slots != NOBODY)
        by_member[:, in_slots[slots]] += sums[:, slots]
        by_member[:, n_members:] += sums[:, -N_PEERS:]
    return by_member


def _evidence(own: Sums, halfway: Sums, n_members: int) -> Evidence:
    members, ensemble = slice(n_members), n_members
    mass, n_rounds = own.mass[ensemble], own.n_rounds[ensemble]
    if not n_rounds:  # nobody was ready
        nothing = np.zeros(n_members)
        return Evidence(nothing, nothing, nothing, 0.0)
    failures = own.failures[members]
    return Evidence(
        share=np.maximum(halfway.mass[members] / mass, np.minimum(failures / n_rounds, 1.0)),
        loss=np.where(failures > 0, np.inf, halfway.loss[members] / mass),
        ensemble_loss=halfway.ensemble_loss[members] / mass,
        stint_loss=float(own.loss[ensemble] / mass),
    )
