"""Running a user's rows through the stages in batches, in blocks of bounded size."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats, Integers
from sqensemble.ensemble._pending import joined_rounds
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._rounds import NOTHING, Found, Rounds, RowError, as_block
from sqensemble.mixing._schedule import ISSUE, SETTLE, Schedule, every_round, in_batches

_BLOCK = 1 << 17  # floats of forecasts and tickets at a time: one megabyte
_TICKET = 8  # floats per output, roughly
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")

Progress = Callable[[int], Any] | None


class Given(NamedTuple):
    """A user's rows, checked and in order. The forecasts need only a shape and slicing by rows."""

    forecasts: Any  # (rows, experts) or (rows, outputs, experts)
    outcomes: Any = None
    weights: Floats | None = None
    dates: Any = None
    contexts: Integers | None = None
    notes: Arrays | None = None  # further columns of the rounds, which no stage reads

    @property
    def n_outputs(self) -> int:
        shape = self.forecasts.shape
        return int(shape[1]) if len(shape) == 3 else 1

    def part(self, rows: slice) -> "Given":
        return Given._make([None if column is None else column[rows] for column in self])

    def columns(self) -> dict[str, Any]:
        """Return all but the forecasts, as the columns of `Rounds`."""
        columns: dict[str, Any] = {}
        if self.outcomes is not None:
            columns["outcomes"] = as_block(self.outcomes, 2)
        if self.weights is not None:
            columns["weights"] = as_block(self.weights, 1)
        if self.dates is not None:
            columns["dates"] = (self.dates - _EPOCH) / _SECOND
        if self.contexts is not None:
            columns["contexts"] = self.contexts
        if self.notes is not None:
            columns.update(vars(self.notes))
        return columns

    def rounds(self, stages: Stages, with_ends: bool = True) -> Rounds:
        return stages.new_rounds(as_block(self.forecasts, 3), with_ends, **self.columns())


class Stream(Protocol):
    stages: Stages
    states: Arrays

    def score(self, rounds: Rounds) -> None: ...


def block_size(stream: Stream, n_outputs: int) -> int:
    return _BLOCK // ((len(stream.stages.names) + _TICKET) * (n_outputs + 1)) or 1


def _run(stages: Stages, states: Arrays, rounds: Rounds, schedule: Schedule, first: int) -> Found:
    """Run a block. A message counts the rows from the first of the user's."""
    try:
        return stages.run(states, rounds, schedule)
    except RowError as error:
        raise RowError(first + error.row, error.before, error.after) from None


def predict(stream: Stream, given: Given, with_ends: bool) -> tuple[Floats, Found]:
    """Return the predictions of the present state, or else the ends of their intervals."""
    size, parts, found = block_size(stream, given.n_outputs), [], NOTHING
    for start in range(0, len(given.forecasts), size):
        rounds = given.part(slice(start, start + size)).rounds(stream.stages, with_ends)
        schedule = every_round(ISSUE, len(rounds))
        found = found.then(stream.stages.run(stream.states, rounds, schedule))
        parts.append(rounds.ends if with_ends else rounds.predictions)
        if found.failed_row is not None:
            break
    return np.concatenate(parts), found


def learn(
    stream: Stream, given: Given, batch_size: int, delay: int, progress: Progress
) -> tuple[Floats, Found]:
    """Predict batch by batch. Learn from each row `delay` rows later, or at the end."""
    n_rows, found = len(given.outcomes), NOTHING
    out, size = np.empty((n_rows, given.n_outputs)), block_size(stream, given.n_outputs)
    if batch_size > size and not delay:
        for start in range(0, n_rows, batch_size):
            rows = range(start, min(start + batch_size, n_rows))
            found = found.then(_learn_large_batch(stream, given, rows, out, progress))
            if found.failed_row is not None:
                break
        return out, found

    size = -(-max(size, delay) // batch_size) * batch_size  # a whole number of batches
    waiting: Rounds | None = None
    for start in range(0, n_rows, size):
        stop, n_waiting = min(start + size, n_rows), min(delay, start)
        rounds = given.part(slice(start, stop)).rounds(stream.stages)
        if waiting is not None:
            rounds = joined_rounds([waiting, rounds])
        n_settled = len(rounds) - (delay if stop < n_rows else 0)
        schedule = in_batches(n_waiting, stop - start, n_settled, batch_size, delay)
        found = found.then(_run(stream.stages, stream.states, rounds, schedule, start - n_waiting))
        if found.failed_row is not None:
            break
        stream.score(rounds[:n_settled])
        out[start:stop] = rounds.predictions[n_waiting:]
        waiting = rounds[n_settled:] if delay else None
        if progress is not None:
            progress(stop - start)
    return out, found


def _learn_large_batch(
    stream: Stream, given: Given, rows: range, out: Floats, progress: Progress
) -> Found:
    """Each block is predicted from the states before the batch, and then learned from."""
    stages, before, found = stream.stages, stream.states.copy(), NOTHING
    size = block_size(stream, given.n_outputs)
    for start in range(rows.start, rows.stop, size):
        block = slice(start, min(start + size, rows.stop))
        rounds = given.part(block).rounds(stages)
        found = found.then(_run(stages, before, rounds, every_round(ISSUE, len(rounds)), start))
        if found.failed_row is not None:
            break
        _run(stages, stream.states, rounds, every_round(SETTLE, len(rounds)), start)
        stream.score(rounds)
        out[block] = rounds.predictions
        if progress is not None:
            progress(len(rounds))
    return found
