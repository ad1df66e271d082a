"""The compiled loop, which every front end runs: a list of rows to issue and to settle."""

import math

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, call, compact_kernel
from sqensemble._support._views import row_of
from sqensemble.mixing.stream._board import ALL_FAILED, INTERRUPTED, board_of, ticket_of
from sqensemble.mixing.stream._history import sampled, take_snapshot
from sqensemble.mixing.stream._issue import issue, keep_shares
from sqensemble.mixing.stream._settle import count_failures, recall, settle
from sqensemble.mixing.stream._state import state_of

Integers = NDArray[np.int64]


@compact_kernel
def run(
    plan: Floats,
    states: Floats,
    cells: Floats,
    history: Floats,
    stride: int,
    events: Integers,
    forecasts: Floats,
    tickets: Floats,
    outcomes: Floats,
    weights: Floats,
    dates: Floats,
    series: Integers,
) -> int:
    """The event `t` issues row t, and `~t` settles it. The arguments after `events` are `Rounds`.

    `cells` are zeros for the board. Returns the bits of all the statuses.
    """
    n_outputs, n_events, status = forecasts.shape[1], len(events), 0
    state = state_of(row_of(plan, 0), row_of(states, 0))
    board, options = board_of(state, n_outputs, row_of(cells, 0)), state.options
    for i in range(options.n_experts, board.width):
        board.columns.confidence[i] = 1.0

    for i in range(n_events):
        board.desk.row = t = max(events[i], ~events[i])
        board.desk.series = series[t] if len(series) else 0
        state = state_of(row_of(plan, 0), row_of(states, board.desk.series))
        row, ticket = row_of(forecasts, t), ticket_of(options, n_outputs, row_of(tickets, t))
        n_rounds = int(state.tally.n_rounds)
        is_sampled = stride > 0 and sampled(n_rounds // stride, stride) == n_rounds

        if events[i] >= 0:
            status |= issue(state, board, row, ticket)
            # The history needs the shares of a sampled round, and any that waits may become one.
            waits = i + 1 == n_events or events[i + 1] != ~t
            if options.n_shares and (waits or is_sampled):
                keep_shares(state, board, ticket)
        else:
            y, weight = row_of(outcomes, t), weights[t] if len(weights) else 1.0
            if not weight > 0 or math.isnan(y[0]):
                continue
            if ticket.stamp.alarmed:
                count_failures(state, row, n_outputs, ticket.stamp.limit)
            # A row that was issued by the last event still lies on the board.
            on_board = i > 0 and events[i - 1] == t and not options.hard_play
            if math.isnan(ticket.said[0]) or not (on_board or recall(state, board, row, ticket)):
                continue
            status |= settle(state, board, y, weight, n_rounds - ticket.stamp.n_rounds)
            if n_rounds > ticket.stamp.n_rounds:
                state.tally.batched = 1.0
            state.tally.last_date = dates[t] if len(dates) else math.nan
            snapshot = row_of(history, n_rounds // stride if is_sampled else 0)
            if is_sampled:
                take_snapshot(state, board, ticket, y, snapshot)
            if board.desk.selection and status < ALL_FAILED:
                whole = row_of(plan, 0), row_of(states, board.desk.series), row_of(cells, 0)
                if call(board.desk.selection, (*whole, n_outputs, row, snapshot, int(is_sampled))):
                    status |= INTERRUPTED
        if status >= ALL_FAILED:
            break
    return status
