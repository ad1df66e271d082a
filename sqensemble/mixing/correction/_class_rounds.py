"""Issuing and settling rounds of probabilities, in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, Integers, compact_kernel, routine, step
from sqensemble._support._views import Struct, after, row_of, take, take_one
from sqensemble.mixing._choice import CORRECTED, Choice, blend, learn_choice
from sqensemble.mixing._constants._correction import BRIER_FACTOR, LARGEST_REGRET, SCORING_FLOOR
from sqensemble.mixing._schedule import ISSUE
from sqensemble.mixing.correction._class_model import (
    N_SHARED,
    Row,
    find_gradient,
    new_row,
    read_inputs,
    recalibrate,
    row_size,
)
from sqensemble.mixing.correction._newton import covariance_size, newton_step
from sqensemble.mixing.correction._usable import SEEN, can_learn, count_round

MEAN = 2  # the third candidate: the members' mean under the prior
N_CANDIDATES = 3  # a ticket holds each one's probabilities, one candidate after the other


class State(NamedTuple):
    """What one series has learned."""

    seen: Struct
    choice: Choice
    coefficients: Floats
    covariance: Floats


@step
def state_of(flat: Floats, n_coefficients: int) -> State:
    """Name the parts of a state."""
    seen, rest = take_one(SEEN, flat)
    choice, rest = take(Choice, rest, N_CANDIDATES)
    coefficients, rest = take(float, rest, n_coefficients)
    covariance, _ = take(float, rest, covariance_size(n_coefficients))
    return State(seen, choice, coefficients, covariance)


@compact_kernel
def run_rounds(
    is_multilabel: bool,
    scores_by_log: bool,
    n_constants: int,
    priors: Floats,
    states: Floats,
    forecasts: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    series: Integers,
    tickets: Floats,
    schedule: Integers,
) -> None:
    """Follow a schedule. `priors` has one row, with the prior weight of each member."""
    _, n_outputs, n_experts = forecasts.shape
    n_coefficients = N_SHARED + n_experts + n_constants
    prior = row_of(priors, 0)
    cells = np.zeros((1, 2 * n_coefficients + N_CANDIDATES + row_size(n_outputs, n_experts)))
    gradient, rest = take(float, row_of(cells, 0), n_coefficients)
    room, rest = take(float, rest, n_coefficients)
    per_candidate, rest = take(float, rest, N_CANDIDATES)
    row = new_row(is_multilabel, n_outputs, n_experts, rest)

    just_issued = -1  # the round for which `row` is up to date
    for event in range(len(schedule)):
        t = schedule[event, 1]
        state = state_of(row_of(states, series[t] if len(series) else 0), n_coefficients)
        ticket = row_of(tickets, t)
        is_issue = schedule[event, 0] == ISSUE
        if is_issue:
            for i in range(N_CANDIDATES * n_outputs):
                ticket[i] = predictions[t, i % n_outputs]
        if not _can_correct(row, ticket):
            continue

        # A late round is worked out again: a gradient at old coefficients would overshoot.
        if is_issue or t != just_issued:
            read_inputs(row, prior, row_of(forecasts, t), ticket)
            recalibrate(row, state.coefficients, n_constants)

        if is_issue:
            _write_ticket(row, row_of(forecasts, t), ticket)
            _write_answer(row, state.choice, ticket, row_of(predictions, t), per_candidate)
            just_issued = t
            continue

        just_issued = -1
        outcome = row_of(outcomes, t)
        weight = weights[t] if len(weights) else 1.0
        if can_learn(n_outputs, outcome, weight):
            weight = count_round(state.seen, weight)
            for k in range(N_CANDIDATES):
                said = after(ticket, k * n_outputs)
                per_candidate[k] = weight * _loss(row, scores_by_log, said, outcome)
            learn_choice(state.choice, N_CANDIDATES, per_candidate, LARGEST_REGRET, 1.0, room)
            find_gradient(row, outcome, n_constants, gradient)
            newton_step(
                n_coefficients, state.coefficients, state.covariance, gradient, weight, room
            )


@step
def _can_correct(row: Row, mixture: Floats) -> bool:
    """Say whether the combiner gave an answer, and there is more than one possible outcome."""
    for c in range(row.n_outputs):
        if not math.isfinite(mixture[c]):
            return False
    return row.is_multilabel or row.n_outputs > 1


@routine
def _write_ticket(row: Row, forecasts: Floats, ticket: Floats) -> None:
    """Note the corrected probabilities and the members' mean. The ticket starts as the mixture."""
    for c in range(row.n_outputs):
        ticket[CORRECTED * row.n_outputs + c] = row.corrected[c]
        total = 0.0
        mass = 0.0
        for k in range(row.n_experts):
            if row.awake[k] > 0:
                total += row.awake[k] * forecasts[c * row.n_experts + k]
                mass += row.awake[k]
        if mass > 0:
            ticket[MEAN * row.n_outputs + c] = total / mass


@routine
def _write_answer(row: Row, choice: Choice, ticket: Floats, answer: Floats, said: Floats) -> None:
    """Blend the candidates into valid probabilities, even if the members' were rounded."""
    total = 0.0
    for c in range(row.n_outputs):
        for k in range(N_CANDIDATES):
            said[k] = ticket[k * row.n_outputs + c]
        answer[c] = min(max(blend(choice, N_CANDIDATES, said), 0.0), 1.0)
        total += answer[c]
    if not row.is_multilabel:
        for c in range(row.n_outputs):
            answer[c] = answer[c] / total if total > 0 else row.corrected[c]


@step
def _loss(row: Row, by_log: bool, said: Floats, outcome: Floats) -> float:
    """Return the log loss or the Brier loss. A label counts as two classes, present and absent."""
    total = 0.0
    for c in range(row.n_outputs):
        total += _loss_in_class(by_log, said[c], outcome[c])
        if row.is_multilabel:
            total += _loss_in_class(by_log, 1 - said[c], 1 - outcome[c])
    return total


@step
def _loss_in_class(by_log: bool, probability: float, outcome: float) -> float:
    if not by_log:
        return BRIER_FACTOR * (probability - outcome) ** 2
    if outcome > 0:
        return -outcome * math.log(max(probability, 0.0) + SCORING_FLOOR)
    return 0.0
