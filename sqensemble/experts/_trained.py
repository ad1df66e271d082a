"""A scikit-learn model that the pool trains: through `partial_fit`, or by refits on a window."""

import copy
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline

from sqensemble.experts._member import Member
from sqensemble.experts._rows import Rows
from sqensemble.experts._sklearn import FrozenMember, choose_columns
from sqensemble.experts._steps import accepted, is_trained, named_steps, partial_fit, takes_nan
from sqensemble.experts._target import Target
from sqensemble.experts._window import Params, Window, slice_params

PATIENCE = 50  # on fewer rows, a model that cannot be used is waiting for data, not failing


class _Trainable(FrozenMember):
    """A model that comes trained predicts at once, and is not replaced until the window is full."""

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model)
        self.ready = is_trained(model)
        self.window = Window(window)
        self.refit_every = refit_every
        self.n_seen = 0
        self.due = window if self.ready else 1  # the rows seen at which it may next start afresh

    def snapshot(self) -> Member:
        twin = copy.copy(self)
        twin.window = copy.copy(self.window)
        return twin

    def _absent(self) -> float:
        # river's encoders leave zeros out.
        return np.nan if takes_nan(self.model) else 0.0

    def _schedule(self) -> None:
        self.due = self.n_seen + min(self.refit_every, max(self.n_seen // 2, 1))

    def _try_out(self, rows: Rows, target: Target) -> None:
        """Raise if the model cannot predict. Many fit on rows too few to predict from."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            forecasts = self.predict(rows[:1], target, [])
        if forecasts.shape != (1, target.width) or not np.isfinite(forecasts).all():
            raise ValueError(f"it predicts {forecasts}")

    def _fit_afresh(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        """Fit a clone, which replaces the model only if that worked."""
        trial = copy.copy(self)
        trial.model = model = clone(self.model, safe=False)
        trial.columns = choose_columns(model, rows)
        prefix, last = named_steps(model)[-1]
        given = {prefix + name: value for name, value in accepted(last, "fit", params).items()}
        X = self._features(model, rows, trial.columns)
        try:
            # Parameters for a pipeline's last step have been routed already.
            with config_context(**{"enable_metadata_routing": False} if prefix else {}):
                model.fit(X, y, **given)
        except (TypeError, ValueError) as error:
            if "sample_weight" not in params or "sample_weight" not in str(error):
                raise
            # A wrapper took the weights, and the model inside does not.
            others = {name: value for name, value in params.items() if name != "sample_weight"}
            return self._fit_afresh(rows, y, target, others)
        if len(y) < PATIENCE or _one_class(y, target):
            trial._try_out(rows, target)
        self.model, self.columns, self.ready = model, trial.columns, True


def _one_class(y: NDArray[Any], target: Target) -> bool:
    return target.is_classes and len(np.unique(y)) < 2


class IncrementalMember(_Trainable, tag="incremental member"):
    """Learns through `partial_fit`, which must be told every class and feature at the start.

    In river's streams either may appear later. The member then starts again from its window.
    """

    learns_in_place = True

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model, window, refit_every)
        self.lacks_features = False
        bare = not isinstance(model, Pipeline | MetaEstimatorMixin)
        self.checks_only_input = bare and type(model).__module__.startswith("sklearn.")

    def snapshot(self) -> Member:
        return super().snapshot() if self.window.n_rows or not self.n_seen else self

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        model, columns = self.model, self.columns
        n_seen = self.n_seen + len(y)
        known = (
            set(np.asarray(getattr(model, "classes_", [])).tolist()) if target.is_classes else set()
        )
        if rows.from_river:
            self.window.add(rows, y, params)
            self.n_seen = n_seen
            if target.is_classes and max(target.width, len(known)) < 2:
                return
            self.lacks_features |= columns is not None and not set(columns).issuperset(rows.data[0])
            lacks_classes = target.is_classes and not known.issuperset(target.labels)
            if lacks_classes or (self.lacks_features and self.n_seen >= self.due):
                rows, y, params = self.window.contents()
                model, columns, known = clone(model, safe=False), None, set()
                self.lacks_features = False
                self._schedule()
        if target.is_classes and not known:
            params = {**params, "classes": np.unique(target.labels)}
        columns = columns or choose_columns(model, rows)
        partial_fit(model, self._features(model, rows, columns), y, params)
        young = n_seen < PATIENCE and not (self.ready and model is self.model)
        self.model, self.columns, self.ready, self.n_seen = model, columns, True, n_seen
        if young:
            try:
                self._try_out(rows, target)
            except Exception:
                self.ready = False

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        # `fit` converges where one pass does not, but it cannot be told of absent classes.
        complete = not target.is_classes or len(np.unique(y)) == target.width
        if complete and hasattr(self.model, "fit"):
            self._fit_afresh(rows, y, target, params)
            self.n_seen = len(y)
        else:
            super().fit(rows, y, target, params, min(seen, self.n_seen))

    def rows_to_process(self, n_rows: int) -> int:
        return n_rows


class RefittedMember(_Trainable, tag="refitted member"):
    """A batch-only model. It is refitted after `refit_every` new rows, and sooner while young."""

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        self.window.add(rows, y, params)
        self.n_seen += len(y)
        if self.n_seen < self.due:
            return
        self._schedule()
        rows, y, params = self.window.contents()
        try:
            self._refit(rows, y, target, params)
        except Exception:
            if self.ready or not (self.n_seen < PATIENCE or _one_class(y, target)):
                raise

    def _refit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        try:
            self._fit_afresh(rows, y, target, params)
        except (TypeError, ValueError):
            kept = rows.complete()  # one gap must not disable the model for a whole window
            if not 0 < len(kept) < len(y):
                raise
            self._fit_afresh(rows[kept], y[kept], target, slice_params(params, kept, len(y)))

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        self.window = Window(self.window.size)
        self.window.add(rows, y, params)
        self.n_seen = len(y)
        self._schedule()
        self._fit_afresh(rows, y, target, params)

    def rows_to_process(self, n_rows: int) -> int:
        due = self.n_seen + n_rows >= self.due
        return min(self.window.n_rows + n_rows, self.window.size) * due
