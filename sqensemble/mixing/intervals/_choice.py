"""Squint's choice among the candidates, on each side of the point."""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct
from sqensemble.mixing._constants._intervals import (
    CHOICE_MEMORY,
    HEAD_START,
    INFORMED_HEAD_START,
    LARGEST_RATIO,
    LEAST_UNIT,
    NEGLIGIBLE,
)
from sqensemble.mixing.intervals._arms import beyond_point, pull
from sqensemble.mixing.intervals._row import clipped
from sqensemble.mixing.intervals._state import EARLIER, N_SIDES, Plan, State, Ticket, arm_number
from sqensemble.rules._evidence import evidence


@step
def weigh(sizes: Struct, state: State, row: Struct, side: int, weights: Floats) -> None:
    """Write the candidates' weights: the prior times the evidence, normalized."""
    n, highest = sizes.n_candidates, -math.inf
    head_start = INFORMED_HEAD_START if row.is_informed else HEAD_START
    for k in range(n):
        choice = state.choices[side * n + k]
        exponent, factor = evidence(choice.regret, choice.variance)
        prior = head_start / state.usual.count if k == EARLIER else 1.0
        weights[k] = exponent + math.log(prior * factor)
        highest = max(highest, weights[k])
    total = 0.0
    for k in range(n):
        weights[k] = math.exp(weights[k] - highest)
        total += weights[k]
    kept = 0.0
    for k in range(n):
        weights[k] = max(weights[k] / total - NEGLIGIBLE, 0.0)
        kept += weights[k]
    for k in range(n):
        weights[k] /= kept


@step
def score_candidates(plan: Plan, state: State, ticket: Ticket, error: float, share: float) -> None:
    """Add each candidate's regret, by the slope of the pinball loss at the issued mixture.

    The slope lets Squint compete with every fixed mixture, and is no larger for a wild outcome.
    """
    n, n_intervals = plan.sizes.n_candidates, plan.sizes.n_intervals
    scale, unit = max(state.recent.scale, LEAST_UNIT * state.usual.error), 0.0
    for i in range(n_intervals):
        tail = plan.intervals[i].tail
        unit += scale * math.sqrt(tail * (1 - tail))
    if unit == 0:
        return
    kept = 1 - share / CHOICE_MEMORY
    for side in range(N_SIDES):
        for k in range(n):
            regret = 0.0
            for i in range(n_intervals):
                arm = arm_number(i, side)
                is_miss = beyond_point(error, side) > ticket.mixed[arm]
                longer = ticket.proposed[arm * n + k] - ticket.mixed[arm]
                regret += pull(is_miss, plan.intervals[i].tail) * longer
            regret = clipped(regret, LARGEST_RATIO * unit) / unit
            choice = state.choices[side * n + k]
            choice.regret = kept * choice.regret + share * regret
            choice.variance = kept * choice.variance + share * regret * regret
