"""The first half of a round: from one row of forecasts to the prediction."""

import math

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, step
from sqensemble.mixing._board import Board
from sqensemble.mixing._guard import damp
from sqensemble.mixing._state import LARGEST_OUTCOME, N_ROUNDS
from sqensemble.rules._update import average, origin_of

# Rows of `alarms`, which keeps an example of each expert's failures.
INVALID, WILD = range(2)

# A forecast this many times the largest outcome is reported, once there are enough outcomes.
_WILD_FACTOR, _WILD_AFTER = 1e4, 10


@step
def wild_limit(tally: Floats) -> float:
    size = tally[LARGEST_OUTCOME]
    known = tally[N_ROUNDS] >= _WILD_AFTER and size > 0
    return min(_WILD_FACTOR * size, LARGEST) if known else LARGEST


@step
def read_row(row: Floats, limit: float, values: Floats, awake: Floats) -> bool:
    """Copy the forecasts, with zero for a sleeper's. Say whether any lies beyond the limit."""
    n_outputs, n_experts = row.shape
    for k in range(n_experts):
        awake[k] = 1.0
    suspects = 0
    for d in range(n_outputs):
        for k in range(n_experts):
            usable = abs(row[d, k]) <= LARGEST
            awake[k] = awake[k] if usable else 0.0
            values[d, k] = row[d, k] if usable else 0.0
            suspects += abs(row[d, k]) > limit
    return suspects > 0


@step
def worst_of(row: Floats, k: int) -> float:
    """Return an expert's forecast of the largest size; zero if it sleeps."""
    worst = 0.0
    for d in range(len(row)):
        worst = row[d, k] if abs(row[d, k]) > abs(worst) else worst
    return worst


@step
def count_in(prior: Floats, chosen: Floats, board: Board, only_chosen: bool, limit: float) -> int:
    """Mark the experts that can carry the prediction, and return how many there are."""
    count = 0
    for k in range(len(prior)):
        counted = (board.awake[k] > 0) & (prior[k] > 0)
        if only_chosen:
            counted &= chosen[k] > 0 and abs(worst_of(board.values, k)) <= limit
        board.counted[k] = board.confidence[k] = 1.0 if counted else 0.0
        count += counted
    return count


@step
def apply_guard(guard: Floats, n_rounds: float, n: int, board: Board) -> None:
    for d in range(len(guard)):
        board.scales[d] = damp(
            guard[d],
            n_rounds,
            board.values[d, :n],
            board.counted,
            board.confidence,
            board.regrets,
        )
    if len(guard) > 1:  # each expert may be wild in some output or other
        total = 0.0
        for k in range(n):
            total += board.confidence[k]
        for k in range(n if total == 0 else 0):
            board.confidence[k] = board.counted[k]


@step
def origin_among(values: Floats, confidence: Floats) -> float:
    low, high = math.inf, -math.inf
    for k in range(len(values)):
        if confidence[k] > 0:
            low, high = min(low, values[k]), max(high, values[k])
    return origin_of(low, high)


@step
def mix(weights: Floats, columns: Floats, confidence: Floats, inputs: int, outputs: int) -> None:
    """Write each learner's average of the columns from `inputs` on to those from `outputs` on."""
    n_learners, n = weights.shape
    confidence = confidence[inputs : inputs + n]
    for d in range(len(columns)):
        values = columns[d, inputs : inputs + n]
        origin = origin_among(values, confidence)
        for m in range(n_learners):
            columns[d, outputs + m] = average(weights[m], confidence, values, origin)


@step
def mean_of(values: Floats, marks: Floats) -> float:
    """Return the plain average of the values that are marked with a one."""
    return average(marks, marks, values, 0.0)


@step
def blended_weights(
    weights: Floats, blender: Floats, top: Floats, confidence: Floats, out: Floats
) -> None:
    """Write the share that each expert has in the prediction, through all levels."""
    for k in range(len(out)):
        out[k] = 0.0
    for m in range(len(weights)):
        share, mass = 1.0, 0.0
        if len(top):
            share = top[0, 1] * blender[0, m] + (top[0, 0] if m == 0 else 0.0)
        for k in range(len(out)):
            mass += weights[m, k] * confidence[k]
        for k in range(len(out)):
            out[k] += share * (weights[m, k] * confidence[k] / mass)
