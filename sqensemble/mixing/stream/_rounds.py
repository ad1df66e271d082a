"""Running a list of events: the one way from Python into the compiled loop."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sqensemble._support._compile import Floats, hook
from sqensemble._support._crossing import Callbacks
from sqensemble._support._views import take_one
from sqensemble.mixing.stream._board import (
    ALARMED,
    ALL_FAILED,
    DESK,
    NEEDS_OTHERS,
    OUT_OF_RANGE,
    ZERO_OUTCOME,
    Board,
    board_of,
)
from sqensemble.mixing.stream._choose import choose
from sqensemble.mixing.stream._history import History
from sqensemble.mixing.stream._loop import Integers, run
from sqensemble.mixing.stream._own_loss import OwnLoss, score_board
from sqensemble.mixing.stream._plan import Plan
from sqensemble.mixing.stream._selection import Selection, space_for, take_back

_NONE = np.empty(0)


class Rounds(NamedTuple):
    """An entry per row, in C-ordered and writable arrays. Those with a default may be empty."""

    forecasts: Floats  # (rows, outputs, experts), with NaN for asleep
    tickets: Floats  # from `Plan.new_tickets`; issuing fills them in
    outcomes: Floats = np.empty((0, 0))  # (rows, outputs); a round with NaN teaches nothing
    weights: Floats = _NONE
    dates: Floats = _NONE  # in seconds
    series: Integers = np.empty(0, np.int64)  # the row of the states that it belongs to


class Found(NamedTuple):
    """What a run came across."""

    alarms: Floats | None = None  # per expert, an invalid forecast and a wild one; zero for none
    failed_row: int | None = None  # in which every expert failed; later events were left undone
    needs_others: bool = False  # in some row, none of the chosen experts could be used

    def then(self, later: "Found") -> "Found":
        if later is NOTHING:
            return self
        alarms = self.alarms if later.alarms is None else later.alarms
        if self.alarms is not None:
            alarms = np.where(alarms, alarms, self.alarms)  # type: ignore[arg-type]
        failed_row = later.failed_row if self.failed_row is None else self.failed_row
        return Found(alarms, failed_row, self.needs_others or later.needs_others)


NOTHING = Found()


class Mixing(Protocol):
    names: list[str]
    plan: Plan
    history: History
    custom_loss: OwnLoss | None


class RowError(ValueError):
    """A row that the loop could not learn from. `at` words the message for another name of it."""

    def __init__(self, row: int, before: str, after: str) -> None:
        super().__init__(row, before, after)
        self.row = row

    def at(self, name: str) -> str:
        return f"{self.args[1]} the {name}{self.args[2]}"

    def __str__(self) -> str:
        return f"{self.args[1]} row {self.row}{self.args[2]}"


def run_rounds(
    mixture: Mixing,
    states: Floats,
    events: Integers,
    rounds: Rounds,
    selections: Sequence[Selection | None] = (None,),
    first_row: int = 0,
) -> Found:
    """Issue row t at the event `t`, and settle it at `~t`. Settling changes `states` in place.

    `states` and `selections` have an entry per series. Messages count rows from `first_row`.
    """
    plan, history, n_outputs = mixture.plan, mixture.history, rounds.forecasts.shape[1]
    if len(rounds.outcomes) and (mixture.custom_loss or selections[0]):
        status, cells = _run_with_hooks(mixture, states, events, rounds, selections)
    else:
        cells = plan.new_cells(n_outputs)
        status = run(plan.packed, states, cells, history.rows, history.stride, events, *rounds)
    if not status:
        return NOTHING
    board = _board(plan, states, n_outputs, cells)
    row = first_row + int(board.desk.row)
    if status & ZERO_OUTCOME:
        fix = ". Use loss='absolute', or give such rows a sample weight of zero."
        raise RowError(row, "The percentage loss is undefined for the outcome 0 in", fix)
    if status & OUT_OF_RANGE:
        raise RowError(
            row,
            f"The loss of {mixture.names[board.desk.expert]!r}, or the regret against it, is "
            f"outside the declared range [0, {plan.candidates[0]['rule']['loss_range']:g}] in",
            ". Raise loss_range, or learn it with loss_range=None.",
        )
    alarms = np.array(board.alarms) if status & ALARMED else None
    return Found(alarms, row if status & ALL_FAILED else None, bool(status & NEEDS_OTHERS))


def _board(plan: Plan, states: Floats, n_outputs: int, cells: Floats) -> Board:
    return board_of(plan.state_of(states[0]), n_outputs, cells[0])


def _run_with_hooks(
    mixture: Mixing, states: Floats, events: Integers, rounds: Rounds, selections: Sequence[Any]
) -> tuple[int, Floats]:
    """Run with a user's loss, or with Component iProd. Return the status and the board's cells."""
    plan, history, n_outputs = mixture.plan, mixture.history, rounds.forecasts.shape[1]
    cells, callbacks, own_loss = plan.new_cells(n_outputs), Callbacks(), mixture.custom_loss
    if selections[0]:
        space = space_for(selections, callbacks, lambda: selections[desk["series"]])
        cells = np.hstack([cells, space[None]])
    desk, _ = take_one(DESK, cells[0])
    if selections[0]:
        desk["selection"] = hook(choose).address
    if own_loss:
        board = _board(plan, states, n_outputs, cells)
        desk["own_loss"] = callbacks.address(
            lambda y: score_board(own_loss, plan, board, rounds.outcomes[desk["row"]])
        )
    status = run(plan.packed, states, cells, history.rows, history.stride, events, *rounds)
    callbacks.raise_any()
    if selections[0]:
        take_back(selections, cells[0])
    return status, cells
