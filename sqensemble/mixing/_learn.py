"""The second half of a round: from the outcome to regrets, and to the books."""

import math

from sqensemble._support._compile import Floats, step
from sqensemble.mixing._board import Board, Places
from sqensemble.mixing._forecast import origin_among
from sqensemble.mixing._state import (
    AVERAGE_LOSS,
    AWAKE,
    ENSEMBLE_LOSS,
    LARGEST_OUTCOME,
    MASS,
    N_ROUNDS,
    OWN_LOSS,
    TOTAL_AVERAGE_LOSS,
    TOTAL_ENSEMBLE_LOSS,
    TRUST,
)
from sqensemble.rules._update import average

_LARGEST_REGRET = 1e300


@step
def find_regrets(
    weights: Floats, board: Board, inputs: int, output: int, linearized: bool, weight: float
) -> None:
    """Write a learner's instantaneous regrets against the columns from `inputs` on."""
    n = len(weights)
    regrets, confidence = board.regrets, board.confidence[inputs : inputs + n]
    if linearized:
        for k in range(n):
            regrets[k] = 0.0
        for d in range(len(board.values)):
            slope, mixed = board.slopes[d, output], board.values[d, output]
            values = board.values[d, inputs : inputs + n]
            for k in range(n):
                regrets[k] += slope * (mixed - values[k])
    else:
        losses = board.losses[inputs : inputs + n]
        for k in range(n):
            regrets[k] = min(losses[k], _LARGEST_REGRET)
        origin = origin_among(regrets[:n], confidence)
        mixed = average(weights, confidence, regrets[:n], origin)
        for k in range(n):
            regrets[k] = mixed - regrets[k]
    for k in range(n):
        regret = min(max(regrets[k] * weight, -_LARGEST_REGRET), _LARGEST_REGRET)
        regrets[k] = regret * confidence[k] if confidence[k] > 0 else 0.0


@step
def least_loss(losses: Floats, confidence: Floats) -> float:
    least = math.inf
    for k in range(len(losses)):
        if confidence[k] > 0:
            least = min(least, losses[k])
    return least


@step
def out_of_range(board: Board, n: int, linearized: bool, declared: float) -> int:
    """Return an expert whose loss or regret breaks a declared range, or −1."""
    for k in range(n):
        inside = linearized or 0 <= board.losses[k] <= declared
        if board.confidence[k] > 0 and not (
            inside and abs(board.regrets[k]) <= declared * 1.000000000001
        ):
            return k
    return -1


@step
def keep_books(
    ledger: Floats, tally: Floats, board: Board, places: Places, y: Floats, weight: float
) -> None:
    ours, plain = weight * board.losses[places.prediction], weight * board.losses[places.average]
    for k in range(ledger.shape[1]):
        awake = board.awake[k] > 0
        ledger[TRUST, k] = board.confidence[k] if awake else ledger[TRUST, k]
        ledger[AWAKE, k] += weight if awake else 0.0
        ledger[OWN_LOSS, k] += weight * board.losses[k] if awake else 0.0
    for k in range(ledger.shape[1]):
        awake = board.awake[k] > 0
        ledger[ENSEMBLE_LOSS, k] += ours if awake else 0.0
        ledger[AVERAGE_LOSS, k] += plain if awake else 0.0
    tally[N_ROUNDS] += 1
    tally[MASS] += weight
    tally[TOTAL_ENSEMBLE_LOSS] += ours
    tally[TOTAL_AVERAGE_LOSS] += plain
    for outcome in y:
        tally[LARGEST_OUTCOME] = max(tally[LARGEST_OUTCOME], math.fabs(outcome))
