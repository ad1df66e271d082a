"""Running a list of events: the one way from Python into the compiled loop."""

import ctypes
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._board import (
    ALARMED,
    ALL_FAILED,
    INTERRUPTED,
    NEEDS_OTHERS,
    OUT_OF_RANGE,
    ZERO_OUTCOME,
    Board,
    board_of,
)
from sqensemble.mixing._history import History
from sqensemble.mixing._loop import Integers, run
from sqensemble.mixing._own_loss import OwnLoss, score_board
from sqensemble.mixing._plan import Plan
from sqensemble.mixing._selection import Selection

_NONE = np.empty(0)
_Hook = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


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
    cells, hooks = plan.new_cells(n_outputs), None
    if len(rounds.outcomes) and (mixture.custom_loss or selections[0]):
        hooks = _Hooks(mixture, states, _board(plan, states, n_outputs, cells), rounds, selections)
    status = run(plan.packed, states, cells, history.rows, history.stride, events, *rounds)
    if not status:
        return NOTHING
    if hooks and status & INTERRUPTED:
        raise hooks.errors[0]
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


class _Hooks:
    """Python's part in a round, which the loop calls back. It keeps the functions alive."""

    def __init__(
        self,
        mixture: Mixing,
        states: Floats,
        board: Board,
        rounds: Rounds,
        selections: Sequence[Selection | None],
    ) -> None:
        self.errors: list[BaseException] = []
        self._functions: list[object] = []
        plan, desk, own_loss = mixture.plan, board.desk, mixture.custom_loss
        every = plan.state_of(states)

        def select() -> None:
            selection = selections[desk.series]
            assert selection is not None
            asleep = np.isnan(rounds.forecasts[desk.row]).any(axis=0)
            selection.settle(every, desk.series, board.regrets, asleep, mixture.history)

        if own_loss:
            desk.own_loss = self._address(
                lambda: score_board(own_loss, plan, board, rounds.outcomes[desk.row])
            )
        if selections[0]:
            desk.selection = self._address(select)

    def _address(self, function: Callable[[], None]) -> int | None:
        errors = self.errors

        def guarded(_: int) -> int:
            try:
                function()
            except BaseException as error:  # it cannot pass through compiled code
                errors.append(error)
            return len(errors)

        self._functions.append(hook := _Hook(guarded))
        return ctypes.cast(hook, ctypes.c_void_p).value
