"""The engine of the ensembles over models: it scores the members, and only then trains them."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._intervals import Intervals
from sqensemble.ensemble._issued import Issued, joined
from sqensemble.experts._failures import Failure
from sqensemble.experts._params import Params, slice_params
from sqensemble.experts._pool import Pool
from sqensemble.experts._rows import Rows
from sqensemble.mixing.stream._mixture import Mixture
from sqensemble.mixing.stream._schedule import Table

_FOLDS = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)  # `fit` trains up to each, and predicts up to the next


class Batch(NamedTuple):
    """Rows with their outcomes."""

    rows: Rows
    y: NDArray[Any]
    weights: Floats | None
    params: dict[str, Params]  # for each member's training
    dates: Any

    def part(self, rows: slice) -> "Batch":
        params = {
            name: slice_params(given, rows, len(self.y)) for name, given in self.params.items()
        }
        weights, dates = (
            None if each is None else each[rows] for each in (self.weights, self.dates)
        )
        return Batch(self.rows[rows], self.y[rows], weights, params, dates)


def _pop_rows(waiting: list[Issued], n: int) -> Issued:
    """Take the first n rows off a list."""
    taken = []
    while n:
        first = waiting.pop(0)
        if (size := len(first.tickets)) > n:
            waiting.insert(0, first.part(np.arange(n, size)))
            first = first.part(np.arange(n))
        taken.append(first)
        n -= len(first.tickets)
    return joined(taken)


class PoolEngine(Engine, tag="pool engine"):
    """Mixes the forecasts of models, and trains those."""

    knows_outputs = True  # False, if rows were issued before any outcome showed their number

    def __init__(
        self, mixture: Mixture, on_error: str, pool: Pool, intervals: Intervals | None = None
    ) -> None:
        super().__init__(mixture, on_error, intervals)
        self.pool = pool
        self.unlearned = dict.fromkeys(mixture.names, 0)  # rows that a member failed to learn

    def failures(self) -> dict[str, int]:
        return {name: count + self.unlearned[name] for name, count in super().failures().items()}

    def add_model(self, name: str, model: Any, rule: Any) -> None:
        member = self.pool.wrap(name, model)
        self.add(name, rule)
        self.pool.members[name], self.unlearned[name] = member, 0

    def remove(self, name: str, rule: Any) -> None:
        super().remove(name, rule)
        del self.pool.members[name], self.unlearned[name]

    def predict(self, rows: Rows, n_jobs: int | None) -> tuple[Floats, Floats]:
        """Return a prediction per row, NaN where no member is ready; and the forecasts."""
        forecasts, failures = self.pool.predict(rows, self.mixture.asked, n_jobs)
        mixed = self.mixture.predict(forecasts)
        if mixed[1].needs_others:
            forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
            mixed = self.mixture.predict(forecasts)
        return self.checked(mixed, failures), forecasts

    def partial_fit(self, batch: Batch, n_jobs: int | None) -> Floats:
        """Score the members on a batch, and only then train them. Return the predictions."""
        with self.pool.checked_once(batch.rows), self.mixture.transaction():
            forecasts, failures = self.pool.predict(batch.rows, self.mixture.everyone, n_jobs)
            table = self._table_of(forecasts, batch)
            predictions = self.checked(self.mixture.learn(table, len(batch.y)), failures)
            self._train(batch, n_jobs, [name for name, _, _ in failures])
        if self.intervals:
            self.intervals.learn(table.outcomes, table.weights, predictions, len(batch.y))
        return predictions

    def issue_rows(self, rows: Rows, dates: Any, n_jobs: int | None) -> Issued:
        forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
        return self.issue(forecasts, dates, failures)

    def settle_batch(self, issued: Issued, batch: Batch, n_jobs: int | None) -> None:
        """Score the members on what they said of a batch when it was issued, then train them."""
        table = self._table_of(issued.forecasts, batch)
        with self.mixture.transaction():
            self.mixture.settle(table, issued.tickets)
            self._train(batch, n_jobs, self._failed_in(issued))
        self._track(issued, table.outcomes, table.weights)

    def take_over(self, other: Engine) -> None:
        """Wait for the rows that were issued before the outputs were known. Nobody was ready."""
        for keys, issued in other.ledger.pages():
            shape = len(keys), self.pool.target.width, len(self.mixture.names)
            blank = self.issue(np.full(shape, np.nan), issued.dates)
            blank = blank._replace(rows=issued.rows, labels=self.pool.target.labels)
            self.ledger.add(keys, blank, len(other.ledger.waiting))

    def in_batches(
        self, whole: Batch, size: int, delay: int, n_jobs: int | None, progress: Any
    ) -> Floats:
        """Predict batch by batch, and learn from each row `delay` rows later, or at the end."""
        n_rows, n_settled = len(whole.y), 0
        waiting: list[Issued] = []
        predictions = np.empty((n_rows, self.pool.target.width))
        for start in range(0, n_rows, size):
            batch = whole.part(rows := slice(start, start + size))
            if delay:
                waiting.append(self.issue_rows(batch.rows, None, n_jobs))
                predictions[rows] = self.predictions(waiting[-1])
            else:
                predictions[rows] = self.partial_fit(batch, n_jobs)
            due = start + size - delay if start + size < n_rows else n_rows
            while waiting and n_settled < due:
                # Members train on the rows that fall due together, and so too at the end.
                stop = min(((n_settled + delay) // size + 1) * size - delay, n_rows)
                first = _pop_rows(waiting, stop - n_settled)
                self.settle_batch(first, whole.part(slice(n_settled, stop)), n_jobs)
                n_settled = stop
            progress(len(batch.y))
        return predictions

    def fit(self, whole: Batch, n_jobs: int | None, progress: Any) -> None:
        """Learn the weights from forward-chained predictions, and fit the members on all rows."""
        start, n_rows = 0, len(whole.y)
        for stop in sorted({max(int(fraction * n_rows), 1) for fraction in _FOLDS}):
            fold = whole.part(slice(start, stop))
            forecasts, failures = self.pool.predict(fold.rows, self.mixture.everyone, n_jobs)
            self.pool.excuse(forecasts)
            table = self._table_of(forecasts, fold)
            predictions = self.checked(self.mixture.learn(table, 1), failures)
            if self.intervals:
                self.intervals.learn(table.outcomes, table.weights, predictions)
            so_far = whole if stop == n_rows else whole.part(slice(stop))
            failures = self.pool.learn(so_far.rows, so_far.y, so_far.params, n_jobs, seen=start)
            if stop == n_rows:  # earlier folds may be too small, or lack a class
                self._report_training(failures, n_rows)
            progress(stop - start)
            start = stop
        self.mixture.hold_steady()

    def _table_of(self, forecasts: Floats, batch: Batch) -> Table:
        outcomes = self.pool.target.one_hot(batch.y) if self.pool.target.is_classes else batch.y
        return Table(forecasts, outcomes, batch.weights, batch.dates)

    def _failed_in(self, issued: Issued) -> list[str]:
        failed = np.flatnonzero(np.isinf(issued.forecasts).any(axis=(0, 1)))
        return [self.mixture.names[k] for k in failed]

    def _train(self, batch: Batch, n_jobs: int | None, counted: Collection[str]) -> None:
        if batch.weights is None or batch.weights.any():
            # Otherwise the call is refused only if every member fails, and so learns nothing.
            before = self.pool.snapshot(deep=self.reporter.on_error == "raise")
            try:
                failures = self.pool.learn(batch.rows, batch.y, batch.params, n_jobs)
                self._report_training(failures, len(batch.y), counted)
            except Exception:
                self.pool.members = before
                raise

    def _report_training(
        self, failures: list[Failure], n_rows: int, counted: Collection[str] = ()
    ) -> None:
        """Report failures to learn. Members that failed to predict these rows are `counted`."""
        self.reporter.report(failures, all_failed=len(failures) == len(self.pool.members))
        for name, _, _ in failures:
            self.unlearned[name] += n_rows * (name not in counted)
            if not self.pool.members[name].ready:
                self.mixture.distrust(name)
