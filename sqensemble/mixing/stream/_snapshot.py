"""The stream combiner's part of a snapshot: the weights, and what the bounds depend on."""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, after
from sqensemble.mixing._snapshots import shown_output, snapshot_of
from sqensemble.mixing.stream._state import State
from sqensemble.mixing.stream._workspace import Ticket, Workspace
from sqensemble.rules._state import Learners


@step
def take_snapshot(
    state: State, workspace: Workspace, ticket: Ticket, y: Floats, flat: Floats
) -> None:
    options, learners = state.options, state.learners
    output = shown_output(options.is_classes, workspace.n_outputs, y)
    snapshot = snapshot_of(options.n_experts, flat)
    values = after(workspace.values, output * workspace.width)
    plain = after(learners.experts, learners.rules[options.plain].first)
    low, high, leader = math.inf, -math.inf, -1
    for k in range(options.n_experts):
        snapshot.weight[k] = ticket.shares[k]
        if workspace.columns.confidence[k] > 0:
            low, high = min(low, values[k]), max(high, values[k])
        if plain.prior[k] > 0 and (leader < 0 or plain.regret[k] > plain.regret[leader]):
            leader = k
    noted = snapshot.round
    noted.date, noted.outcome = state.tally.last_date, y[output]
    noted.low, noted.high = low, high
    _certify(learners, options.plain, leader, noted.leader)
    if options.top:
        k = options.n_experts + options.plain - state.candidates[options.top].inputs
        _certify(learners, options.top, k, noted.top)


@step
def _certify(learners: Learners, m: int, k: int, out: Struct) -> None:
    experts, totals = after(learners.experts, learners.rules[m].first), learners.totals[m]
    out.prior, out.regret, out.variance = experts.prior[k], experts.regret[k], experts.variance[k]
    out.scaled_variance, out.totals.range = experts.scaled_variance[k], totals.range
    out.totals.first_range, out.totals.rounds = totals.first_range, totals.rounds
