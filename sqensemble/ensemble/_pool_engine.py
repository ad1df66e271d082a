"""The engine of the ensembles over models: it scores the members, and only then trains them."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, Integers
from sqensemble._support._undo import keep_attributes, keep_entries, keep_values
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._folds import Folds, learn_out_of_fold
from sqensemble.ensemble._pending import Pending
from sqensemble.ensemble._stages import Explanation, Stages
from sqensemble.experts._failures import Failure
from sqensemble.experts._params import Params, slice_params
from sqensemble.experts._pool import Columns, Pool
from sqensemble.experts._rows import Rows
from sqensemble.mixing._rounds import Rounds
from sqensemble.tables._contexts import read_contexts

_FOLDS = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)  # `fit` trains up to each, and predicts up to the next


class Batch(NamedTuple):
    """Rows with their outcomes."""

    rows: Rows
    y: NDArray[Any]
    weights: Floats | None
    params: dict[str, Params]  # for each member's training
    dates: Any

    def part(self, rows: slice | Integers) -> "Batch":
        params = {
            name: slice_params(given, rows, len(self.y)) for name, given in self.params.items()
        }
        weights, dates = (
            None if each is None else each[rows] for each in (self.weights, self.dates)
        )
        return Batch(self.rows[rows], self.y[rows], weights, params, dates)


class PoolEngine(Engine, tag="pool engine"):
    """Mixes the forecasts of models, and trains those."""

    knows_outputs = True  # False, if rows were issued before any outcome showed their number

    def __init__(self, stages: Stages, on_error: str, pool: Pool) -> None:
        super().__init__(stages, on_error)
        self.pool = pool
        self.unlearned = dict.fromkeys(pool.members, 0)  # rows that a member failed to learn
        if pool.target.is_classes:
            self.stages, self.states = stages.widened(pool.target.width, self.states)

    @property
    def running(self) -> list[str]:
        """The names of the members that are asked and trained."""
        return self.names

    @property
    def needed_columns(self) -> Columns:
        """The columns with only those members whose forecasts the next prediction needs."""
        if self.combiner.selection is None:
            return self.columns
        asked = self.asked
        if all(asked):
            return self.columns
        return [name if asked[k] else None for k, name in enumerate(self.names)]

    def class_labels(self) -> list[Any] | None:
        target = self.pool.target
        return target.labels if target.classifies else None

    def failures(self) -> dict[str, int]:
        return {name: count + self.unlearned[name] for name, count in super().failures().items()}

    def add_model(self, name: str, model: Any, rule: Any) -> None:
        member = self.pool.wrap(name, model)
        self.add(name, rule)
        self._keep_members(self.pool.members | {name: member})

    def remove(self, name: str, rule: Any) -> None:
        super().remove(name, rule)
        self._keep_members({other: self.pool.members[other] for other in self.names})

    def _keep_members(self, members: dict[str, Any]) -> None:
        keep_attributes(self)
        keep_attributes(self.pool)
        self.pool.members = members
        self.unlearned = {name: self.unlearned.get(name, 0) for name in members}

    def predict_rows(self, rows: Rows, n_jobs: int | None, with_ends: bool = False) -> Floats:
        """Return a prediction per row, or its intervals' ends; NaN where no member is ready."""
        contexts = self._known_contexts(rows)
        forecasts, failures = self._ask(rows, self.needed_columns, n_jobs)
        answer, found = self.try_to_predict(Given(forecasts, contexts=contexts), with_ends)
        if found.needs_others:
            forecasts, failures = self._ask(rows, self.columns, n_jobs)
            answer, found = self.try_to_predict(Given(forecasts, contexts=contexts), with_ends)
        self.report(found, failures)
        return answer

    def explain_rows(self, rows: Rows, n_jobs: int | None) -> Explanation:
        forecasts, failures = self._ask(rows, self.columns, n_jobs)
        return self.explain(Given(forecasts, contexts=self._known_contexts(rows)), failures)

    def _known_contexts(self, rows: Rows) -> Integers | None:
        columns = self.context_columns
        return self.context_numbers(read_contexts(rows.data, columns)) if columns else None

    def _new_contexts(self, rows: Rows) -> Integers | None:
        columns = self.context_columns
        return self.take_up_contexts(read_contexts(rows.data, columns)) if columns else None

    def partial_fit(self, batch: Batch, n_jobs: int | None) -> Floats:
        """Score the members on a batch, and only then train them. Return the predictions."""
        with self.pool.checked_once(self.running, batch.rows):
            forecasts, failures = self._ask(batch.rows, self.columns, n_jobs)
            predictions = self.learn(self.given(forecasts, batch), len(batch.y), known=failures)
            self._train(batch, n_jobs, [name for name, _, _ in failures])
        return predictions

    def issue_rows(self, rows: Rows, dates: Any, n_jobs: int | None) -> Rounds:
        forecasts, failures = self._ask(rows, self.columns, n_jobs)
        return self.issue(
            Given(forecasts, dates=dates, contexts=self._new_contexts(rows)), failures
        )

    def settle_batch(self, issued: Rounds, batch: Batch, n_jobs: int | None) -> None:
        """Score the members on what they said of a batch when it was issued, then train them."""
        self.settle(issued, self.given(None, batch))
        self._train(batch, n_jobs, self._failed_in(issued))

    def take_over(self, other: Engine) -> None:
        """Wait for the rows that were issued before the outputs were known. Nobody was ready."""
        for issued, keys, _ in other.pending.pages():
            shape = len(keys), self.pool.target.width, len(self.columns)
            blank = self.issue(Given(np.full(shape, np.nan), contexts=self.no_contexts(len(keys))))
            ours = {"ends", *vars(blank), *(f"{name}_tickets" for name in other.stages.by_name)}
            kept = {name: column for name, column in vars(issued).items() if name not in ours}
            self.pending.add(keys, blank.replace(**kept))

    def in_batches(
        self, whole: Batch, size: int, delay: int, n_jobs: int | None, progress: Any
    ) -> Floats:
        """Predict batch by batch, and learn from each row `delay` rows later, or at the end."""
        n_rows, n_settled = len(whole.y), 0
        waiting = Pending()  # by row number, apart from the user's keys
        predictions = np.empty((n_rows, self.pool.target.width))
        for start in range(0, n_rows, size):
            batch = whole.part(rows := slice(start, start + size))
            if delay:
                issued = self.issue_rows(batch.rows, None, n_jobs)
                waiting.add(list(range(n_rows)[rows]), issued)
                predictions[rows] = issued.predictions
            else:
                predictions[rows] = self.partial_fit(batch, n_jobs)
            due = start + size - delay if start + size < n_rows else n_rows
            while waiting and n_settled < due:
                # Members train on the rows that fall due together, and so too at the end.
                stop = min(((n_settled + delay) // size + 1) * size - delay, n_rows)
                keys = list(range(n_settled, stop))
                self.settle_batch(waiting.find(keys)[0], whole.part(slice(n_settled, stop)), n_jobs)
                waiting.close(keys)
                n_settled = stop
            progress(len(batch.y))
        return predictions

    def fit(
        self, whole: Batch, n_jobs: int | None, progress: Any, folds: Folds | None = None
    ) -> None:
        """Learn the weights from predictions of unseen rows, and fit the members on all rows."""
        self._new_contexts(whole.rows)  # which refuses a bad column before any member is trained
        if folds is None:
            self._fit_forward(whole, n_jobs, progress)
            return
        learn_out_of_fold(self, whole, folds, n_jobs, progress)
        failures = self.pool.learn(self.running, whole.rows, whole.y, whole.params, n_jobs, seen=0)
        self._report_training(failures, len(whole.y))

    def _fit_forward(self, whole: Batch, n_jobs: int | None, progress: Any) -> None:
        start, n_rows = 0, len(whole.y)
        for stop in sorted({max(int(fraction * n_rows), 1) for fraction in _FOLDS}):
            fold = whole.part(slice(start, stop))
            forecasts, failures = self.pool.predict(fold.rows, self.columns, n_jobs)
            self.pool.excuse(self.running, forecasts)
            self.learn(self.given(forecasts, fold), 1, known=failures)
            so_far = whole if stop == n_rows else whole.part(slice(stop))
            failures = self.pool.learn(
                self.running, so_far.rows, so_far.y, so_far.params, n_jobs, seen=start
            )
            if stop == n_rows:  # earlier folds may be too small, or lack a class
                self._report_training(failures, n_rows)
            progress(stop - start)
            start = stop
        self.hold_steady()

    def _ask(
        self, rows: Rows, columns: Columns, n_jobs: int | None
    ) -> tuple[Floats, list[Failure]]:
        return self.pool.predict(rows, columns, n_jobs)

    def given(self, forecasts: Floats | None, batch: Batch) -> Given:
        outcomes = self.pool.target.one_hot(batch.y) if self.pool.target.is_classes else batch.y
        # Rounds that were issued earlier have their forecasts and their contexts already.
        contexts = None if forecasts is None else self._new_contexts(batch.rows)
        return Given(forecasts, outcomes, batch.weights, batch.dates, contexts)

    def _failed_in(self, issued: Rounds) -> list[str]:
        failed = np.flatnonzero(np.isinf(issued.forecasts).any(axis=(0, 1)))
        return [self.names[k] for k in failed]

    def _train(self, batch: Batch, n_jobs: int | None, counted: Collection[str]) -> None:
        if batch.weights is None or batch.weights.any():
            self._report_training(self._teach(batch, n_jobs), len(batch.y), counted)

    def _teach(self, batch: Batch, n_jobs: int | None) -> list[Failure]:
        # Under "warn" the call is refused only if every member fails, and so learns nothing.
        self.pool.keep(self.running, deep=self.reporter.on_error == "raise")
        return self.pool.learn(self.running, batch.rows, batch.y, batch.params, n_jobs)

    def _report_training(
        self, failures: list[Failure], n_rows: int, counted: Collection[str] = ()
    ) -> None:
        """Report failures to learn. Members that failed to predict these rows are `counted`."""
        self.reporter.report(failures, all_failed=len(failures) == len(self.running))
        for name, _, _ in failures:
            if name not in counted:
                keep_entries(self.unlearned, [name])
                self.unlearned[name] += n_rows
            if not self.pool.members[name].ready:  # show no weight until it has been awake again
                keep_values(self.states.combiner)
                self.state.standing.trust[self.columns.index(name)] = 0
