"""Rounds in which the guard doubts the leader, which is the expert with the best record.

The leader may have failed, or it may know something that the others do not. So the candidate
"trusting" wakes up in such a round, and the referee chooses between it and the guarded blender.
"""

import math

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._views import Struct, after
from sqensemble.mixing._constants._stream import CLEAR_LEAD, LEAD_CAUTION, LEAD_POWER, YOUNG
from sqensemble.mixing.stream._state import State
from sqensemble.mixing.stream._workspace import ALARMED, Workspace, worst_of
from sqensemble.rules._record import shortfall

_LEAST_CONFIDENCE = 1e-9  # in the blender, which never sleeps
_ZERO = math.ulp(0.0)  # stands for a forecast of zero in an alarm, where zero itself means none


@routine
def hear_dispute(state: State, workspace: Workspace, stamp: Struct) -> int:
    """Write the referee's confidences in its two candidates on the stamp. Return a status.

    "trusting" is awake as far as the leader is damped. The blender's confidence falls with the
    leader's lead, which is how many times more the best of those that the guard prefers has lost.
    """
    columns = workspace.columns
    leader, best = _best_record(state, columns.counted, 0.0)
    confidence = columns.confidence[leader]
    if confidence == 1:
        return 0
    _, rival = _best_record(state, columns.confidence, confidence)
    lead = rival / best if rival < math.inf else 1.0
    if columns.sane[leader] > 0:
        stamp.in_trusting = 1 - confidence
        stamp.in_blender = max((1 / lead) ** LEAD_POWER, _LEAST_CONFIDENCE)
        referee = state.learners.rules[state.options.referee]
        weights = after(state.learners.experts.weight, referee.first)
        for_blender, for_trusting = weights[0] * stamp.in_blender, weights[1] * stamp.in_trusting
        stamp.belief = for_trusting / (for_blender + for_trusting)

    is_set_aside = max(confidence, stamp.belief) < 0.5
    if is_set_aside and lead >= CLEAR_LEAD and state.tally.n_rounds >= YOUNG:
        forecast = worst_of(after(workspace.values, leader), workspace.n_outputs, workspace.width)
        workspace.alarms.overruled[leader] = forecast if forecast != 0 else _ZERO
        return ALARMED
    return 0


@step
def seat_referee(state: State, confidence: Floats, in_blender: float, in_trusting: float) -> None:
    """Write the referee's confidences into the columns of its two candidates."""
    first = state.candidates[state.options.referee].inputs
    confidence[first] = in_blender
    confidence[first + 1] = in_trusting


@step
def _best_record(state: State, trust: Floats, least: float) -> tuple[int, float]:
    """Return the best expert among those trusted more than `least`, and its shortfall.

    The records are those of the first candidate.
    """
    sums, tied = state.learners.losses, LEAD_CAUTION * state.learners.usual_loss[0]
    leader, best = -1, math.inf
    for k in range(state.options.n_experts):
        if trust[k] > least:
            own = shortfall(sums.own[k], sums.reference[k], tied)
            if leader < 0 or own < best:
                leader, best = k, own
    return leader, best
