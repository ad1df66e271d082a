"""The losses, and their gradients in the prediction. Several outputs' losses are averaged."""

import math

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._views import after
from sqensemble.mixing.stream._board import Board

FOR_NUMBERS = ("squared", "absolute", "percentage", "pinball", "huber")
FOR_CLASSES = ("brier", "log", "zero_one")
NAMES = (*FOR_NUMBERS, *FOR_CLASSES, "custom")
SQUARED, ABSOLUTE, PERCENTAGE, PINBALL, HUBER, BRIER, LOG, ZERO_ONE, CUSTOM = range(len(NAMES))

_SMALLEST_PROBABILITY = 1e-15


@routine
def score(kind: int, parameter: float, y: Floats, board: Board) -> None:
    """Fill in the loss of each column up to the plain average. For classes, `y` is one-hot."""
    n, losses = board.average + 1, board.columns.loss
    for i in range(n):
        losses[i] = 0.0
    for d in range(board.n_outputs):
        outcome, values = y[d], after(board.values, d * board.width)
        if kind == LOG:
            for i in range(n if outcome else 0):
                losses[i] = -math.log(max(values[i], _SMALLEST_PROBABILITY))
        elif kind == ZERO_ONE:
            for other in range(board.n_outputs if outcome else 0):
                for i in range(n):  # as in `predict`, a tie goes to the first class
                    lead = board.values[other * board.width + i] - values[i]
                    if lead > 0 or (lead == 0 and other < d):
                        losses[i] = 1.0
        else:
            share = 1.0 if kind == BRIER else 1 / board.n_outputs
            for i in range(n):
                losses[i] += share * of_error(kind, parameter, outcome, values[i] - outcome)


@step
def of_error(kind: int, parameter: float, outcome: float, error: float) -> float:
    size = abs(error)
    if kind == ABSOLUTE:
        return size
    if kind == PERCENTAGE:
        return size / abs(outcome)
    if kind == PINBALL:
        return size * (1 - parameter if error > 0 else parameter)
    if kind == HUBER:
        return min(size, parameter) * (size - min(size, parameter) / 2)
    return error * error


@step
def slope(kind: int, parameter: float, outcome: float, value: float, n_outputs: int) -> float:
    """Return the loss's derivative in one output of the prediction."""
    error = value - outcome
    sign = (error > 0) * 1.0 - (error < 0)
    if kind == SQUARED:
        return 2 * error / n_outputs
    if kind == ABSOLUTE:
        return sign / n_outputs
    if kind == PERCENTAGE:
        return sign / abs(outcome) / n_outputs
    if kind == PINBALL:
        return sign * (1 - parameter if error > 0 else parameter) / n_outputs
    if kind == HUBER:
        return sign * min(abs(error), parameter) / n_outputs
    if kind == LOG:
        return -outcome / max(value, _SMALLEST_PROBABILITY)
    return 2 * error
