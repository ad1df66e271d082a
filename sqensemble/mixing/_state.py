"""Where a mixture keeps its numbers.

All that changes lies in one flat array, so a checkpoint is one copy and a panel of series is one
matrix. That layout is part of the pickle format.
"""

from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble.rules._bank import ETAS, WEALTH, Bank

# Entries of `options`. The first N_LINEARIZED mixtures use the loss's gradient. With HARD_PLAY
# the prediction uses only the experts marked CHOSEN.
LOSS, LOSS_PARAMETER, N_LINEARIZED, HARD_PLAY, IS_CLASSES = range(5)

# Rows of `State.ledger`. TRUST is the confidence of an expert's last round awake. The four sums
# from AWAKE on are weighted, and cover the rounds in which that expert was awake.
TRUST, CHOSEN, N_WILD, N_INVALID, AWAKE, OWN_LOSS, ENSEMBLE_LOSS, AVERAGE_LOSS = range(8)
_LEDGER_ROWS = 8

# Entries of `State.tally`. MASS is the sum of the sample weights. BATCHED and DELAYED are flags.
N_ROUNDS, MASS, TOTAL_ENSEMBLE_LOSS, TOTAL_AVERAGE_LOSS, LARGEST_OUTCOME, LAST_DATE = range(6)
BATCHED, DELAYED = 6, 7
_TALLY_SIZE = 8

# Columns of `State.guard`, which has a row per output: the last two outcomes, their largest recent
# move, and the band in which they have lately lain.
LAST, BEFORE, MOVE, FLOOR, CEILING = range(5)
_GUARD_COLUMNS = 5


class Layout(NamedTuple):
    """What stays the same from round to round."""

    spec: Floats  # a row per mixture; for the default, then the blender's and the top's
    options: Floats
    n_experts: int
    n_guarded: int


class State(NamedTuple):
    """Views of the flat array. With a single rule, `blender` and `top` have no learner."""

    mixtures: Bank  # each over the experts; the first is plain Squint, or the user's rule
    blender: Bank  # over the mixtures
    top: Bank  # over the first mixture and the blender
    ledger: Floats
    tally: Floats
    guard: Floats


@step
def count_mixtures(layout: Layout) -> int:
    return max(len(layout.spec) - 2, 1)


@step
def _bank(flat: Floats, start: int, spec: Floats, n_experts: int) -> tuple[Bank, int]:
    shape = (WEALTH + spec.shape[1] - ETAS, len(spec), n_experts)
    middle = start + shape[0] * shape[1] * shape[2]
    stop = middle + 3 * len(spec)
    totals = flat[middle:stop].reshape((len(spec), 3))
    return Bank(spec, flat[start:middle].reshape(shape), totals), stop


@step
def state_of(flat: Floats, layout: Layout) -> State:
    """Name the parts of the flat array."""
    spec, n, n_experts = layout.spec, count_mixtures(layout), layout.n_experts
    mixtures, at = _bank(flat, 0, spec[:n], n_experts)
    blender, at = _bank(flat, at, spec[n : n + 1], n)
    top, at = _bank(flat, at, spec[n + 1 :], 2)
    tally = at + _LEDGER_ROWS * n_experts
    ledger = flat[at:tally].reshape((_LEDGER_ROWS, n_experts))
    guard = tally + _TALLY_SIZE
    return State(
        mixtures,
        blender,
        top,
        ledger,
        flat[tally:guard],
        flat[guard:].reshape((layout.n_guarded, _GUARD_COLUMNS)),
    )


def flatten(state: State) -> Floats:
    """The reverse of `state_of`."""
    banks = [part for bank in state[:3] for part in (bank.table, bank.totals)]
    return np.concatenate(
        [part.ravel() for part in (*banks, state.ledger, state.tally, state.guard)]
    )


def new_ledger(n_experts: int) -> Floats:
    ledger = np.zeros((_LEDGER_ROWS, n_experts))
    ledger[TRUST] = ledger[CHOSEN] = 1
    return ledger


def new_state(banks: list[Bank], n_guarded: int) -> State:
    mixtures, blender, top = banks
    ledger, guard = new_ledger(mixtures.table.shape[2]), np.zeros((n_guarded, _GUARD_COLUMNS))
    return State(mixtures, blender, top, ledger, np.zeros(_TALLY_SIZE), guard)
