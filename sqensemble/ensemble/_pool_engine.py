"""The engine of the ensembles over models: it scores the members, and only then trains them."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.ensemble._engine import Engine
from sqensemble.experts._failures import Failure, raise_all_failed
from sqensemble.experts._params import Params, slice_params
from sqensemble.experts._pool import Pool
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.mixing._mixture import Mixture
from sqensemble.mixing._schedule import Table
from sqensemble.tables._frames import is_missing

_FOLDS = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)  # `fit` trains up to each, and predicts up to the next
_IMMUTABLE = frozenset([float, int, bool, str, type(None), np.float64, np.int64, date, datetime])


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
    for value in x.values() if isinstance(x, dict) else ():
        if isinstance(value, date) and not is_missing(value):
            local = value.replace(tzinfo=None) if isinstance(value, datetime) else value
            return np.array([local], dtype="datetime64[us]")
    return None


class PoolEngine(Engine, tag="pool engine"):
    """Mixes the forecasts of models, and trains those."""

    # river's loop learns from the row that it has just predicted, so the members' answers are kept
    # until then: a copy of the row, the forecasts, and their target.
    _answered: tuple[dict[Any, Any], Floats, Target] | None = None
    # The different rows predicted since the last outcome, up to two. Two hint at delayed labels.
    _pending: tuple[Any, ...] = ()

    def __init__(self, mixture: Mixture, on_error: str, pool: Pool) -> None:
        super().__init__(mixture, on_error)
        self.pool = pool
        self.unlearned = dict.fromkeys(mixture.names, 0)  # rows that a member failed to learn

    def failures(self) -> dict[str, int]:
        return {name: count + self.unlearned[name] for name, count in super().failures().items()}

    def add_model(self, name: str, model: Any, rule: Any) -> None:
        member = self.pool.wrap(name, model)
        self.add(name, rule)
        self.pool.members[name], self.unlearned[name], self._answered = member, 0, None

    def remove(self, name: str, rule: Any) -> None:
        super().remove(name, rule)
        del self.pool.members[name], self.unlearned[name]
        self._answered = None

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_answered", "_pending")
        }

    def predict(self, rows: Rows, n_jobs: int | None) -> Floats:
        """Return a row per row; NaN where no member is ready."""
        forecasts, failures = self.pool.predict(rows, self.mixture.asked, n_jobs)
        mixed = self.mixture.predict(forecasts)
        if mixed[1].needs_others:
            forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
            mixed = self.mixture.predict(forecasts)
        return self.checked(mixed, failures)

    def predict_one(self, x: Any) -> tuple[list[float], list[Any]]:
        """Return the prediction for one of river's rows, and its classes or outputs."""
        forecasts, failures, target = self.pool.predict_one(x, self.mixture.asked)
        mixed = self.mixture.predict(forecasts)
        if mixed[1].needs_others:
            forecasts, failures, target = self.pool.predict_one(x, self.mixture.everyone)
            mixed = self.mixture.predict(forecasts)
        if len(self._pending) < 2 and not (self._pending and _is_same(x, self._pending[0])):
            self._pending = (*self._pending, x)
        complete = not (failures or self.mixture.plan.options["hard_play"])
        self._answered = (x.copy(), forecasts, target) if complete and _is_plain(x) else None
        return self.checked(mixed, failures).tolist()[0], target.labels

    def partial_fit(
        self,
        rows: Rows,
        y: NDArray[Any],
        weights: Floats | None,
        params: dict[str, Params],
        n_jobs: int | None,
        dates: Any,
    ) -> Floats:
        """Score the members on a batch, and only then train them. Return the predictions."""
        with self.pool.checked_once(rows), self.mixture.transaction():
            forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
            mixed = self.mixture.learn(Table(forecasts, self._outcomes(y), weights, dates), len(y))
            predictions = self.checked(mixed, failures)
            if weights is None or weights.any():
                # Otherwise the call is refused only if every member fails, and so learns nothing.
                before = self.pool.snapshot(deep=self.reporter.on_error == "raise")
                try:
                    self._report_training(
                        self.pool.learn(rows, y, params, n_jobs), len(y), failures
                    )
                except Exception:
                    self.pool.members = before
                    raise
        return predictions

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        target = self.pool.target
        is_new = target.is_classes and y not in target.labels
        answered, self._answered = self._answered, None
        failures: list[Failure] = []
        if answered and not is_new and _is_plain(x) and x == answered[0]:
            _, forecasts, wider = answered
        else:
            classes = (y,) if is_new else ()
            forecasts, failures, wider = self.pool.predict_one(x, self.mixture.everyone, classes)
        if target.is_classes:
            outcome = [label == y for label in wider.labels]
        else:
            outcome = [y[label] for label in target.labels] if target.labels else y
        weights = None if weight == 1 else np.array([weight])
        with self.mixture.transaction():
            outcomes = np.array(outcome, dtype=float, ndmin=2)
            dates = _date_in(x) if self.mixture.history.stride else None
            self.checked(
                self.mixture.learn(Table(forecasts, outcomes, weights, dates), 1), failures
            )
            if is_new:
                target.labels.append(y)
            before = self.pool.snapshot(deep=False)
            try:
                if weight and (untrained := self.pool.learn_one(x, y, weight)):
                    self._report_training(untrained, 1, failures)
            except Exception:
                self.pool.members = before
                if is_new:
                    target.labels.pop()
                raise
        if len(self._pending) > 1:
            self.mixture.state.tally.delayed = 1
        self._pending = ()

    def fit(
        self,
        rows: Rows,
        y: NDArray[Any],
        weights: Floats | None,
        params: dict[str, Params],
        n_jobs: int | None,
        dates: Any,
        progress: Any,
    ) -> None:
        """Learn the weights from forward-chained predictions, and fit the members on all rows."""
        start = 0
        for stop in sorted({max(int(fraction * len(y)), 1) for fraction in _FOLDS}):
            fold, so_far = slice(start, stop), slice(stop)
            forecasts, failures = self.pool.predict(rows[fold], self.mixture.everyone, n_jobs)
            self.pool.excuse(forecasts)
            table = Table(
                forecasts,
                self._outcomes(y[fold]),
                None if weights is None else weights[fold],
                None if dates is None else dates[fold],
            )
            self.checked(self.mixture.learn(table, 1), failures)
            sliced = {name: slice_params(given, so_far, len(y)) for name, given in params.items()}
            part = rows if stop == len(y) else rows[so_far]
            failures = self.pool.learn(part, y[so_far], sliced, n_jobs, seen=start)
            if stop == len(y):  # earlier folds may be too small, or lack a class
                self._report_training(failures, len(y))
            progress(stop - start)
            start = stop

    def _outcomes(self, y: NDArray[Any]) -> Floats:
        return self.pool.target.one_hot(y) if self.pool.target.is_classes else y

    def _report_training(
        self, failures: list[Failure], n_rows: int, counted: Sequence[Failure] = ()
    ) -> None:
        """Report failures to learn. Members that failed to predict these rows are `counted`."""
        if len(failures) == len(self.pool.members) and self.reporter.on_error != "raise":
            raise_all_failed(failures)
        self.reporter.report(failures)
        for name, _, _ in failures:
            self.unlearned[name] += n_rows * all(name != other for other, _, _ in counted)
            if not self.pool.members[name].ready:
                self.mixture.distrust(name)
