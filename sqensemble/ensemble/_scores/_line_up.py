"""Setting the peers beside the experts: what each competitor said in a round."""

import math

import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, kernel, routine, step
from sqensemble._support._sums import sum_of
from sqensemble._support._views import after, row_of

PEERS = "(ensemble)", "(plain average)", "(plain median)"
N_PEERS = len(PEERS)

# Up to either of these, compiled code sorts faster than NumPy, which pays per call and per row.
_FEW_FORECASTS = 48
_FEW_EXPERTS = 8
_NOT_SORTED = np.empty((0, 0, 0))


def in_order(forecasts: Floats) -> Floats:
    """Sort each round's forecasts for the median, or leave a few of them to `line_up`."""
    if forecasts.size <= _FEW_FORECASTS or forecasts.shape[2] <= _FEW_EXPERTS:
        return _NOT_SORTED
    return np.sort(forecasts)


def with_peers(forecasts: Floats, predictions: Floats, is_classes: bool, is_curve: bool) -> Floats:
    """Return what each competitor said, of shape (rounds, outputs, competitors)."""
    n_rounds, n_outputs, n = forecasts.shape
    values = np.empty((n_rounds, n_outputs, n + N_PEERS))
    room = np.empty((1, n))
    _line_up_rounds(forecasts, in_order(forecasts), predictions, is_classes, is_curve, values, room)
    return values


@kernel
def _line_up_rounds(
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    is_classes: bool,
    is_curve: bool,
    values: Floats,
    room: Floats,
) -> None:
    for t in range(len(forecasts)):
        out = row_of(values, t)
        line_up(forecasts, ordered, predictions, t, is_classes, is_curve, out, row_of(room, 0))


@step
def line_up(
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    t: int,
    is_classes: bool,
    is_curve: bool,
    values: Floats,
    room: Floats,
) -> None:
    """Write what each competitor said in round t, a row per output, with NaN for a sleeper.

    An expert may give some levels of a curve. Otherwise it is awake only if it gave every output.
    """
    _, n_outputs, n = forecasts.shape
    n_columns = n + N_PEERS
    n_usable = 0
    for d in range(n_outputs):
        row = after(values, d * n_columns)
        if math.isnan(predictions[t, d]):  # a round without a prediction counts for nobody
            for k in range(n):
                row[k] = math.nan
        else:
            n_usable += _copy_usable(n, after(row_of(forecasts, t), d * n), row)
    has_gaps = n_usable < n_outputs * n
    is_sorted = len(ordered) > 0
    if has_gaps and n_outputs > 1 and not is_curve:
        n_dropped = _drop_partial_forecasts(n_outputs, n, values)
        is_sorted = is_sorted and n_dropped == 0

    for d in range(n_outputs):
        row = after(values, d * n_columns)
        count = _count_awake(n, row) if has_gaps else n
        row[n] = predictions[t, d]
        row[n + 1] = row[n + 2] = math.nan
        if count == 0:
            continue
        if is_sorted:
            ranked = after(row_of(ordered, t), d * n)
            while ranked[0] < -LARGEST:  # these are failures
                ranked = after(ranked, 1)
        else:
            ranked = room
            _sort_awake(n, row, ranked)
        row[n + 1] = sum_of(count, ranked) / count
        row[n + 2] = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
    if is_classes:
        _normalize_medians(n_outputs, n, values)


@step
def _copy_usable(n: int, forecasts: Floats, out: Floats) -> int:
    """Copy the forecasts, with NaN for those that failed. Count the usable ones."""
    count = 0
    for k in range(n):
        is_usable = abs(forecasts[k]) <= LARGEST
        out[k] = forecasts[k] if is_usable else math.nan
        count += 1 if is_usable else 0
    return count


@step
def _count_awake(n: int, values: Floats) -> int:
    count = 0
    for k in range(n):
        count += 0 if math.isnan(values[k]) else 1
    return count


@routine
def _drop_partial_forecasts(n_outputs: int, n: int, values: Floats) -> int:
    """Put to sleep the experts that lack some outputs, and count them."""
    n_columns = n + N_PEERS
    n_dropped = 0
    for k in range(n):
        n_missing = 0
        for d in range(n_outputs):
            if math.isnan(values[d * n_columns + k]):
                n_missing += 1
        if 0 < n_missing < n_outputs:
            n_dropped += 1
            for d in range(n_outputs):
                values[d * n_columns + k] = math.nan
    return n_dropped


@routine
def _sort_awake(n: int, values: Floats, out: Floats) -> None:
    """Sort by insertion, with the sleepers last."""
    for k in range(n):
        value = math.inf if math.isnan(values[k]) else values[k]
        for j in range(k):
            out[j], value = min(out[j], value), max(out[j], value)
        out[k] = value


@step
def _normalize_medians(n_outputs: int, n: int, values: Floats) -> None:
    """Make the median probabilities sum to one. If all are zero, the average stands in."""
    n_columns = n + N_PEERS
    total = 0.0
    for d in range(n_outputs):
        total += values[d * n_columns + n + 2]
    for d in range(n_outputs):
        row = after(values, d * n_columns)
        row[n + 2] = row[n + 2] / total if total > 0 else row[n + 1]
