"""The compiled loop that adds settled rounds to the sums, the trends and the history."""

import math
from typing import NamedTuple

from sqensemble._support._compile import Floats, Integers, kernel, step
from sqensemble._support._views import after, row_of, take, width
from sqensemble.ensemble._scores._line_up import N_PEERS, line_up
from sqensemble.ensemble._scores._trend import add_to_window, close_round, open_round, trend_of
from sqensemble.mixing._losses import PINBALL, score
from sqensemble.mixing._snapshots import shown_output, snapshot_of, snapshot_row


class Sums(NamedTuple):
    """An entry per competitor. All but the failures cover the rounds in which it was awake."""

    failures: Floats
    n_rounds: Floats
    mass: Floats  # the sum of the sample weights; this and the losses are weighted
    loss: Floats
    ensemble_loss: Floats
    average_loss: Floats
    median_loss: Floats


class Sides(NamedTuple):
    """Under the pinball loss: the weight of the outcomes on each side of a competitor's value."""

    below: Floats
    tied: Floats
    above: Floats


N_SUMS = width(Sums)
N_SIDES = width(Sides)  # they come last among a group's sums


@kernel
def enter_rounds(
    sums: Floats,
    groups: Integers,
    trends: Floats,
    history: Floats,
    stride: int,
    notes: Floats,
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    limits: Floats,
    kind: int,
    parameters: Floats,
    is_classes: bool,
    is_curve: bool,
    given_losses: Floats,
    room: Floats,
) -> None:
    """See `Scorekeeper.enter`. `room` holds (outputs + 2) × competitors floats."""
    n_rounds, n_outputs, n = forecasts.shape
    n_columns = n + N_PEERS
    losses, rest = take(float, row_of(room, 0), n_columns)
    sorting_room, values = take(float, rest, n_columns)
    # Each level of a curve is a term, which is scored by itself. Other outputs make one term.
    n_terms = n_outputs if is_curve else 1
    shape = n_outputs // n_terms, n_columns, n_columns
    for t in range(n_rounds):
        y = row_of(outcomes, t)
        weight = weights[t] if len(weights) else 1.0
        if not weight > 0 or math.isnan(y[0]):
            continue
        series = _group(groups, t, 0)
        own, _ = take(Sums, row_of(sums, series), n_columns)
        number = int(own.n_rounds[n])
        if _has_failure(row_of(forecasts, t), n_outputs * n, limits[t]):
            for j in range(groups.shape[1]):
                failed, _ = take(Sums, row_of(sums, _group(groups, t, j)), n_columns)
                _count_failures(row_of(forecasts, t), n_outputs, n, limits[t], failed.failures)

        line_up(forecasts, ordered, predictions, t, is_classes, is_curve, values, sorting_room)
        n_scored = 0
        gain = 0.0
        for term in range(n_terms):
            said = after(values, term * n_columns)
            if math.isnan(said[n + 1]):  # nobody was awake
                continue
            if len(given_losses):
                losses = row_of(given_losses, t)
            else:
                score(kind, parameters[term], y, said, shape, losses)
            for j in range(groups.shape[1]):
                flat = row_of(sums, _group(groups, t, j))
                _add(take(Sums, flat, n_columns)[0], n, said, losses, weight)
                if kind == PINBALL and not is_curve:
                    last = after(flat, (sums.shape[1] - N_SIDES) * n_columns)
                    _add_sides(take(Sides, last, n_columns)[0], n_outputs, n, y, said, weight)
            if len(trends):
                trend = trend_of(n_columns, row_of(trends, series))
                if n_scored == 0:
                    open_round(trend, n_columns)
                add_to_window(trend.current, n_columns, said, losses, weight)
            gain += weight * (losses[n + 2] - losses[n])
            n_scored += 1
        if n_scored == 0:
            continue

        if len(trends):
            close_round(trend_of(n_columns, row_of(trends, series)), gain)
        if len(notes):
            notes[t, 0] = number
            for i in range(N_PEERS):
                notes[t, 1 + i] = losses[n + i]
        place = snapshot_row(number, stride)
        if 0 <= place < len(history):
            snapshot = snapshot_of(n, row_of(history, place))
            snapshot.round.prediction = predictions[t, shown_output(is_classes, n_outputs, y)]
            for k in range(n):
                snapshot.regret[k] = own.ensemble_loss[k] - own.loss[k]


@step
def _group(groups: Integers, t: int, j: int) -> int:
    return groups[t, j] if len(groups) else 0


@step
def _has_failure(forecasts: Floats, size: int, limit: float) -> bool:
    n_beyond = 0
    for i in range(size):
        n_beyond += 1 if abs(forecasts[i]) > limit else 0
    return n_beyond > 0


@step
def _count_failures(forecasts: Floats, n_outputs: int, n: int, limit: float, out: Floats) -> None:
    for k in range(n):
        for d in range(n_outputs):
            if abs(forecasts[d * n + k]) > limit:
                out[k] += 1
                break


@step
def _add(sums: Sums, n: int, said: Floats, losses: Floats, weight: float) -> None:
    """Add a round for those that were awake. Two loops vectorize, where one long one would not."""
    ours, average, median = weight * losses[n], weight * losses[n + 1], weight * losses[n + 2]
    for k in range(n + N_PEERS):
        is_awake = not math.isnan(said[k])
        sums.n_rounds[k] += 1.0 if is_awake else 0.0
        sums.mass[k] += weight if is_awake else 0.0
        sums.loss[k] += weight * losses[k] if is_awake else 0.0
    for k in range(n + N_PEERS):
        is_awake = not math.isnan(said[k])
        sums.ensemble_loss[k] += ours if is_awake else 0.0
        sums.average_loss[k] += average if is_awake else 0.0
        sums.median_loss[k] += median if is_awake else 0.0


@step
def _add_sides(
    sides: Sides, n_outputs: int, n: int, y: Floats, values: Floats, weight: float
) -> None:
    """The outputs share the round's weight. A sleeper's NaN is on no side."""
    share = weight / n_outputs
    for d in range(n_outputs):
        outcome, said = y[d], after(values, d * (n + N_PEERS))
        for k in range(n + N_PEERS):
            sides.below[k] += share if outcome < said[k] else 0.0
            sides.tied[k] += share if outcome == said[k] else 0.0
            sides.above[k] += share if outcome > said[k] else 0.0
