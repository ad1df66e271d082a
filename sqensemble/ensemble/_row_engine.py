"""The engine of river's ensembles, which take one row at a time."""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._warn import warn
from sqensemble.ensemble._intervals import tracked
from sqensemble.ensemble._issued import Issued
from sqensemble.ensemble._pool_engine import PoolEngine
from sqensemble.ensemble._queue import Queue
from sqensemble.experts._failures import Failure
from sqensemble.experts._target import Target
from sqensemble.mixing.stream._schedule import Table
from sqensemble.tables._frames import is_missing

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
    """A prediction is a list of numbers, and comes with its classes or outputs."""

    # river's loop learns from the row that it has just predicted, so the members' answers are kept
    # until then: a copy of the row, the forecasts, and their target.
    _answered: tuple[dict[Any, Any], Floats, Target] | None = None
    # The different rows predicted since the last outcome, up to two. Two hint at delayed labels.
    _predicted: tuple[Any, ...] = ()
    has_missed = False  # whether an outcome has found no issued row

    @cached_property
    def _queue(self) -> Queue:
        return Queue(self.ledger)

    def _resize(self, names: list[str], kept: Sequence[int], rule: Any) -> None:
        super()._resize(names, kept, rule)
        self._answered = None

    def predict_one(self, x: Any) -> tuple[list[float], list[Any]]:
        mixed, _, target = self._mix_one(x)
        if len(self._predicted) < 2 and not (self._predicted and _is_same(x, self._predicted[0])):
            self._predicted = (*self._predicted, x)
        return mixed.tolist()[0], target.labels

    def predict_interval_one(self, x: Any, level: Any) -> list[list[float]]:
        return list(tracked(self.intervals).around(*self._mix_one(x)[:2], level)[0].tolist())

    def _mix_one(self, x: Any) -> tuple[Floats, Floats, Target]:
        forecasts, failures, target = self.pool.predict_one(x, self.mixture.asked)
        mixed = self.mixture.predict(forecasts)
        if mixed[1].needs_others:
            forecasts, failures, target = self.pool.predict_one(x, self.mixture.everyone)
            mixed = self.mixture.predict(forecasts)
        complete = not (failures or self.mixture.plan.options["hard_play"])
        self._answered = (x.copy(), forecasts, target) if complete and _is_plain(x) else None
        return self.checked(mixed, failures), forecasts, target

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        """Score the members on what they say of a row now, and only then train them."""
        is_new = self._is_new(y)
        answered, self._answered = self._answered, None
        failures: list[Failure] = []
        if answered and not is_new and _is_plain(x) and x == answered[0]:
            _, forecasts, wider = answered
        else:
            classes = (y,) if is_new else ()
            forecasts, failures, wider = self.pool.predict_one(x, self.mixture.everyone, classes)
        table = self._table(forecasts, wider.labels, x, y, weight)
        with self.mixture.transaction():
            is_plain = not failures and table.weights is table.dates is None
            if not is_plain or (mixed := self.mixture.learn_row(*table[:2])) is None:
                mixed = self.checked(self.mixture.learn(table, 1), failures)
            self._train_one(x, y, weight, failures and [name for name, _, _ in failures])
        if self.intervals:
            self.intervals.learn(table.outcomes, table.weights, mixed)
        if len(self._predicted) > 1:
            self.mixture.state.tally.delayed = 1
        self._predicted = ()

    def issue_one(self, x: Any, max_pending: int) -> tuple[list[float], list[Any]]:
        key = self._queue.new_key(x)
        self.ledger.check_new([key], max_pending)
        forecasts, failures, target = self.pool.predict_one(x, self.mixture.everyone)
        issued = self.issue(forecasts, None, failures)._replace(labels=list(target.labels))
        self._queue.add(key, issued, max_pending)
        return self.predictions(issued).tolist()[0], target.labels

    def settle_one(self, x: Any, y: Any, weight: float) -> None:
        """Score the members on the oldest equal row that was issued; without one, `learn_one`."""
        key, self._answered = self._queue.oldest_key(x), None
        if key is None:
            self._learn_unissued(x, y, weight)
            return
        issued, _ = self.ledger.find([key])
        if self.pool.target.is_classes and y not in issued.labels:
            issued = self._with_class(issued, y)
        table = self._table(issued.forecasts, issued.labels, x, y, weight)
        with self.mixture.transaction():
            self.mixture.settle(table, issued.tickets)
            self._train_one(x, y, weight, self._failed_in(issued))
        self._track(issued, table.outcomes, table.weights)
        self._queue.close(key)

    def _learn_unissued(self, x: Any, y: Any, weight: float) -> None:
        misses = bool(self.ledger.waiting) and not self.ledger.has_dropped
        if misses and not self.has_missed:
            warn(
                "learn_one got an x that equals none of those that wait since predict_one, so the "
                "members are scored on a fresh prediction. If a transformer that learns comes "
                "before the ensemble, move it into each member. This is said once."
            )
        self.learn_one(x, y, weight)
        self.has_missed |= misses

    def _with_class(self, issued: Issued, label: Any) -> Issued:
        """Return the round with one more class, to which nobody gave any probability."""
        if not issued.labels:  # nobody was ready
            return issued._replace(labels=[label])
        plan, first = self.mixture.plan, issued.forecasts[:, :1]
        parts = plan.save_tickets(issued.tickets)
        # What was said has a row of candidates per output.
        parts["said"] = np.pad(parts["said"], [(0, 0), (0, len(plan.candidates))])
        forecasts = np.concatenate([issued.forecasts, np.where(np.isfinite(first), 0, first)], 1)
        return Issued(forecasts, plan.load_tickets(parts), labels=[*issued.labels, label])

    def _is_new(self, y: Any) -> bool:
        return self.pool.target.is_classes and y not in self.pool.target.labels

    def _table(self, forecasts: Floats, labels: Sequence[Any], x: Any, y: Any, w: float) -> Table:
        if self.pool.target.is_classes:
            outcome = [label == y for label in labels]
        else:
            outcome = [y[label] for label in labels] if labels else y
        weights = None if w == 1 else np.array([w])
        dates = _date_in(x) if self.mixture.history.stride else None
        return Table(forecasts, np.array(outcome, dtype=float, ndmin=2), weights, dates)

    def _train_one(self, x: Any, y: Any, weight: float, counted: Collection[Any]) -> None:
        labels, before = self.pool.target.labels, self.pool.snapshot(deep=False)
        if is_new := self._is_new(y):
            labels.append(y)
        try:
            if weight and (untrained := self.pool.learn_one(x, y, weight)):
                self._report_training(untrained, 1, counted)
        except Exception:
            self.pool.members = before
            if is_new:
                labels.pop()
            raise
