"""Issuing and settling rounds of numbers, in compiled code.

Each output has a line that corrects the combiner's answer m:

    corrected = m + level + scale·(m − centre).

Under squared loss the line is learned by recursive least squares with forgetting. Under another
loss the residual is replaced by the loss's slope, sized so that a usual slope is a usual error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, Integers, compact_kernel, step
from sqensemble._support._views import Struct, after, fields, row_of, take, take_one
from sqensemble.mixing._choice import CORRECTED, PLAIN, Choice, blend, learn_choice
from sqensemble.mixing._constants._correction import (
    GROWTH,
    LARGEST_REGRET,
    LEVEL_CAUTION,
    LINE_MEMORY,
    LONGEST_DELAY,
    SCALE_SPREAD,
    STEEPEST,
    USUAL_MEMORY,
)
from sqensemble.mixing._losses import PERCENTAGE, of_error, slope
from sqensemble.mixing._schedule import ISSUE
from sqensemble.mixing.correction._usable import SEEN, can_learn, count_round

N_CANDIDATES = 2  # a ticket holds the number of rounds learned, then both answers for each output

LINE = fields(
    level=float,
    scale=float,
    centre=float,  # the fading mean of m
    mass=float,  # the fading sum of the weights
    scatter=float,  # the fading sum of weight·(m − centre)²
    usual_error=float,  # the mean size of the corrected answer's errors lately
    usual_slope=float,  # likewise, of the loss's slope
    peak_error=float,  # the largest error lately, which fades as the line forgets
    n_errors=float,  # that were not zero
    is_signed=float,  # one, once an outcome or a forecast has been below zero
)


class State(NamedTuple):
    """What one series has learned."""

    seen: Struct
    lines: Any  # a LINE per output
    choices: Choice  # the candidates of one output after the other


@step
def state_of(flat: Floats, n_outputs: int) -> State:
    """Name the parts of a state."""
    seen, rest = take_one(SEEN, flat)
    lines, rest = take(LINE, rest, n_outputs)
    choices, _ = take(Choice, rest, n_outputs * N_CANDIDATES)
    return State(seen, lines, choices)


@compact_kernel
def run_rounds(
    kind: int,
    parameter: float,
    states: Floats,
    forecasts: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    series: Integers,
    tickets: Floats,
    schedule: Integers,
) -> None:
    """Follow a schedule. `kind` and `parameter` are those of the loss."""
    _, n_outputs, n_experts = forecasts.shape
    cells = np.zeros((1, 2 * N_CANDIDATES))
    losses, room = take(float, row_of(cells, 0), N_CANDIDATES)
    for event in range(len(schedule)):
        t = schedule[event, 1]
        state = state_of(row_of(states, series[t] if len(series) else 0), n_outputs)
        is_issue = schedule[event, 0] == ISSUE
        weight = share = 1.0
        if is_issue:
            tickets[t, 0] = state.seen.n_rounds
        else:
            # Rounds that were pending together err together, and are little more evidence than one.
            delay = max(state.seen.n_rounds - tickets[t, 0], 0.0)
            share = 1 / min(1 + delay, LONGEST_DELAY)
            weight = weights[t] if len(weights) else 1.0
            if not can_learn(n_outputs, row_of(outcomes, t), weight):
                continue
            weight = count_round(state.seen, weight)

        for d in range(n_outputs):
            line = state.lines[d]
            choice = after(state.choices, d * N_CANDIDATES)
            said = after(row_of(tickets, t), 1 + d * N_CANDIDATES)
            has_negative = _has_negative(n_experts, after(row_of(forecasts, t), d * n_experts))
            if is_issue:
                lowest = -LARGEST if line.is_signed or has_negative else 0.0
                predictions[t, d] = _issue(line, choice, predictions[t, d], lowest, said)
                continue

            outcome = outcomes[t, d]
            if has_negative or outcome < 0:
                line.is_signed = 1.0
            if math.isnan(said[PLAIN]) or (kind == PERCENTAGE and abs(outcome) < 1 / LARGEST):
                continue
            usual_loss = line.usual_error * line.usual_slope
            if usual_loss > 1 / LARGEST**2:
                for k in range(N_CANDIDATES):
                    loss = of_error(kind, parameter, outcome, said[k] - outcome)
                    losses[k] = weight * min(loss, LARGEST * usual_loss) / usual_loss
                # Where rare large errors are normal, cutting them would favour ignoring them.
                limit = LARGEST_REGRET * line.peak_error / line.usual_error
                learn_choice(choice, N_CANDIDATES, losses, limit, share, room)
            _learn_line(line, kind, parameter, said[PLAIN], outcome, weight)


@step
def _has_negative(n: int, forecasts: Floats) -> bool:
    found = False
    for k in range(n):
        found |= -LARGEST <= forecasts[k] < 0
    return found


@step
def _on_line(line: Struct, plain: float) -> float:
    return plain + line.level + line.scale * (plain - line.centre)


@step
def _issue(line: Struct, choice: Choice, plain: float, lowest: float, said: Floats) -> float:
    """Note both candidates, neither below `lowest`, and return their blend."""
    if not math.isfinite(plain):
        said[PLAIN] = said[CORRECTED] = math.nan
        return plain
    said[PLAIN] = max(plain, lowest)
    said[CORRECTED] = min(max(_on_line(line, said[PLAIN]), lowest), LARGEST)
    return max(blend(choice, N_CANDIDATES, said), lowest)


@step
def _learn_line(
    line: Struct, kind: int, parameter: float, plain: float, outcome: float, weight: float
) -> None:
    """Learn from the error that the line would make now, which suits a late outcome too."""
    error = _on_line(line, plain) - outcome
    if error == 0:
        _move_line(line, plain, 0.0, weight)
        return

    # One error cannot show whether it is usual. So the smaller of the first two sets the size.
    line.n_errors += 1
    if line.n_errors == 1 or (line.n_errors == 2 and abs(error) < line.usual_error):
        line.usual_error = line.peak_error = abs(error)
        line.usual_slope = abs(slope(kind, parameter, outcome, outcome + error, 1))
    if line.n_errors == 1:
        return

    # A single huge error is cut. If such errors recur, the limit grows until they count in full.
    limit = GROWTH * line.peak_error
    error = min(max(error, -limit), limit)
    line.peak_error = max((1 - 1 / LINE_MEMORY) * line.peak_error, abs(error))
    gradient = slope(kind, parameter, outcome, outcome + error, 1)
    if kind == PERCENTAGE and line.usual_slope > 0:  # a tiny outcome has a huge slope
        steepest = STEEPEST * line.usual_slope
        gradient = min(max(gradient, -steepest), steepest)
    rate = 1 / min(line.n_errors, USUAL_MEMORY)
    line.usual_error += rate * (abs(error) - line.usual_error)
    line.usual_slope += rate * (abs(gradient) - line.usual_slope)
    if line.usual_slope > 0:
        _move_line(line, plain, -gradient / line.usual_slope * line.usual_error, weight)


@step
def _move_line(line: Struct, plain: float, residual: float, weight: float) -> None:
    """Take a step of recursive least squares, with the prior as a ridge."""
    if line.mass == 0:
        line.centre = plain
    kept = 1 - 1 / LINE_MEMORY
    distance = plain - line.centre
    ridge = line.usual_error * line.peak_error / SCALE_SPREAD**2

    # A far-off answer counts for no more than all that is known of the scale so far.
    known = line.scatter + ridge
    if weight * distance**2 > known > 0:
        weight = known / distance**2
    line.mass = kept * line.mass + weight
    share = weight / line.mass

    # The centre moves along the line, so that this changes no prediction.
    line.centre += share * distance
    line.level += line.scale * share * distance

    line.scatter = kept * line.scatter + weight * (1 - share) * distance**2
    line.level += weight * residual / (line.mass + LEVEL_CAUTION)
    if line.scatter + ridge > 0:
        line.scale += weight * (1 - share) * distance * residual / (line.scatter + ridge)
        line.scale = max(line.scale, -1.0)  # a higher answer never becomes the lower one
