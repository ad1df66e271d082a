"""Component iProd's part in a round: what each expert is charged, and the subset to play."""

import math

from sqensemble._support._compile import Floats, call, step
from sqensemble._support._views import Struct, after, fields, take, take_one
from sqensemble.mixing._snapshots import Snapshot, snapshot_of
from sqensemble.mixing.stream._state import State, state_of
from sqensemble.mixing.stream._workspace import workspace_of
from sqensemble.rules.component_iprod._bounds import against, bound_against
from sqensemble.rules.component_iprod._layout import Components, components_of
from sqensemble.rules.component_iprod._round import advance

_SMALLEST_WEIGHT = 1e-100  # somebody must be left when every expert in use is asleep

# After it come two floats of room per expert, and then the learner's constants.
CHOOSER = fields(
    start=int,  # where the learner lies in a series' state
    sample=int,  # the address of a function that draws a subset, or zero
)


@step
def _learner_of(n: int, space: Floats, flat: Floats) -> tuple[Struct, Floats, Components]:
    chooser, rest = take_one(CHOOSER, space)
    room, spec = take(float, rest, 2 * n)
    return chooser, room, components_of(spec, after(flat, chooser.start))


def choose(
    plan: Floats,
    flat: Floats,
    cells: Floats,
    n_outputs: int,
    forecasts: Floats,
    snapshot: Floats,
    is_sampled: int,
) -> int:
    """Learn from losses relative to the mixture's, once the round is settled. A sleeper's is zero.

    An expert that failed is charged the worst loss of the round, or it would keep its place.
    """
    state = state_of(plan, flat)
    n = state.options.n_experts
    workspace = workspace_of(state, n_outputs, cells)
    chooser, room, learner = _learner_of(n, workspace.rest, flat)
    asleep, losses = take(float, room, n)
    worst = -math.inf
    for k in range(n):
        worst = max(worst, -workspace.regrets[k])
        asleep[k] = 0.0
        for d in range(n_outputs):
            if math.isnan(forecasts[d * n + k]):
                asleep[k] = 1.0
    for k in range(n):
        distrust = (1 - state.standing.trust[k]) * (1 - asleep[k])
        losses[k] = distrust * (worst + workspace.regrets[k]) - workspace.regrets[k]
    if advance(learner, losses) or _publish(state, chooser, room, learner):
        return 1
    return _certify(n, learner, room, snapshot_of(n, snapshot)) if is_sampled else 0


def publish(plan: Floats, flat: Floats, space: Floats) -> int:
    state = state_of(plan, flat)
    chooser, room, learner = _learner_of(state.options.n_experts, space, flat)
    return _publish(state, chooser, room, learner)


@step
def _publish(state: State, chooser: Struct, room: Floats, learner: Components) -> int:
    """Write the usage and the chosen subset where `issue` reads them.

    "best" passes over those that just slept, or one that sleeps for good would hold a place.
    """
    n = state.options.n_experts
    weights, chosen = state.learners.experts.weight, state.standing.chosen
    asleep, distances = take(float, room, n)
    for k in range(n):
        weights[k] = max(learner.weights[k], _SMALLEST_WEIGHT)
        distances[k] = 0.5 - learner.weights[k] + asleep[k]
    if not state.options.hard_play:
        return 0
    if chooser.sample:
        failed = call(chooser.sample, (int(state.tally.n_rounds), learner.weights, chosen))
    else:
        failed = call(learner.sizes.best, (learner.hull, distances, chosen, learner.room))
    for k in range(n):  # the usage counts only if none of the chosen can be used
        weights[n + k] = chosen[k] + _SMALLEST_WEIGHT * weights[k]
    return failed


@step
def _certify(n: int, learner: Components, room: Floats, snapshot: Snapshot) -> int:
    """Keep the usage, and the regret against the best subset in hindsight with its bound."""
    totals, best = take(float, room, n)
    for k in range(n):
        snapshot.usage[k] = learner.weights[k]
        totals[k] = learner.regret[2 * k] - learner.regret[2 * k + 1]
    failed = call(learner.sizes.best, (learner.hull, totals, best, learner.room))
    leader = snapshot.round.leader
    leader.regret = against(n, learner.regret, best) * learner.totals.range
    leader.bound = bound_against(learner, best) if learner.totals.proven else math.nan
    return failed
