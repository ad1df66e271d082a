"""From a candidate's scale to its arms, by online quantile regression on the row's traits.

An arm is scale·(e^θ − 1), where θ is its start plus slopes·traits, and at least zero. The start is
where normal errors would put it.
"""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import after
from sqensemble.mixing._constants._intervals import (
    LARGEST_EXPONENT,
    LEAST_RATE,
    PULL,
    RATE_DECAY,
    SLOW_START,
)
from sqensemble.mixing._noise import NORMAL_SD
from sqensemble.mixing.intervals._state import (
    N_OWN,
    N_SIDES,
    N_TRAITS,
    UPPER,
    Plan,
    State,
    Ticket,
    arm_number,
)


@step
def beyond_point(error: float, side: int) -> float:
    """Return how far the outcome lay on one side of the point. It is negative on the other."""
    return error if side == UPPER else -error


@step
def pull(is_miss: bool, allowed: float) -> float:
    """Return minus the slope of the pinball loss in an arm."""
    return 1 - allowed if is_miss else -allowed


@step
def _slopes_of(state: State, arm: int, candidate: int) -> Floats:
    return after(state.slopes, (arm * N_OWN + candidate) * N_TRAITS)


@step
def own_arm(state: State, ticket: Ticket, score: float, arm: int, candidate: int) -> float:
    """Return an arm of one of our own candidates."""
    slopes, shift = _slopes_of(state, arm, candidate), 0.0
    for j in range(N_TRAITS):
        shift += slopes[j] * ticket.traits[j]
    in_scales = (1 + score * NORMAL_SD) * math.exp(min(shift, LARGEST_EXPONENT)) - 1
    return ticket.scales[candidate] * max(in_scales, 0.0)


@step
def learn_slopes(
    plan: Plan, state: State, ticket: Ticket, error: float, share: float, room: Floats
) -> None:
    """Move each arm's slopes down its pinball loss, starting from where they are at present."""
    steps = room
    for j in range(N_TRAITS):
        trait = ticket.traits[j]
        steps[j] = 0.0
        if trait != 0:
            state.exposures[j] += share * trait * trait
            rate = max((state.exposures[j] + SLOW_START) ** -RATE_DECAY, LEAST_RATE)
            steps[j] = share * PULL * rate * trait

    for i in range(plan.sizes.n_intervals):
        tail, score = plan.intervals[i].tail, plan.intervals[i].score
        deviation = math.sqrt(tail * (1 - tail))
        for side in range(N_SIDES):
            arm = arm_number(i, side)
            for candidate in range(N_OWN):
                length = own_arm(state, ticket, score, arm, candidate)
                is_miss = beyond_point(error, side) > length
                if is_miss or length > 0:  # an arm cannot shrink past the point
                    slopes = _slopes_of(state, arm, candidate)
                    push = pull(is_miss, tail) / deviation
                    for j in range(N_TRAITS):
                        slopes[j] += push * steps[j]
