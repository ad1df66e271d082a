"""Issuing and settling one output of one round, and the loop over a schedule."""

import math

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, Integers, kernel, step
from sqensemble._support._views import Struct, after, row_of
from sqensemble.mixing._constants._intervals import WIDEST_EARLIER, WIDEST_INFORMED
from sqensemble.mixing._noise import NORMAL_SD, first_scale, unsure
from sqensemble.mixing._schedule import ISSUE, Schedule
from sqensemble.mixing.intervals._arms import beyond_point, learn_slopes, own_arm
from sqensemble.mixing.intervals._choice import score_candidates, weigh
from sqensemble.mixing.intervals._coverage import learn_coverage, lowest_end, widened_arm
from sqensemble.mixing.intervals._row import learn_usual, note_traits, read_forecasts
from sqensemble.mixing.intervals._scales import learn_factor, learn_recent, note_scales
from sqensemble.mixing.intervals._state import (
    EARLIER,
    LOWER,
    N_OWN,
    N_SIDES,
    RECENT,
    UPPER,
    Plan,
    State,
    Ticket,
    arm_number,
    plan_of,
    state_of,
    ticket_of,
)


@step
def _end_number(sizes: Struct, interval: int, side: int) -> int:
    """Return the place of an end among those of a round, which go by rising level."""
    return sizes.n_intervals + interval if side == UPPER else sizes.n_intervals - 1 - interval


@step
def _earlier_arm(sizes: Struct, ticket: Ticket, ends: Floats, interval: int, side: int) -> float:
    """Return an arm of the earlier stage, or NaN if there is none that can be used."""
    if sizes.n_candidates == N_OWN:
        return math.nan
    end = ends[_end_number(sizes, interval, side)]
    if not abs(end) <= LARGEST:
        return math.nan
    return max(beyond_point(end - ticket.row.point, side), 0.0)


@step
def _guess(plan: Plan, state: State, ticket: Ticket, ends: Floats) -> None:
    """Before the first error, take the earlier stage's arms, or else those of normal errors."""
    scale = first_scale(state.recent, ticket.row.point, ticket.row.spread)
    for i in range(plan.sizes.n_intervals):
        score = plan.intervals[i].score
        for side in range(N_SIDES):
            length = _earlier_arm(plan.sizes, ticket, ends, i, side)
            if math.isnan(length):
                length = scale * score * NORMAL_SD * unsure(0.0, score)
            ticket.mixed[arm_number(i, side)] = length


@step
def _mix(plan: Plan, state: State, ticket: Ticket, ends: Floats, room: Floats) -> None:
    """Write the arms that the candidates propose, and their mixture."""
    n, weights = plan.sizes.n_candidates, room
    limit = WIDEST_INFORMED if ticket.row.is_informed else WIDEST_EARLIER
    for side in range(N_SIDES):
        weigh(plan.sizes, state, ticket.row, side, weights)
        for i in range(plan.sizes.n_intervals):
            arm, score = arm_number(i, side), plan.intervals[i].score
            proposed, widest = after(ticket.proposed, arm * n), 0.0
            for k in range(N_OWN):
                proposed[k] = own_arm(state, ticket, score, arm, k)
                proposed[k] *= unsure(state.usual.count, score)
                widest = max(widest, proposed[k], ticket.scales[k])
            if n > N_OWN:
                earlier = _earlier_arm(plan.sizes, ticket, ends, i, side)
                if math.isnan(earlier):
                    earlier = proposed[RECENT]
                proposed[EARLIER] = min(earlier, limit * widest)
            ticket.mixed[arm] = 0.0
            for k in range(n):
                ticket.mixed[arm] += weights[k] * proposed[k]


@step
def issue(plan: Plan, state: State, ticket: Ticket, ends: Floats, room: Floats) -> None:
    """Write the ends around the ticket's point. An interval holds the narrower ones."""
    sizes, point = plan.sizes, ticket.row.point
    note_traits(state.usual, ticket)
    note_scales(sizes, state, ticket)
    if ticket.scales[RECENT] > 0:
        _mix(plan, state, ticket, ends, room)
    else:
        _guess(plan, state, ticket, ends)

    floor, below, above = lowest_end(state, ticket), 0.0, 0.0
    for i in range(sizes.n_intervals):
        below = max(below, widened_arm(state, ticket, i, LOWER))
        above = max(above, widened_arm(state, ticket, i, UPPER))
        ends[_end_number(sizes, i, LOWER)] = max(point - below, floor)
        ends[_end_number(sizes, i, UPPER)] = point + above


@step
def _count_round(seen: Struct, row: Struct, outcome: float) -> float:
    """Return the share of an outcome that a round counts as: several horizons may aim at one."""
    seen.n_rounds += 1
    if outcome != seen.last:
        seen.n_outcomes += 1
    seen.last = outcome
    seen.longest = max(seen.longest, row.horizon)
    seen.least = min(seen.least, row.least if row.least < 0 else outcome, outcome)
    return max(seen.n_outcomes / seen.n_rounds, 1 / seen.longest)


@step
def settle(plan: Plan, state: State, ticket: Ticket, outcome: float, room: Floats) -> None:
    """Learn from the outcome of what the ticket describes."""
    row = ticket.row
    error, is_repeat = outcome - row.point, outcome == state.seen.last
    share = _count_round(state.seen, row, outcome)

    # Neither a first guess nor a row that all experts knew exactly says how wide arms should be.
    if ticket.scales[RECENT] > 0 and (error != 0 or row.spread > 0):
        learn_coverage(plan, state, ticket, error, share)
        score_candidates(plan, state, ticket, error, share)
        learn_slopes(plan, state, ticket, error, share, room)
        learn_factor(plan.sizes, state, ticket, error, share, room)
    if error != 0 or state.usual.count > 0:
        learn_usual(state.usual, row, error, share)
    learn_recent(state, row, error, share, is_repeat)


@step
def _has_experts_ends(forecast_ends: Floats, t: int) -> bool:
    """Say whether any expert gave a usable end of an interval in round t."""
    if len(forecast_ends) > 0:
        given = row_of(forecast_ends, t)
        for i in range(forecast_ends.shape[1] * forecast_ends.shape[2]):
            if abs(given[i]) <= LARGEST:
                return True
    return False


@kernel
def run_schedule(
    spec: Floats,
    states: Floats,
    tickets: Floats,
    schedule: Schedule,
    forecasts: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    series: Integers,
    horizons: Integers,
    contexts: Integers,
    forecast_ends: Floats,
    ends: Floats,
    workspace: Floats,
) -> None:
    """Issue and settle rounds. The arrays are the columns of `Rounds`, and some may be empty."""
    plan, room = plan_of(row_of(spec, 0)), row_of(workspace, 0)
    sizes, n_experts = plan.sizes, forecasts.shape[2]
    for event in range(len(schedule)):
        action, t = schedule[event, 0], schedule[event, 1]
        other_states = row_of(states, series[t] if len(series) > 0 else 0)
        other_tickets = row_of(tickets, t)
        for d in range(predictions.shape[1]):
            state, other_states = state_of(sizes, other_states)
            ticket, other_tickets = ticket_of(sizes, other_tickets)
            row = ticket.row
            if action == ISSUE:
                row.point = predictions[t, d]
                row.horizon = max(horizons[t], 1) if len(horizons) > 0 else 1
                if len(contexts) > 0 and sizes.n_contexts > 0:
                    row.context = contexts[t] % sizes.n_contexts
                row.is_informed = 1.0 if _has_experts_ends(forecast_ends, t) else 0.0
                own_ends = after(row_of(ends, t), d * ends.shape[2])
                if abs(row.point) <= LARGEST:
                    own_forecasts = after(row_of(forecasts, t), d * n_experts)
                    read_forecasts(n_experts, own_forecasts, room, ticket)
                    issue(plan, state, ticket, own_ends, room)
                else:
                    for e in range(ends.shape[2]):
                        own_ends[e] = row.point
            else:
                has_weight = len(weights) == 0 or weights[t] > 0
                # A ticket is blank if its round was issued before any interval was asked for.
                was_issued = row.factor > 0 and abs(row.point) <= LARGEST
                if has_weight and was_issued and abs(outcomes[t, d]) <= LARGEST:
                    settle(plan, state, ticket, outcomes[t, d], room)
