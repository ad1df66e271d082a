"""The compiled loop over rows, which every front end runs."""

import math

import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Extended, Floats, kernel, step, uncounted
from sqensemble.mixing._board import Places, board_of, places_of
from sqensemble.mixing._forecast import (
    INVALID,
    WILD,
    apply_guard,
    blended_weights,
    count_in,
    mean_of,
    mix,
    read_row,
    wild_limit,
    worst_of,
)
from sqensemble.mixing._guard import observe
from sqensemble.mixing._history import record, sampled
from sqensemble.mixing._learn import find_regrets, keep_books, least_loss, out_of_range
from sqensemble.mixing._losses import CUSTOM, PERCENTAGE, score, slope
from sqensemble.mixing._state import (
    BATCHED,
    CHOSEN,
    HARD_PLAY,
    IS_CLASSES,
    LAST_DATE,
    LOSS,
    LOSS_PARAMETER,
    N_INVALID,
    N_LINEARIZED,
    N_ROUNDS,
    N_WILD,
    TRUST,
    Layout,
    State,
    count_mixtures,
    state_of,
)
from sqensemble.rules._bank import DECLARED_RANGE, EXTERNAL, KIND, PRIOR, RANGE, WEIGHT
from sqensemble.rules._update import absorb
from sqensemble.rules._weights import refresh

# What `run` does with a row. PEEK stops before the losses, so that Python can fill them in.
PREDICT, PEEK, LEARN = range(3)

# Bits of the status that `run` returns. From ALL_FAILED on, it has stopped at the row it names.
ALARMED, NEEDS_OTHERS, ALL_FAILED, ZERO_OUTCOME, OUT_OF_RANGE = 1, 2, 4, 8, 16

# Columns of `extras`. The last two are read only when the batch size is SCHEDULED: whether the row
# opens a batch, and the earlier row in which its prediction was issued. There is then one output,
# and `out` has further columns for what each level issued, on which the next level is scored.
SAMPLE_WEIGHT, ROW_DATE, OPENS, ISSUED_IN = range(4)
SCHEDULED = 0


@kernel
def run(
    mode: int,
    cells: Floats,
    work: Floats,
    spec: Floats,
    options: Floats,
    n_guarded: int,
    flat: Floats,
    start: Floats,
    X: Floats,
    y: Floats,
    extras: Floats,
    position: int,
    batch_size: int,
    history: Floats,
    stride: int,
    out: Floats,
    alarms: Floats,
    extended: Extended,
) -> tuple[int, int, int]:
    """Predict the rows of X, of shape (rows, outputs, experts), into `out`, and learn from `y`.

    `start` keeps the state of the batch's start; with batches of one it may be `flat` itself.
    `position` counts the rows before these, which `out` holds too. `extras` may be empty. `cells`
    is a board of ones, and `work` the rules' workspace. Returns the status, and the row and the
    expert that it speaks of.
    """
    n_rows, n_outputs, n_experts = X.shape
    X, y, work = uncounted(X), uncounted(y), uncounted(work)
    layout = Layout(uncounted(spec), options, n_experts, n_guarded)
    live, frozen = state_of(uncounted(flat), layout), state_of(uncounted(start), layout)
    n_mixtures = count_mixtures(layout)
    places = places_of(n_experts, n_mixtures)
    board = board_of(uncounted(cells))
    hard, blend = options[HARD_PLAY] > 0, n_mixtures > 1
    status = 0

    for t in range(n_rows):
        first = mode == PREDICT or batch_size == 1
        if not first:
            first = (position + t) % batch_size == 0 if batch_size else extras[t, OPENS] > 0
        if first and mode != PREDICT and batch_size != 1:
            for i in range(len(flat)):
                start[i] = flat[i]
        weight = extras[t, SAMPLE_WEIGHT] if len(extras) else 1.0
        learns = mode != PREDICT and weight > 0 and not math.isnan(y[t, 0])
        n_rounds = int(live.tally[N_ROUNDS])
        records = learns and stride > 0 and sampled(n_rounds // stride, stride) == n_rounds

        limit, n_failed = wild_limit(frozen.tally), 0
        if read_row(X[t], limit, board.values, board.awake):
            status |= ALARMED
            n_failed = _raise_alarms(live.ledger, X[t], limit, learns and mode == LEARN, alarms)
            if n_failed == n_experts:
                return status | ALL_FAILED, t, 0

        # The first pass issues the prediction. If it stood on other weights or on other experts
        # than the learners have now, a second pass replays the row for those.
        anybody, recalled = True, learns and batch_size == SCHEDULED
        for i in range(out.shape[1] if recalled else 0):
            board.values[0, places.prediction - i] = out[int(extras[t, ISSUED_IN]), i]
        for replay in range(int(recalled), 2):
            state = live if replay else frozen
            only_chosen = hard and not replay
            prior, chosen = state.mixtures.table[PRIOR, 0], state.ledger[CHOSEN]
            count = count_in(prior, chosen, board, only_chosen, limit)
            if only_chosen and count == 0:
                status |= NEEDS_OTHERS
                only_chosen = False
                count = count_in(prior, chosen, board, only_chosen, limit)
            if count == 0:
                anybody = False
                break
            apply_guard(state.guard, state.tally[N_ROUNDS], n_experts, board)
            for level in range(3 if blend else 1):
                bank, inputs, outputs = _level(state, places, level)
                mix(bank.table[WEIGHT], board.values, board.confidence, inputs, outputs)
                if not replay:
                    _issue(board.values, places, level, n_mixtures)
            if replay:
                break
            if extended is not None and only_chosen:
                for d in range(n_outputs):
                    mean = mean_of(board.values[d, :n_experts], board.confidence)
                    board.values[d, places.prediction] = mean
            if records:
                weights = state.mixtures.table[WEIGHT]
                if only_chosen:  # these count equally
                    weights = state.ledger[CHOSEN : CHOSEN + 1]
                upper = state.blender.table[WEIGHT], state.top.table[WEIGHT]
                blended_weights(weights, *upper, board.confidence, board.played[:n_experts])
            if not learns or (first and not hard):
                break

        for d in range(n_outputs):
            out[position + t, d] = board.values[d, places.prediction] if anybody else math.nan
        for i in range(n_outputs, out.shape[1]):
            out[position + t, i] = board.values[0, places.prediction - i]
        if not (learns and anybody):
            continue
        for d in range(n_outputs):
            board.values[d, places.average] = mean_of(board.values[d, :n_experts], board.awake)
        if mode == PEEK:
            continue

        loss, parameter = int(options[LOSS]), options[LOSS_PARAMETER]
        if loss != CUSTOM:
            score(loss, parameter, y[t], board.values, board.losses, extended)
            for d in range(n_outputs):
                if loss == PERCENTAGE and abs(y[t, d]) < 1 / LARGEST:
                    return status | ZERO_OUTCOME, t, 0
                for i in range(places.replayed, places.size):
                    board.slopes[d, i] = slope(
                        loss, parameter, y[t, d], board.values[d, i], n_outputs
                    )

        for level in range(3 if blend else 1):
            bank, inputs, outputs = _level(live, places, level)
            n, changed = bank.table.shape[2], False
            for m in range(len(bank.spec)):
                linearized = m < options[N_LINEARIZED]
                find_regrets(bank.table[WEIGHT, m], board, inputs, outputs + m, linearized, weight)
                declared = bank.spec[m, DECLARED_RANGE]
                if extended is not None and declared > 0:
                    k = out_of_range(board, n, linearized, declared)
                    if k >= 0:
                        return status | OUT_OF_RANGE, t, k
                if bank.spec[m, KIND] != EXTERNAL:
                    confidence, typical = board.confidence[inputs:], 0.0
                    if bank.totals[m, RANGE] == 0:
                        typical = weight * least_loss(board.losses[inputs : inputs + n], confidence)
                    changed |= absorb(bank, m, board.regrets[:n], confidence, typical, extended)
            if changed:
                refresh(bank, work, extended)

        for d in range(n_guarded):
            x = board.values[d, :n_experts]
            observe(live.guard[d], n_rounds, x, board.awake, y[t, d], board.scales[d])
        if not first and n_rounds > frozen.tally[N_ROUNDS]:
            live.tally[BATCHED] = 1.0
        keep_books(live.ledger, live.tally, board, places, y[t], weight)
        live.tally[LAST_DATE] = extras[t, ROW_DATE] if len(extras) else math.nan
        if records:
            shown = 0
            for d in range(n_outputs if options[IS_CLASSES] else 0):
                shown = d if y[t, d] else shown
            record(live, board, places, y[t], shown, history[n_rounds // stride])
    return status, 0, 0


@step
def _level(state: State, places: Places, level: int) -> tuple:
    """Return a level's learners, the first column that they mix, and the first that they write."""
    if level == 0:
        return state.mixtures, 0, places.replayed
    if level == 1:
        return state.blender, places.issued, places.size - 2
    return state.top, places.pair, places.size - 1


@step
def _issue(values: Floats, places: Places, level: int, n_mixtures: int) -> None:
    """Keep what a level has just mixed as what it issued, for the next level to mix."""
    for d in range(len(values)):
        if level == 0:
            for m in range(n_mixtures):
                values[d, places.issued + m] = values[d, places.replayed + m]
            values[d, places.pair] = values[d, places.prediction] = values[d, places.replayed]
        else:
            values[d, places.pair + level] = values[d, places.size - 3 + level]


@step
def _raise_alarms(ledger: Floats, row: Floats, limit: float, count: bool, alarms: Floats) -> int:
    """Note the forecasts beyond the limit, and return how many of them cannot be used at all."""
    n_invalid = 0
    for k in range(row.shape[1]):
        worst = worst_of(row, k)
        if abs(worst) > limit:
            invalid = abs(worst) > LARGEST
            n_invalid += invalid
            alarms[INVALID if invalid else WILD, k] = worst
            if count:
                ledger[N_INVALID if invalid else N_WILD, k] += 1
                ledger[TRUST, k] = 0.0
    return n_invalid


@kernel
def settle(
    flat: Floats, spec: Floats, options: Floats, n_experts: int, n_guarded: int, work: Floats
) -> None:
    """Recompute the mixtures' weights after the pool has changed."""
    mixtures = state_of(flat, Layout(spec, options, n_experts, n_guarded)).mixtures
    refresh(mixtures, work, True)


@kernel
def shares(
    flat: Floats, spec: Floats, options: Floats, n_experts: int, n_guarded: int, trust: Floats
) -> Floats:
    """Return each expert's share in the next prediction, at these confidences."""
    out = np.empty(n_experts)
    state = state_of(flat, Layout(spec, options, n_experts, n_guarded))
    upper = state.blender.table[WEIGHT], state.top.table[WEIGHT]
    blended_weights(state.mixtures.table[WEIGHT], *upper, trust, out)
    return out
