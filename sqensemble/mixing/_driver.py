"""Feeding the compiled loop: in blocks, or row by row where Python has a part in each round."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._board import board_of, board_shape, places_of
from sqensemble.mixing._history import CERTIFIED, LEADER
from sqensemble.mixing._losses import call_custom
from sqensemble.mixing._rounds import (
    ALL_FAILED,
    ISSUED_IN,
    LEARN,
    OPENS,
    OUT_OF_RANGE,
    PEEK,
    PREDICT,
    ROW_DATE,
    SAMPLE_WEIGHT,
    SCHEDULED,
    ZERO_OUTCOME,
    run,
)
from sqensemble.mixing._state import N_LINEARIZED, TRUST, count_mixtures
from sqensemble.rules._bank import DECLARED_RANGE, REGRET, VARIANCE
from sqensemble.rules._weights import workspace

if TYPE_CHECKING:
    from sqensemble.mixing._mixture import Mixture

BLOCK = 1 << 17  # forecasts converted at a time: one megabyte
NOTHING = np.empty((0, 0))
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


@functools.lru_cache(maxsize=8)
def _blanks(n_outputs: int, n_experts: int, n_mixtures: int) -> tuple[Floats, Floats, Floats]:
    cells = np.ones(board_shape(n_outputs, places_of(n_experts, n_mixtures)))
    return cells, workspace(n_mixtures * max(n_experts, 2)), np.zeros((2, n_experts))


def blanks(mixture: "Mixture", n_outputs: int) -> tuple[Floats, Floats, Floats]:
    """Return a board, a workspace and alarms, to be copied: that is quicker than making them."""
    return _blanks(n_outputs, mixture.layout.n_experts, count_mixtures(mixture.layout))


def scheduled_out(mixture: "Mixture", n_rows: int) -> Floats:
    """Return room for the predictions, and after them for what each level issued."""
    places = places_of(0, count_mixtures(mixture.layout))
    return np.empty((n_rows, places.prediction - places.issued + 1))


def _block(part: Any, ndim: int) -> Floats:
    """Return some rows as the one array type that the loop is compiled for."""
    block = np.ascontiguousarray(part, dtype=np.float64)
    if block.ndim < ndim:
        block = block[:, None]
    return block if block.flags.behaved else block.copy()


def extras_of(weights: Any, dates: Any, schedule: Any, rows: slice, n_rows: int) -> Floats:
    if weights is None and dates is None and schedule is None:
        return NOTHING
    extras = np.empty((n_rows, ISSUED_IN + 1))
    extras[:, SAMPLE_WEIGHT] = 1.0 if weights is None else weights[rows]
    extras[:, ROW_DATE] = math.nan if dates is None else (dates[rows] - _EPOCH) / _SECOND
    if schedule is not None:
        extras[:, OPENS:] = schedule[rows]
    return extras


class RowError(ValueError):
    """A row that the loop could not learn from. `at` words the message for another name of it."""

    def __init__(self, row: int, before: str, after: str) -> None:
        super().__init__(row, before, after)
        self.row = row

    def at(self, name: str) -> str:
        return f"{self.args[1]} the {name}{self.args[2]}"

    def __str__(self) -> str:
        return f"{self.args[1]} row {self.row}{self.args[2]}"


def refuse(status: int, row: int, expert: str, declared: float) -> None:
    """Raise the error for a row that the loop could not learn from, if there was one."""
    if status & ZERO_OUTCOME:
        fix = ". Use loss='absolute', or give such rows a sample weight of zero."
        raise RowError(row, "The percentage loss is undefined for the outcome 0 in", fix)
    if status & OUT_OF_RANGE:
        raise RowError(
            row,
            f"The loss of {expert!r}, or the regret against it, is outside the declared range "
            f"[0, {declared:g}] in",
            ". Raise loss_range, or learn it with loss_range=None.",
        )


def drive(
    mixture: "Mixture",
    forecasts: Any,
    y: Any = None,
    weights: Floats | None = None,
    batch_size: int = 1,
    dates: Any = None,
    progress: Callable[[int], Any] | None = None,
    schedule: Any = None,
) -> tuple[Floats, int, Floats]:
    """Predict, and learn if there are outcomes. Return predictions, status and alarms.

    A schedule has the columns OPENS and ISSUED_IN of the loop's extras, and overrides `batch_size`.
    """
    batch_size = batch_size if schedule is None else SCHEDULED
    spec, options, n_experts, n_guarded = mixture.layout
    flat, history, shape = mixture.flat, mixture.history, forecasts.shape
    n_rows, n_outputs = shape[0], shape[1] if len(shape) == 3 else 1
    cells, work, alarms = blanks(mixture, n_outputs)
    cells, work, alarms = cells.copy(), work.copy(), alarms.copy()
    out = np.empty((n_rows, n_outputs)) if schedule is None else scheduled_out(mixture, n_rows)
    start = flat if batch_size == 1 else flat.copy()
    by_row = y is not None and (mixture.custom_loss or mixture.selection)
    size = 1 if by_row else BLOCK // (n_outputs * n_experts) or 1
    status = 0
    for first in range(0, n_rows, size):
        rows = slice(first, first + size)
        X = _block(forecasts[rows], 3)
        outcomes = NOTHING if y is None else _block(y[rows], 2)
        extras = extras_of(weights, dates, schedule, rows, len(X))
        arguments = (
            cells, work, spec, options, n_guarded, flat, start, X, outcomes, extras, first,
            batch_size, history.rows, history.stride, out, alarms, mixture.extended,
        )  # fmt: skip
        if by_row:
            found, row, k = _round(mixture, arguments, X, outcomes[0], out[first], extras)
        else:
            found, row, k = run(PREDICT if y is None else LEARN, *arguments)
        status |= found
        if found >= ALL_FAILED:
            refuse(found, first + row, mixture.names[k], spec[0, DECLARED_RANGE])
            break
        if progress is not None:
            progress(len(X))
    return out, status, alarms


def _round(
    mixture: "Mixture",
    arguments: tuple[Any, ...],
    X: Floats,
    y: Floats,
    out: Floats,
    extras: Floats,
) -> tuple[int, int, int]:
    """Run one row, with the user's loss or Component iProd's update in between."""
    n_experts = X.shape[2]
    state, n_rounds = mixture.state, mixture.n_rounds
    places = places_of(n_experts, len(state.mixtures.spec))
    board = board_of(arguments[0])
    skipped = math.isnan(y[0]) or (len(extras) and not extras[0, SAMPLE_WEIGHT])
    if mixture.custom_loss and not skipped:
        result = run(PEEK, *arguments)
        if result[0] >= ALL_FAILED:
            return result
        if not math.isnan(out[0]):
            loss, gradient = mixture.custom_loss
            board.awake[n_experts:] = 0
            board.awake[places.prediction : places.average + 1] = 1
            board.awake[places.issued : places.prediction] = len(state.top.spec)
            needed = np.flatnonzero(board.awake)
            board.losses[needed] = call_custom(loss, y, board.values[:, needed], total=True)
            if gradient is not None and mixture.layout.options[N_LINEARIZED]:
                mixed = slice(
                    places.replayed, places.size if len(state.top.spec) else places.replayed + 1
                )
                board.slopes[:, mixed] = call_custom(
                    gradient, y, board.values[:, mixed], total=False
                )
    result = run(LEARN, *arguments)
    if mixture.selection and mixture.n_rounds > n_rounds:
        asleep = np.isnan(X[0]).any(axis=0)
        mixture.selection.update(board.regrets[:n_experts], (1 - state.ledger[TRUST]) * ~asleep)
        mixture.selection.publish(state, n_rounds + 1, asleep)
        if mixture.history.keeps(n_rounds):
            snapshot = mixture.history.rows[n_rounds // mixture.history.stride]
            snapshot[-n_experts:] = mixture.selection.learner.weights
            places_in_snapshot = [LEADER + CERTIFIED.index(plane) for plane in (REGRET, VARIANCE)]
            snapshot[places_in_snapshot] = mixture.selection.regret_and_bound()
    return result
