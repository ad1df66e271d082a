"""The compiled loop over a schedule. It is the one way into the stream combiner's mathematics."""

import math

from sqensemble._support._compile import Floats, Integers, call, compact_kernel, step
from sqensemble._support._views import row_of
from sqensemble.mixing._schedule import ISSUE, SETTLE, Schedule
from sqensemble.mixing._snapshots import snapshot_row
from sqensemble.mixing.stream._issue import issue, keep_shares
from sqensemble.mixing.stream._settle import distrust_failures, recall, settle
from sqensemble.mixing.stream._snapshot import add_weights, take_snapshot
from sqensemble.mixing.stream._state import state_of
from sqensemble.mixing.stream._workspace import ALL_FAILED, INTERRUPTED, ticket_of, workspace_of


@compact_kernel
def run(
    plan: Floats,
    states: Floats,
    cells: Floats,
    history: Floats,
    stride: int,
    schedule: Schedule,
    tickets: Floats,
    forecasts: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    dates: Floats,
    series: Integers,
) -> int:
    """Issue and settle rounds. The arguments after `tickets` are columns of `Rounds`.

    `cells` are zeros for the workspace. Returns the bits of all the statuses.
    """
    n_outputs, status = forecasts.shape[1], 0
    state = state_of(row_of(plan, 0), row_of(states, 0))
    options = state.options
    workspace = workspace_of(state, n_outputs, row_of(cells, 0))
    for i in range(options.n_experts, workspace.width):
        workspace.columns.confidence[i] = 1.0  # the guard does not damp candidates

    for i in range(len(schedule)):
        action, t = schedule[i, 0], schedule[i, 1]
        workspace.cursor.row = t
        flat = row_of(states, series[t] if len(series) else 0)
        state = state_of(row_of(plan, 0), flat)
        row, ticket = row_of(forecasts, t), ticket_of(options, n_outputs, row_of(tickets, t))
        n_rounds = int(state.tally.n_rounds)
        snapshot_at = snapshot_row(n_rounds, stride)

        if action == ISSUE:
            status |= issue(state, workspace, row, ticket)
            for d in range(n_outputs):  # what the last candidate said is the prediction
                predictions[t, d] = ticket.said[(d + 1) * options.n_candidates - 1]
            # A snapshot needs the shares, and any round that waits may become a snapshot.
            waits = not _is_event(schedule, i + 1, SETTLE, t)
            if options.n_shares and (waits or snapshot_at >= 0):
                keep_shares(state, workspace, ticket)
        else:
            y, weight = row_of(outcomes, t), weights[t] if len(weights) else 1.0
            if not weight > 0 or math.isnan(y[0]):
                continue
            if ticket.stamp.alarmed:
                distrust_failures(state, row, n_outputs, ticket.stamp.limit)
            if math.isnan(ticket.said[0]):  # nobody was awake
                continue
            # A round that has just been issued still lies in the workspace.
            is_laid_out = _is_event(schedule, i - 1, ISSUE, t) and not options.hard_play
            if not is_laid_out and not recall(state, workspace, row, ticket):
                continue
            if n_rounds >= state.tally.next_sampled:
                add_weights(state, workspace, weight)
            status |= settle(state, workspace, ticket.stamp, y, weight)
            state.tally.last_date = dates[t] if len(dates) else math.nan
            snapshot = flat  # any view will do, if there is no snapshot to take
            if snapshot_at >= 0:
                snapshot = row_of(history, snapshot_at)
                take_snapshot(state, workspace, ticket, y, snapshot)
            if workspace.cursor.selection and status < ALL_FAILED:
                whole = row_of(plan, 0), flat, row_of(cells, 0)
                is_sampled = int(snapshot_at >= 0)
                if call(workspace.cursor.selection, (*whole, n_outputs, row, snapshot, is_sampled)):
                    status |= INTERRUPTED
        if status >= ALL_FAILED:
            break
    return status


@step
def _is_event(schedule: Schedule, i: int, action: int, t: int) -> bool:
    return 0 <= i < len(schedule) and schedule[i, 0] == action and schedule[i, 1] == t
