"""The stream combiner's part of a snapshot: the weights, and what the bounds depend on."""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, after
from sqensemble.mixing._snapshots import sampled, shown_output, snapshot_of
from sqensemble.mixing.stream._issue import find_shares
from sqensemble.mixing.stream._state import State
from sqensemble.mixing.stream._workspace import Ticket, Workspace
from sqensemble.rules._state import Learners

# The mean weight is taken from each of the first rounds, and then from a sample of one in four. The
# sample gets thinner as the stream grows, so that the later half has at least 64 rounds in it.
_FIRST_ROUNDS = 8
_LEAST_STRIDE = 4
_MOST_STRIDES = 256


@step
def add_weights(state: State, workspace: Workspace, weight: float) -> None:
    """Add the experts' weights in the round in the workspace, and choose the next such round."""
    n_rounds, columns = int(state.tally.n_rounds), workspace.columns
    stride = _stride_at(n_rounds)
    find_shares(state, workspace)
    for k in range(state.options.n_experts):
        state.standing.total_weight[k] += stride * weight * columns.share[k]
    next_block_start = (n_rounds // stride + 1) * stride
    stride = _stride_at(next_block_start)
    state.tally.next_sampled = sampled(next_block_start // stride, stride)


@step
def _stride_at(n_rounds: int) -> int:
    stride = 1 if n_rounds < _FIRST_ROUNDS else _LEAST_STRIDE
    while n_rounds >= _MOST_STRIDES * stride:
        stride *= 2
    return stride


@step
def take_snapshot(
    state: State, workspace: Workspace, ticket: Ticket, y: Floats, flat: Floats
) -> None:
    """Note the round's shares for the plots, and what the bounds depend on."""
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
    experts = after(learners.experts, learners.rules[m].first)
    out.prior = experts.prior[k]
    out.regret = experts.regret[k]
    out.variance = experts.variance[k]
    out.scaled_variance = experts.scaled_variance[k]
    out.totals.range = learners.totals[m].range
    out.totals.first_range = learners.totals[m].first_range
    out.totals.rounds = learners.totals[m].rounds
