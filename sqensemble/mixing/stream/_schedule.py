"""Batches and delays, as lists of events. A long table goes through in blocks of bounded size."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._loop import Integers
from sqensemble.mixing.stream._plan import Plan
from sqensemble.mixing.stream._rounds import NOTHING, Found, Mixing, Rounds, run_rounds
from sqensemble.mixing.stream._selection import Selection

BLOCK = 1 << 17  # floats of forecasts and tickets at a time: one megabyte
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")
_NO_OUTCOMES, _NONE = Rounds._field_defaults["outcomes"], Rounds._field_defaults["weights"]
_FLOAT = np.dtype(np.float64)

Progress = Callable[[int], Any] | None


class Stream(Mixing, Protocol):
    states: Floats  # one row
    selection: Selection | None


class Table(NamedTuple):
    """Rows in order. The forecasts need only a shape and slicing by rows."""

    forecasts: Any  # (rows, experts) or (rows, outputs, experts)
    outcomes: Any = None
    weights: Floats | None = None
    dates: Any = None

    @property
    def n_outputs(self) -> int:
        shape = self.forecasts.shape
        return int(shape[1]) if len(shape) == 3 else 1

    def part(self, rows: slice) -> "Table":
        return Table._make([None if field is None else field[rows] for field in self])

    def rounds(self, plan: Plan, tickets: Floats | None = None) -> Rounds:
        forecasts, outcomes, weights, dates = self
        forecasts = as_block(forecasts, 3)
        return Rounds(
            forecasts,
            plan.new_tickets(len(forecasts), forecasts.shape[1]) if tickets is None else tickets,
            _NO_OUTCOMES if outcomes is None else as_block(outcomes, 2),
            _NONE if weights is None else as_block(weights, 1),
            _NONE if dates is None else (dates - _EPOCH) / _SECOND,
        )


def as_block(part: Any, ndim: int) -> Floats:
    """Return some rows as the one array type that the loop is compiled for."""
    if type(part) is not np.ndarray or part.dtype is not _FLOAT or not part.flags.carray:
        part = np.array(part[:], _FLOAT, order="C")
    return part[:, None] if part.ndim < ndim else part


@functools.lru_cache(maxsize=8)
def events_of(n_waiting: int, n_new: int, n_settled: int, batch_size: int, delay: int) -> Integers:
    """Issue the new rows batch by batch. After each, settle those that are `delay` rows back.

    The waiting rows come first, and were issued earlier. Do not change the result.
    """
    new, settled = np.arange(n_new), np.arange(n_settled)
    turns = [2 * (new // batch_size), 2 * ((settled - n_waiting + delay) // batch_size) + 1]
    events = np.concatenate([new + n_waiting, ~settled]).astype(np.int64)
    return events[np.argsort(np.concatenate(turns), kind="stable")]


def _block_size(mixture: Stream, n_outputs: int) -> int:
    plan = mixture.plan
    return BLOCK // ((plan.n_experts + len(plan.candidates)) * (n_outputs + 1)) or 1


def as_one_batch(
    mixture: Stream, table: Table, start: int, stop: int, out: Floats, progress: Progress = None
) -> Found:
    """Predict some rows into `out` with the present state, and learn from any outcomes."""
    plan, found, size = mixture.plan, NOTHING, _block_size(mixture, out.shape[1])
    learns = table.outcomes is not None
    issuer = mixture.states.copy() if learns else mixture.states
    for first in range(start, stop, size):
        n = min(size, stop - first)
        rounds = table.part(slice(first, first + n)).rounds(plan)
        found = found.then(
            run_rounds(mixture, issuer, events_of(0, n, 0, n, 0), rounds, first_row=first)
        )
        if found.failed_row is not None:
            break
        out[first : first + n] = plan.predictions(rounds.tickets)
        if learns:
            events = events_of(n, 0, n, n, 0)
            run_rounds(mixture, mixture.states, events, rounds, [mixture.selection], first)
        if progress is not None:
            progress(n)
    return found


def in_batches(
    mixture: Stream, table: Table, batch_size: int, delay: int, out: Floats, progress: Progress
) -> Found:
    """Predict all rows into `out`. Learn from each `delay` rows later, or at the end."""
    plan, found, (n_rows, n_outputs) = mixture.plan, NOTHING, out.shape
    size = _block_size(mixture, n_outputs)
    if batch_size > size and not delay:
        for start in range(0, n_rows, batch_size):
            stop = min(start + batch_size, n_rows)
            found = found.then(as_one_batch(mixture, table, start, stop, out, progress))
            if found.failed_row is not None:
                break
        return found

    size = -(-max(size, delay) // batch_size) * batch_size
    tickets = plan.new_tickets(0, n_outputs)
    for start in range(0, n_rows, size):
        stop, n_waiting = min(start + size, n_rows), min(delay, start)
        first, earlier = start - n_waiting, tickets
        tickets = plan.new_tickets(stop - first, n_outputs)
        tickets[:n_waiting] = earlier[len(earlier) - n_waiting :]
        n_settled = stop - first - (delay if stop < n_rows else 0)
        events = events_of(n_waiting, stop - start, n_settled, batch_size, delay)
        rounds = table.part(slice(first, stop)).rounds(plan, tickets)
        found = found.then(
            run_rounds(mixture, mixture.states, events, rounds, [mixture.selection], first)
        )
        if found.failed_row is not None:
            break
        out[start:stop] = plan.predictions(tickets)[n_waiting:]
        if progress is not None:
            progress(stop - start)
    return found
