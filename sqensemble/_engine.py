"""What every front end runs on: a mixture, the pool that feeds it, and their failures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._compile import Floats
from sqensemble.experts._choose import check_names
from sqensemble.experts._failures import Failure, Reporter, raise_all_failed
from sqensemble.experts._pool import Pool
from sqensemble.experts._rows import Rows
from sqensemble.experts._window import Params, slice_params
from sqensemble.mixing._mixture import Mixed, Mixture

_FOLDS = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)  # `fit` trains up to each, and predicts up to the next


class Engine:
    """Mixes ready-made forecasts."""

    def __init__(self, mixture: Mixture, on_error: str) -> None:
        check_names(mixture.names)
        self.mixture = mixture
        self.reporter = Reporter(on_error)

    def failures(self) -> dict[str, int]:
        counts = self.mixture.n_wild + self.mixture.n_invalid
        return dict(zip(self.mixture.names, counts.astype(int).tolist(), strict=True))

    def mix(self, forecasts: Any) -> Floats:
        return self._settle(self.mixture.predict(forecasts), [])

    def learn(self, forecasts: Any, y: Any, weights: Any, batch_size: int, **extra: Any) -> Floats:
        """Return the predictions for each batch, then learn from it; or refuse and do neither."""
        with self.mixture.transaction():
            return self._settle(self.mixture.learn(forecasts, y, weights, batch_size, **extra), [])

    def add(self, name: str, rule: Any) -> None:
        names = [*self.mixture.names, name]
        check_names(names)
        self.mixture.resize(names, [*range(len(names) - 1), -1], rule)

    def remove(self, name: str, rule: Any) -> None:
        names = self.mixture.names
        if name not in names:
            raise ValueError(f"There is no expert called {name!r}. The pool has {names}.")
        if len(names) == 1:
            raise ValueError(f"{name!r} is the only expert. Add another before you remove it.")
        kept = [k for k, other in enumerate(names) if other != name]
        self.mixture.resize([names[k] for k in kept], kept, rule)
        self.reporter.warned.pop(name, None)

    def _settle(self, mixed: Mixed, known: Sequence[Failure]) -> Floats:
        """Report the failures that the pool and the mixture found, and return the predictions."""
        if mixed.alarms is None and not known:
            return mixed.predictions
        failures = list(known)
        explained = {name for name, _, _ in known}
        for k, name in enumerate(self.mixture.names if mixed.alarms is not None else ()):
            assert mixed.alarms is not None
            invalid, wild = mixed.alarms[:, k]
            if invalid and name not in explained:
                failures.append((name, "invalid", ValueError(f"{invalid:g} cannot be mixed")))
            if wild:
                cause = ValueError(f"{wild:.3g} is far beyond every outcome so far")
                failures.append((name, "wild", cause))
        if mixed.all_failed and self.reporter.on_error != "raise":
            raise_all_failed(failures)
        self.reporter.report(failures)
        return mixed.predictions


class PoolEngine(Engine):
    """Mixes the forecasts of models, and trains those."""

    def __init__(self, mixture: Mixture, on_error: str, pool: Pool) -> None:
        super().__init__(mixture, on_error)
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

    def predict(self, rows: Rows, n_jobs: int | None) -> Floats:
        """Return a row per row; NaN where no member is ready."""
        forecasts, failures = self.pool.predict(rows, self.mixture.asked, n_jobs)
        mixed = self.mixture.predict(forecasts)
        if mixed.needs_others:
            forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
            mixed = self.mixture.predict(forecasts)
        return self._settle(mixed, failures)

    def predict_one(self, x: Any) -> tuple[list[float], list[Any]]:
        """Return the prediction for one of river's rows, and its classes or outputs."""
        forecasts, failures, target = self.pool.predict_one(x, self.mixture.asked)
        mixed = self.mixture.predict(forecasts)
        if mixed.needs_others:
            forecasts, failures, target = self.pool.predict_one(x, self.mixture.everyone)
            mixed = self.mixture.predict(forecasts)
        return self._settle(mixed, failures).tolist()[0], target.labels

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
        forecasts, failures = self.pool.predict(rows, self.mixture.everyone, n_jobs)
        with self.mixture.transaction():
            mixed = self.mixture.learn(forecasts, self._outcomes(y), weights, len(y), dates=dates)
            predictions = self._settle(mixed, failures)
            if weights is None or weights.any():
                self._settle_training(self.pool.learn(rows, y, params, n_jobs), len(y))
        return predictions

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        target = self.pool.target
        classes = (y,) if target.is_classes else ()
        forecasts, failures, wider = self.pool.predict_one(x, self.mixture.everyone, classes)
        if target.is_classes:
            outcome = [label == y for label in wider.labels]
        else:
            outcome = [y[label] for label in target.labels] if target.labels else y
        weights = None if weight == 1 else np.array([weight])
        with self.mixture.transaction():
            outcomes = np.array(outcome, dtype=float, ndmin=2)
            self._settle(self.mixture.learn(forecasts, outcomes, weights, 1), failures)
            is_new = target.is_classes and y not in target.labels
            if is_new:
                target.labels.append(y)
            try:
                if weight and (failures := self.pool.learn_one(x, y, weight)):
                    self._settle_training(failures, 1)
            except Exception:
                if is_new:
                    target.labels.pop()
                raise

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
            mixed = self.mixture.learn(
                forecasts,
                self._outcomes(y[fold]),
                None if weights is None else weights[fold],
                1,
                dates=None if dates is None else dates[fold],
            )
            self._settle(mixed, failures)
            sliced = {name: slice_params(given, so_far, len(y)) for name, given in params.items()}
            part = rows if stop == len(y) else rows[so_far]
            failures = self.pool.learn(part, y[so_far], sliced, n_jobs, seen=start)
            if stop == len(y):  # earlier folds may be too small, or lack a class
                self._settle_training(failures, len(y))
            progress(stop - start)
            start = stop

    def _outcomes(self, y: NDArray[Any]) -> Floats:
        return self.pool.target.one_hot(y) if self.pool.target.is_classes else y

    def _settle_training(self, failures: list[Failure], n_rows: int) -> None:
        if len(failures) == len(self.pool.members) and self.reporter.on_error != "raise":
            raise_all_failed(failures)
        self.reporter.report(failures)
        for name, _, _ in failures:
            self.unlearned[name] += n_rows
            if not self.pool.members[name].ready:
                self.mixture.distrust(name)
