"""The losses, and their gradients in the prediction. Several outputs' losses are averaged."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._saving import Saved
from sqensemble._support._views import after

FOR_NUMBERS = ("squared", "absolute", "percentage", "pinball", "huber")
FOR_CLASSES = ("brier", "log", "zero_one")
NAMES = (*FOR_NUMBERS, *FOR_CLASSES, "custom")
SQUARED, ABSOLUTE, PERCENTAGE, PINBALL, HUBER, BRIER, LOG, ZERO_ONE, CUSTOM = range(len(NAMES))

SMALLEST_PROBABILITY = 1e-15


class Loss(Saved, tag="loss"):
    """The loss that a user asked for. One of their own has a function, and perhaps a gradient."""

    def __init__(
        self,
        name: str,
        parameter: float = 0.0,
        function: Callable[..., Any] | None = None,
        gradient: Callable[..., Any] | None = None,
    ) -> None:
        self.name, self.parameter = name, parameter
        self.function, self.gradient = function, gradient

    @property
    def kind(self) -> int:
        """The number by which compiled code knows it."""
        return NAMES.index(self.name)

    @property
    def is_convex(self) -> bool:
        """Whether it is known to be convex in the prediction."""
        return self.name not in ("zero_one", "custom")


def call_custom(function: Callable[..., Any], y: Floats, values: Floats, total: bool) -> Floats:
    """Call a user's loss (`total`) or gradient on each column; on numbers for one output."""
    if len(y) == 1:
        answers = [function(y[0], value) for value in values[0]]
    else:
        answers = [function(y.copy(), value) for value in values.T.copy()]
    what, name = ("loss" if total else "gradient"), getattr(function, "__name__", function)
    try:
        table = np.array(answers, dtype=float).reshape(len(answers), -1 if total else len(y))
    except (TypeError, ValueError):
        raise ValueError(f"The {what} {name} must return numbers; got {answers[0]!r}.") from None
    if not np.isfinite(table).all():
        i = np.argwhere(~np.isfinite(table))[0, 0]
        raise ValueError(
            f"The {what} {name} returned {answers[i]} for the outcome {y} and the prediction "
            f"{values[:, i]}. It must be finite."
        )
    return table.sum(axis=1) if total else table.T


@routine
def score(
    kind: int,
    parameter: float,
    y: Floats,
    values: Floats,
    shape: tuple[int, int, int],
    losses: Floats,
) -> None:
    """Write the loss of each of the first n columns of `values`, which has a row per output.

    `shape` has the number of outputs, the length of a row, and n. For classes, `y` is one-hot.
    """
    n_outputs, row_length, n = shape
    for i in range(n):
        losses[i] = 0.0
    for d in range(n_outputs):
        outcome, row = y[d], after(values, d * row_length)
        if kind == LOG:
            if outcome:
                for i in range(n):
                    losses[i] = -math.log(max(row[i], SMALLEST_PROBABILITY))
        elif kind == ZERO_ONE:
            if outcome:
                for other in range(n_outputs):
                    for i in range(n):  # as in `predict`, a tie goes to the first class
                        lead = values[other * row_length + i] - row[i]
                        if lead > 0 or (lead == 0 and other < d):
                            losses[i] = 1.0
        else:
            share = 1.0 if kind == BRIER else 1 / n_outputs
            for i in range(n):
                losses[i] += share * of_error(kind, parameter, outcome, row[i] - outcome)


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
        return -outcome / max(value, SMALLEST_PROBABILITY)
    return 2 * error
