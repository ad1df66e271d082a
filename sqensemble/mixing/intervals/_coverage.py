"""Widening each interval until it holds as often as it should.

An interval's widening w moves by STEP·(missed − allowed) with each outcome, as in Angelopoulos,
Candès and Tibshirani (2023). docs/intervals.md proves the bound on misses that follows.
"""

import math

from sqensemble._support._compile import step
from sqensemble.mixing._constants._intervals import FLOOR, LEAST_ARM, LEAST_WIDENING, STEP
from sqensemble.mixing.intervals._arms import beyond_point, pull
from sqensemble.mixing.intervals._state import N_SIDES, RECENT, Plan, State, Ticket, arm_number


@step
def widened_arm(state: State, ticket: Ticket, interval: int, side: int) -> float:
    """Return mixed·e^w + LEAST_ARM·scale·max(e^w − 1, 0)."""
    factor = math.exp(state.widenings[interval])
    added = LEAST_ARM * ticket.scales[RECENT] * max(factor - 1, 0.0)
    return ticket.mixed[arm_number(interval, side)] * factor + added


@step
def lowest_end(state: State, ticket: Ticket) -> float:
    """Return the floor of the ends. There is none once an outcome or a forecast was negative."""
    if state.seen.least < 0 or ticket.row.least < 0:
        return -math.inf
    point = ticket.row.point
    return min(FLOOR * min(state.seen.least, point), point)


@step
def learn_coverage(plan: Plan, state: State, ticket: Ticket, error: float, share: float) -> None:
    """Count a miss by the present widening, so that a batch of outcomes cannot overshoot."""
    for i in range(plan.sizes.n_intervals):
        is_miss = False
        for side in range(N_SIDES):
            if beyond_point(error, side) > widened_arm(state, ticket, i, side):
                is_miss = True
        change = share * STEP * pull(is_miss, 2 * plan.intervals[i].tail)
        state.widenings[i] = max(state.widenings[i] + change, LEAST_WIDENING)
