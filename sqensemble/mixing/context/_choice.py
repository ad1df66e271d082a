"""Squint's choice, in each context, between the overall answer and the context's own."""

import math
from typing import Any, NamedTuple

from sqensemble._support._compile import Floats, Integers, kernel, step
from sqensemble._support._views import Struct, after, fields, row_of, take, take_one, width
from sqensemble.mixing._choice import Choice, learn_choice
from sqensemble.mixing._constants._context import (
    CONTEXT_CAUTION,
    CONTEXT_LARGEST_REGRET,
    CONTEXT_UNIT_MEMORY,
)
from sqensemble.mixing._losses import slope
from sqensemble.mixing._schedule import ISSUE, Schedule

OVERALL, OWN = 0, 1

SEEN = fields(n_outcomes=float, usual_loss=float)


class State(NamedTuple):
    seen: Struct
    choice: Choice


STATE_SIZE = width(SEEN) + 2 * width(Choice)


class Ticket(NamedTuple):
    """What the two candidates said, and the answer, for each output."""

    overall: Floats
    own: Floats
    answer: Floats


@step
def state_of(flat: Floats) -> State:
    seen, rest = take_one(SEEN, flat)
    choice, _ = take(Choice, rest, 2)
    return State(seen, choice)


@step
def credibility(n_outcomes: Any) -> Any:
    """Return how far a context's own answer counts after so many outcomes."""
    return n_outcomes / (n_outcomes + CONTEXT_CAUTION)


@kernel
def run_choice(
    kind: int,
    parameters: Floats,
    cells: Floats,
    state_start: int,
    tickets: Floats,
    ticket_start: int,
    schedule: Schedule,
    cell_of_round: Integers,
    n_shared_outcomes: float,
    own: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    room: Floats,
) -> None:
    """Revise the `predictions` towards the contexts' `own`, and learn how far to do so.

    `cells` has a row per series and context. The loss has one parameter, or one per output.
    `n_shared_outcomes` counts those of all series, if the context's combiner has learned from them.
    """
    n_outputs = predictions.shape[1]
    losses, spare = take(float, row_of(room, 0), 2)
    for i in range(len(schedule)):
        action, t = schedule[i, 0], schedule[i, 1]
        seen, choice = state_of(after(row_of(cells, cell_of_round[t]), state_start))
        ticket, _ = take(Ticket, after(row_of(tickets, t), ticket_start), n_outputs)
        if action == ISSUE:
            trust = credibility(max(seen.n_outcomes, n_shared_outcomes))
            for d in range(n_outputs):
                departure = own[t, d] - predictions[t, d]
                departure = 0.0 if math.isnan(departure) else trust * departure
                ticket.overall[d] = predictions[t, d]
                ticket.own[d] = predictions[t, d] + departure
                predictions[t, d] += choice.weight[OWN] * departure
                ticket.answer[d] = predictions[t, d]
            continue

        weight = weights[t] if len(weights) else 1.0
        if not weight > 0 or math.isnan(outcomes[t, 0]):
            continue
        # The loss is linearized at the answer, so that a mixture of the two can beat both.
        gain, loss, n_given = 0.0, 0.0, 0
        for d in range(n_outputs):
            if not math.isnan(ticket.answer[d]):
                y = outcomes[t, min(d, outcomes.shape[1] - 1)]  # a curve has one outcome
                parameter = parameters[min(d, len(parameters) - 1)]
                gradient = weight * slope(kind, parameter, y, ticket.answer[d], n_outputs)
                gain += gradient * (ticket.overall[d] - ticket.own[d])
                loss += abs(gradient * (ticket.answer[d] - y))
                n_given += 1
        if n_given and math.isfinite(gain + loss):
            seen.n_outcomes += 1
            seen.usual_loss += (loss - seen.usual_loss) / min(seen.n_outcomes, CONTEXT_UNIT_MEMORY)
            if seen.usual_loss > 0:
                losses[OVERALL], losses[OWN] = gain / seen.usual_loss, 0.0
                learn_choice(choice, 2, losses, CONTEXT_LARGEST_REGRET, 1.0, spare)
