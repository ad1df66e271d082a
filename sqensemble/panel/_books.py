"""Scores of what was issued, beside those of the models and of their plain mean and median.

Books are an array of groups (series, or horizons) × sums × competitors. The competitors are the
models, then the ensemble, the mean and the median. Books of different rows add up.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import with_experts
from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, kernel
from sqensemble._support._views import after, row_of
from sqensemble.mixing._losses import PINBALL, of_error
from sqensemble.mixing.stream._own_loss import call_custom
from sqensemble.tables.long._curve import Curve
from sqensemble.tables.long._order import Integers

N_PEERS = 3
# The sums begin with the failures. Each score then has the weight of a competitor's rows and its
# total. The loss, which is first, also has each peer's total on those rows.
_FAILURES, _MASS, _LOSS, _PEERS_LOSS = 0, 1, 2, 3
_OTHER_SCORES = _PEERS_LOSS + N_PEERS
_CELLS_AT_A_TIME = 1 << 15
_FEW_MODELS = 12  # for which NumPy's sort spends most of its time getting from row to row


def _score_names(curve: Curve) -> list[str]:
    pairs = [(f"coverage_{percent}", f"width_{percent}") for percent in curve.intervals]
    return ["wis"] * bool(curve.levels) + [name for pair in pairs for name in pair]


def new_books(n_groups: int, curve: Curve, n_experts: int) -> Floats:
    return np.zeros((n_groups, _OTHER_SCORES + 2 * len(_score_names(curve)), n_experts + N_PEERS))


def resized_books(books: Floats, kept: Sequence[int]) -> Floats:
    return with_experts(books, [*kept, *range(books.shape[2])[-N_PEERS:]], 0.0)


def added(books: Floats, more: Floats) -> Floats:
    """Add books that may differ in their number of groups."""
    short, long = sorted([books, more], key=len)
    return np.concatenate([short + long[: len(short)], long[len(short) :]])


def enter(books: Sequence[tuple[Floats, Integers]], rounds: Any, curve: Curve, loss: Any) -> None:
    """Score settled rounds in each of the books, which come with the group of each round.

    `loss` is the user's function, or the number of a built-in loss and its parameter.
    """
    size = max(_CELLS_AT_A_TIME // (curve.size * rounds.forecasts.shape[2]), 64)
    for start in range(0, len(rounds), size):
        rows = slice(start, start + size)
        forecasts, y, weights = rounds.forecasts[rows], rounds.y[rows], rounds.weights[rows]
        values, n_failed = _with_peers(forecasts, rounds.predictions[rows], y)
        for at, n_peers, scores in _scores(values, y, curve, loss):
            for book, groups in books:
                _add(book, groups[rows], weights, scores, at, n_peers)
        if n_failed:
            counts = (np.abs(forecasts) > LARGEST).any(axis=1) * (~np.isnan(y) & (weights > 0))[
                :, None
            ]
            for book, groups in books:
                np.add.at(book[:, _FAILURES, :-N_PEERS], groups[rows], counts)


def _with_peers(forecasts: Floats, predictions: Floats, y: Floats) -> tuple[Floats, int]:
    """Return what each competitor said, with NaN for what is not scored, and the failures."""
    n_rounds, n_levels, n = forecasts.shape
    flat, values = forecasts.reshape(-1, n), np.empty((n_rounds * n_levels, n + N_PEERS))
    ordered = np.sort(flat) if n > _FEW_MODELS else np.empty((1, n))
    n_failed = _fill_in_peers(flat, ordered, predictions.ravel(), y.repeat(n_levels), values)
    return values.reshape(n_rounds, n_levels, -1), n_failed


def _scores(
    values: Floats, y: Floats, curve: Curve, loss: Any
) -> Iterator[tuple[int, int, Floats]]:
    """Yield each score's place among the sums, its number of peers' sums, and its values."""
    pinball = _losses(values, y, PINBALL, curve.levels) if curve.levels else values
    if curve.is_quantiles:
        yield _MASS, N_PEERS, pinball
    elif callable(loss):
        yield _MASS, N_PEERS, _custom_losses(values[:, curve.main], y, loss)
    else:
        yield _MASS, N_PEERS, _losses(values[:, curve.main], y, loss[0], [loss[1]])
    if not curve.levels:
        return
    # The weighted interval score is twice the mean pinball loss (Bracher and others, 2021). A
    # model that lacks one of the levels that were issued has none.
    issued = ~np.isnan(pinball[:, :, [-N_PEERS]])
    n_issued = issued.sum(axis=1, keepdims=True)
    totals = np.where(issued, pinball, 0).sum(axis=1, keepdims=True)
    yield _OTHER_SCORES, 0, 2 * totals / np.where(n_issued, n_issued, np.nan)
    outcomes = y[:, None, None]
    for i, (q, r) in enumerate(curve.intervals.values()):
        lower, upper = values[:, q : q + 1], values[:, r : r + 1]
        width = upper - lower
        yield _OTHER_SCORES + 2 + 4 * i, 0, 0 * width + ((lower <= outcomes) & (outcomes <= upper))
        yield _OTHER_SCORES + 4 + 4 * i, 0, width


def _losses(values: Floats, y: Floats, kind: int, parameters: Sequence[float]) -> Floats:
    losses = np.empty(values.shape)
    _score(np.ascontiguousarray(values), y, kind, np.array(parameters, dtype=float), losses)
    return losses


def _custom_losses(values: Floats, y: Floats, loss: Any) -> Floats:
    losses = np.array(values, order="C")
    for i, row in enumerate(losses):
        if (awake := ~np.isnan(row[0])).any():
            row[0, awake] = call_custom(loss, y[i : i + 1], row[:, awake], True)
    return losses


@kernel
def _fill_in_peers(
    forecasts: Floats, ordered: Floats, predictions: Floats, y: Floats, values: Floats
) -> int:
    """The arrays have a row per round and level. Returns how many forecasts have failed.

    `ordered` has the forecasts in order, or else one row of room to sort a few in.
    """
    n, n_failed, is_sorted = forecasts.shape[1], 0, len(ordered) == len(forecasts) > 1
    for i in range(len(forecasts)):
        given, out, ranked = row_of(forecasts, i), row_of(values, i), row_of(ordered, i * is_sorted)
        limit = LARGEST if y[i] == y[i] and predictions[i] == predictions[i] else -1.0
        total, count, first = 0.0, 0, 0
        for k in range(n):
            usable = abs(given[k]) <= limit
            out[k] = given[k] if usable else np.nan
            total += given[k] if usable else 0.0
            count += usable
            first += given[k] < -LARGEST
            n_failed += abs(given[k]) > LARGEST
        for k in range(0 if is_sorted else n):  # an insertion without branches
            value = given[k] if given[k] == given[k] else np.inf
            for j in range(k):
                ranked[j], value = min(ranked[j], value), max(ranked[j], value)
            ranked[k] = value
        out[n] = predictions[i] if limit > 0 else np.nan
        out[n + 1] = out[n + 2] = np.nan
        if count:
            out[n + 1] = total / count
            out[n + 2] = (ranked[first + (count - 1) // 2] + ranked[first + count // 2]) / 2
    return n_failed


@kernel
def _score(values: Floats, y: Floats, kind: int, parameters: Floats, losses: Floats) -> None:
    n_rounds, n_levels, n = values.shape
    for i in range(n_rounds):
        given, out = row_of(values, i), row_of(losses, i)
        for q in range(n_levels):
            for k in range(q * n, q * n + n):
                out[k] = of_error(kind, parameters[q], y[i], given[k] - y[i])


@kernel
def _add(
    books: Floats, groups: Integers, weights: Floats, scores: Floats, at: int, n_peers: int
) -> None:
    n_rounds, n_levels, n = scores.shape
    for i in range(n_rounds):
        mass, weight = after(row_of(books, groups[i]), at * n), weights[i]
        total, ours, mean = after(mass, n), after(mass, 2 * n), after(mass, 3 * n)
        median = after(mass, 4 * n)
        for q in range(n_levels):
            own = after(row_of(scores, i), q * n)
            a, b, c = weight * own[n - 3], weight * own[n - 2], weight * own[n - 1]
            for k in range(n):
                if own[k] == own[k]:
                    mass[k] += weight
                    total[k] += weight * own[k]
                    if n_peers:
                        ours[k] += a
                        mean[k] += b
                        median[k] += c


def failures_of(books: Floats) -> Floats:
    return books[..., _FAILURES, :-N_PEERS]


def columns_of(books: Floats, curve: Curve) -> dict[str, Floats]:
    """Return the columns of a summary, with an entry per group and competitor."""
    sums = np.moveaxis(books, -2, 0)
    mass, (ours, mean, median) = sums[_MASS], sums[_PEERS_LOSS:_OTHER_SCORES]
    with np.errstate(invalid="ignore", divide="ignore"):
        others = sums[_OTHER_SCORES + 1 :: 2] / sums[_OTHER_SCORES::2]
        return {
            "mean_loss": sums[_LOSS] / mass,
            "ensemble_loss": ours / mass,
            "average_loss": mean / mass,
            "regret": ours - sums[_LOSS],
            "awake": mass / mass[..., [-N_PEERS]],
            "failures": sums[_FAILURES].astype(int),
            "median_loss": median / mass,
            **dict(zip(_score_names(curve), others, strict=True)),
        }
