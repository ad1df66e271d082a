"""A loss that the user gives as a Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._board import Board
from sqensemble.mixing.stream._plan import Plan

OwnLoss = tuple[Callable[..., Any], Callable[..., Any] | None]  # the loss and its gradient


def score_board(own_loss: OwnLoss, plan: Plan, board: Board, y: Floats) -> None:
    """Fill in the losses and the slopes that the round needs."""
    (loss, gradient), values = own_loss, board.values.reshape(len(y), -1)
    awake = np.flatnonzero(board.columns.awake[: plan.n_experts])
    needed = [*awake, *range(plan.n_experts, board.average + 1)]
    board.columns.loss[needed] = call_custom(loss, y, values[:, needed], total=True)
    if gradient is not None and any(candidate["linearized"] for candidate in plan.candidates):
        now = slice(board.desk.now, board.desk.now + len(plan.candidates))
        board.slopes.reshape(len(y), -1)[:, now] = call_custom(
            gradient, y, values[:, now], total=False
        )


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
