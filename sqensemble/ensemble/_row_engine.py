"""The engine of river's ensembles, which take one row at a time."""

import copy
from collections.abc import Collection, Hashable, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._messages import warn
from sqensemble._support._undo import keep_attributes, keep_values
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine, one_object
from sqensemble.ensemble._pending import Pending
from sqensemble.ensemble._pool_engine import PoolEngine
from sqensemble.ensemble._queue import Queue
from sqensemble.ensemble._stages import Explanation, Stages
from sqensemble.experts._failures import Failure
from sqensemble.experts._pool import Columns, Pool
from sqensemble.experts._target import Target
from sqensemble.mixing._rounds import NOTHING, Rounds
from sqensemble.mixing._schedule import ISSUE, every_round
from sqensemble.tables._contexts import context_of_row
from sqensemble.tables._frames import is_missing

Answer = tuple[list[float], list[Any]]  # a prediction, and its classes or outputs

UNANNOUNCED_DELAY = (
    "outcomes came for other rows than the one just predicted, as with delayed labels or a "
    "transformer in front that learns. The losses above are of each row predicted anew when its "
    "outcome came, and may be too low"
)
UNMATCHED = (
    "some outcomes matched no prediction that was issued, so the losses above are not all of what "
    "was really predicted"
)
MISMATCHED = "outcomes seem to have settled older predictions for equal rows, and not their own"

_ISSUE = every_round(ISSUE, 1)
_DATELESS = frozenset([float, int, bool, str, type(None), np.float64, np.int64])
_IMMUTABLE = _DATELESS | {date, datetime}


def _is_plain(x: Any) -> bool:
    """Tell whether a row equals its shallow copy only for as long as it is unchanged."""
    return type(x) is dict and _IMMUTABLE.issuperset(map(type, x.values()))


def _is_same(x: Any, other: Any) -> bool:
    try:
        return bool(x is other or x == other)
    except ValueError:  # it holds arrays
        return False


def _date_in(x: Any) -> NDArray[np.datetime64] | None:
    """Return the first date among a row's features, in local time."""
    if not isinstance(x, dict) or _DATELESS.issuperset(map(type, x.values())):
        return None
    for value in x.values():
        if isinstance(value, date) and not is_missing(value):
            local = value.replace(tzinfo=None) if isinstance(value, datetime) else value
            return np.array([local], dtype="datetime64[us]")
    return None


class RowEngine(PoolEngine, tag="row engine"):
    """A pending round notes the `labels` of its outputs; one under a user's key also its `row`."""

    # river's loop learns from the row that it has just predicted, so its round is kept until then,
    # between a copy of the row and the target of its forecasts.
    _answered: tuple[dict[Any, Any], Rounds, Target] | None = None
    # The different rows predicted since the last outcome, up to two. Two hint at delayed labels.
    _predicted: tuple[Any, ...] = ()
    # Of the outputs of the row that is being settled. They may differ from the target's, since a
    # class can appear between issuing and settling, and a member may name classes yet to come.
    _given_labels: Sequence[Any] = ()
    doubts: tuple[str, ...] = ()  # the reasons for no bound that the user has been warned of

    def __init__(self, stages: Stages, on_error: str, pool: Pool) -> None:
        super().__init__(stages, on_error, pool)
        self.queue = Queue()

    def _take_up(self, stages: Stages, states: Arrays, pending: Pending) -> None:
        super()._take_up(stages, states, pending)
        self._answered = None

    def take_over(self, other: Engine) -> None:
        super().take_over(other)
        assert isinstance(other, RowEngine)
        labels = one_object(self.pool.target.labels)
        self.pending = self.pending.revised(lambda r: r.replace(labels=labels.repeat(len(r))))
        self.queue = other.queue

    # Outcomes that come at once

    def predict_one(self, x: Any) -> Answer:
        issued, target = self._ask_one(x)
        predicted = self._predicted
        if len(predicted) < 2 and not (predicted and _is_same(x, predicted[0])):
            self._predicted = (*predicted, x)
        return issued.predictions.tolist()[0], target.labels

    def predict_interval_one(self, x: Any, level: Any) -> list[list[float]]:
        ends = self.ends_of(level)
        return list(self._ask_one(x)[0].ends[0][:, ends].tolist())

    def _ask_one(self, x: Any) -> tuple[Rounds, Target]:
        columns, contexts = self.needed_columns, self._known_context(x)
        in_context = {} if contexts is None else {"contexts": contexts}
        forecasts, failures, target = self._ask_members(x, columns)
        issued = self._new_round(forecasts, **in_context)
        found = self.stages.run(self.states, issued, _ISSUE)
        if found.needs_others:
            columns = self.columns
            forecasts, failures, target = self._ask_members(x, columns)
            issued = self._new_round(forecasts, **in_context)
            found = self.stages.run(self.states, issued, _ISSUE)
        is_complete = columns is self.columns and not failures and found is NOTHING
        self._answered = (x.copy(), issued, target) if is_complete and _is_plain(x) else None
        self.report(found, failures)
        return issued, target

    def _new_round(self, forecasts: Floats, **columns: Any) -> Rounds:
        return self.stages.new_rounds(forecasts, **columns)

    def explain_one(self, x: Any) -> tuple[Explanation, list[Any]]:
        forecasts, failures, target = self._ask_members(x, self.columns)
        given = Given(forecasts, contexts=self._known_context(x))
        return self.explain(given, failures), target.labels

    def _known_context(self, x: Any) -> Integers | None:
        columns = self.context_columns
        return self.context_numbers(context_of_row(x, columns)) if columns else None

    def _new_context(self, x: Any) -> Integers | None:
        columns = self.context_columns
        return self.take_up_contexts(context_of_row(x, columns)) if columns else None

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        """Score the members on what they say of a row now, and only then train them."""
        is_new, contexts = self._is_new(y), self._new_context(x)
        answered, self._answered = self._answered, None
        keep_attributes(self)
        if answered and not is_new and _is_plain(x) and x == answered[0]:
            _, issued, wider = answered
            self.settle(issued, self._given_one(None, wider.labels, x, y, weight))
            self._train_one(x, y, weight, ())
        else:
            classes = (y,) if is_new else ()
            forecasts, failures, wider = self._ask_members(x, self.columns, classes)
            given = self._given_one(forecasts, wider.labels, x, y, weight)
            self.learn(given._replace(contexts=contexts), 1, known=failures)
            self._train_one(x, y, weight, [name for name, _, _ in failures])
        predicted, self._predicted = self._predicted, ()
        if len(predicted) > 1 or (predicted and not _is_same(x, predicted[0])):
            self.why_no_bound = UNANNOUNCED_DELAY

    # Late outcomes, by the user's keys

    def issue_one(self, x: Any, key: Hashable, max_pending: int) -> Answer:
        self.pending.check_new([key], max_pending)
        row = x.copy() if _is_plain(x) else copy.deepcopy(x)
        return self._issue_one(x, key, max_pending, row)

    def _issue_one(self, x: Any, key: Hashable, max_pending: int, row: Any) -> Answer:
        forecasts, failures, target = self._ask_members(x, self.columns)
        issued = self.issue(Given(forecasts, contexts=self._new_context(x)), failures)
        issued = issued.replace(labels=one_object(list(target.labels)), row=one_object(row))
        for dropped in self.wait_for([key], issued, max_pending):
            self.queue.forget(dropped)
        return issued.predictions.tolist()[0], target.labels

    def settle_one(self, key: Hashable, y: Any, weight: float) -> None:
        issued, _ = self.pending.find([key])
        self._settle_one(issued, copy.copy(issued.row[0]), y, weight)
        self.pending.close([key])

    def give_up(self, key: Hashable) -> None:
        self.pending.find([key])  # which refuses an unknown key
        self.pending.close([key])

    def _settle_one(self, issued: Rounds, x: Any, y: Any, weight: float) -> None:
        self._answered, labels = None, issued.labels[0]
        if self.pool.target.is_classes and y not in labels:
            if labels:  # otherwise nobody was ready, and the one output stands for any class
                issued = self.stages.with_another_class(issued)
            labels = [*labels, y]
        self.settle(issued, self._given_one(None, labels, x, y, weight))
        self._train_one(x, y, weight, self._failed_in(issued))

    # Late outcomes, by equal features

    def issue_delayed(self, x: Any, max_pending: int, for_probabilities: bool = False) -> Answer:
        key = self.queue.new_key(x, for_probabilities)
        if key is None:
            issued, target = self._ask_one(x)
            return issued.predictions.tolist()[0], target.labels
        self.pending.check_new([key], max_pending)
        return self._issue_one(x, key, max_pending, row=None)

    def settle_delayed(self, x: Any, y: Any, weight: float) -> None:
        """Score the members on the oldest equal row that was issued; without one, `learn_one`."""
        key, self._answered = self.queue.oldest_key(x), None
        if key is None:
            if self.queue.n_waiting and not self.pending.has_dropped:
                self._doubt(
                    UNMATCHED,
                    "learn_one got an x that equals none of those that wait since predict_one, so "
                    "the members are scored on a fresh prediction. If a transformer that learns "
                    "comes before the ensemble, move it into each member.",
                )
            self.learn_one(x, y, weight)
            return
        self._settle_one(self.pending.find([key])[0], x, y, weight)
        self.pending.close([key])
        self.queue.forget(key)
        if self.queue.falls_behind():
            self._doubt(
                MISMATCHED,
                "Equal rows keep piling up without an outcome, so learn_one settles ever older "
                "predictions, and not those that its outcomes belong to. Give each row a key, with "
                "issue_one(x, key) and settle_one(key, y), in place of delayed=True.",
            )

    def _doubt(self, reason: str, message: str) -> None:
        keep_attributes(self)
        self.why_no_bound = reason
        if reason not in self.doubts:
            self.doubts = (*self.doubts, reason)
            warn(f"{message} This is said once.")

    # Both ways

    def _ask_members(
        self, x: Any, columns: Columns, labels: Sequence[Any] = ()
    ) -> tuple[Floats, list[Failure], Target]:
        return self.pool.predict_one(x, columns, labels)

    def _scored_labels(self) -> Sequence[Any] | None:
        return self._given_labels if self.pool.target.classifies else None

    def _is_new(self, y: Any) -> bool:
        return self.pool.target.is_classes and y not in self.pool.target.labels

    def _given_one(
        self, forecasts: Floats | None, labels: Sequence[Any], x: Any, y: Any, w: float
    ) -> Given:
        self._given_labels = labels
        if self.pool.target.is_classes:
            outcome = [label == y for label in labels]
        else:
            outcome = [y[label] for label in labels] if labels else y
        weights = None if w == 1 else np.array([w])
        dates = _date_in(x) if self.combiner.history.stride else None
        return Given(forecasts, np.array(outcome, dtype=float, ndmin=2), weights, dates)

    def _train_one(self, x: Any, y: Any, weight: float, counted: Collection[Any]) -> None:
        if self._is_new(y):
            labels = self.pool.target.labels
            keep_values(labels)
            labels.append(y)
            self._take_up(*self.stages.widened(len(labels), self.states), self.pending)
        if weight and (untrained := self._teach_one(x, y, weight)):
            self._report_training(untrained, 1, counted)

    def _teach_one(self, x: Any, y: Any, weight: float) -> list[Failure]:
        self.pool.keep(self.running, deep=False)
        return self.pool.learn_one(self.running, x, y, weight)
