"""What a mixture knows, by name.

All that changes lies in one flat array, so a checkpoint is one copy and a panel of series is one
matrix. The constants lie in another, which `Plan` packs.
"""

from typing import Any, NamedTuple

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Record, fields, take, take_one, views_by_name
from sqensemble.mixing._guard import WATCH
from sqensemble.rules import _state as rules
from sqensemble.rules._state import Bank, bank_of

OPTIONS = fields(
    n_experts=int,
    n_candidates=int,
    n_guarded=int,  # outputs
    n_shares=int,  # that a ticket keeps for the history
    loss=int,
    loss_parameter=float,
    is_classes=int,
    hard_play=int,  # the prediction uses only the chosen experts
    plain=int,  # the position of that candidate
    top=int,  # of that one, or zero
)
CANDIDATE = fields(inputs=int, linearized=int)  # the first column that it mixes; how it is scored
TALLY = fields(
    n_rounds=float,
    mass=float,  # the sum of the sample weights
    ensemble_loss=float,
    average_loss=float,
    largest_outcome=float,
    last_date=float,
    batched=float,  # one, if a round was settled between another's issue and its settling
    delayed=float,  # one, if labels seem to have come late to a loop that did not say so
)


class Books(NamedTuple):
    """An entry per expert. The sums are weighted, and cover the rounds in which it was awake."""

    trust: Floats  # the confidence of its last round awake
    chosen: Floats
    n_wild: Floats
    n_invalid: Floats
    awake: Floats
    own_loss: Floats
    ensemble_loss: Floats
    average_loss: Floats


class State(NamedTuple):
    options: Record
    candidates: Any
    tally: Record
    books: Books
    guard: Any  # a WATCH per output
    bank: Bank  # a learner per candidate


@step
def state_of(plan: Floats, flat: Floats) -> State:
    options, rest = take_one(OPTIONS, plan)
    candidates, spec = take(CANDIDATE, rest, options.n_candidates)
    tally, rest = take_one(TALLY, flat)
    books, rest = take(Books, rest, options.n_experts)
    guard, rest = take(WATCH, rest, options.n_guarded)
    return State(options, candidates, tally, books, guard, bank_of(spec, rest))


def named(state: State) -> dict[str, Floats]:
    """Return views of all that changes, under the names that pickles use."""
    own = views_by_name(tally=state.tally, books=state.books, guard=state.guard)
    return own | rules.named(state.bank)
