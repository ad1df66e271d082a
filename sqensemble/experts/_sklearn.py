"""A model with `predict`, as a member: frozen, incremental, or refitted on a window."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from sqensemble._compile import Floats
from sqensemble.experts._member import Member, Problem
from sqensemble.experts._rows import Rows, as_table, columns_of
from sqensemble.experts._steps import accepted, named_steps, partial_fit, steps_of, tags_of
from sqensemble.experts._target import Target
from sqensemble.experts._window import Params, Window

PATIENCE = 50  # on fewer rows, a model that cannot be fitted is waiting for data, not failing


class FrozenMember(Member):
    """Predicts, and learns nothing. The other two kinds predict in the same way."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.ready = True
        self.columns: list[Any] | None = None  # how river's dicts are laid out for this model

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        X = self._features(self.model, rows, self.columns)
        if not target.is_classes:
            answer = self.model.predict(X)
            if answer is None:
                raise ValueError("it returned None")
            forecasts = np.asarray(answer, dtype=float).reshape(len(rows), target.width)
        elif hasattr(self.model, "predict_proba"):
            classes = getattr(self.model, "classes_", target.labels)
            forecasts = target.from_probabilities(self.model.predict_proba(X), classes)
        else:
            forecasts = target.one_hot(self.model.predict(X))
        return np.where(np.isnan(forecasts), np.inf, forecasts)

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        if self.columns is None:
            self.columns = _columns(self.model, rows)

    def rows_to_process(self, n_rows: int) -> int:
        return 0

    @staticmethod
    def _features(model: Any, rows: Rows, columns: list[Any] | None) -> Any:
        if not rows.from_river or not (columns := columns or _columns(model, rows)):
            return rows.data
        # A pipeline may pick its columns by name.
        named = len(steps_of(model)) > 1 and not hasattr(model, "n_features_in_")
        return as_table(rows.data, columns, named or hasattr(model, "feature_names_in_"))


def _columns(model: Any, rows: Rows) -> list[Any] | None:
    """Choose the columns for river's dicts, or None if the model takes the rows as they are."""
    if not rows.from_river or not isinstance(rows.data[0], dict):
        return None
    inner = model.estimator if isinstance(model, FrozenEstimator) else model
    if tags_of(steps_of(inner)[0]).input_tags.dict:
        return None
    keys = {str(key): key for key in columns_of(rows.data)}
    return [keys.get(name, name) for name in getattr(model, "feature_names_in_", keys)]


class _Trainable(FrozenMember):
    def __init__(self, model: Any, window: int) -> None:
        super().__init__(model)
        self.ready = False
        self.window = Window(window)

    def _fit_afresh(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        """Fit a clone, which replaces the model only if that worked."""
        model = clone(self.model, safe=False)
        columns = _columns(model, rows)
        prefix, last = named_steps(model)[-1]
        params = {prefix + name: value for name, value in accepted(last, "fit", params).items()}
        X = self._features(model, rows, columns)
        if prefix:  # these parameters have been routed already
            with config_context(enable_metadata_routing=False):
                model.fit(X, y, **params)
        else:
            model.fit(X, y, **params)
        if len(y) < PATIENCE:  # nearest neighbours, for one, fit on rows too few to predict from
            model.predict(self._features(model, rows[:1], columns))
        self.model, self.columns, self.ready = model, columns, True


class IncrementalMember(_Trainable):
    """Learns through `partial_fit`.

    That method must be told every class at the start. Where classes may still appear, the member
    keeps a window, and starts again from it when one does.
    """

    def __init__(self, model: Any, window: int) -> None:
        super().__init__(model, window)
        self.n_classes = 0

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        model = self.model
        if target.growing:
            self.window.add(rows, y, params)
            if target.width < 2:
                return
            if target.width > self.n_classes:
                rows, y, params = self.window.contents()
                known = set(getattr(model, "classes_", target.labels))
                model = model if known >= set(target.labels) else clone(model, safe=False)
        if target.is_classes and target.width > self.n_classes:
            params = {**params, "classes": np.unique(target.labels)}
        columns = self.columns or _columns(model, rows)
        partial_fit(model, self._features(model, rows, columns), y, params)
        self.model, self.columns, self.ready = model, columns, True
        self.n_classes = target.width

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        # `fit` converges where one pass does not, but it cannot be told of absent classes.
        complete = not target.is_classes or len(np.unique(y)) == target.width
        if complete and hasattr(self.model, "fit"):
            self._fit_afresh(rows, y, target, params)
            self.n_classes = target.width
        else:
            super().fit(rows, y, target, params, seen if self.ready else 0)

    def rows_to_process(self, n_rows: int) -> int:
        return n_rows


class RefittedMember(_Trainable):
    """A batch-only model. It is refitted after `refit_every` new rows, and sooner while young."""

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model, window)
        self.refit_every = refit_every
        self.n_seen = 0
        self.due = 1  # the number of rows seen at which the next fit is tried

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        self.window.add(rows, y, params)
        self.n_seen += len(y)
        if self.n_seen < self.due:
            return
        self._schedule()
        rows, y, params = self.window.contents()
        try:
            self._fit_afresh(rows, y, target, params)
        except Exception:
            one_class = target.is_classes and len(np.unique(y)) < 2
            if self.ready or not (self.n_seen < PATIENCE or one_class):
                raise

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        self.window = Window(self.window.size)
        self.window.add(rows, y, params)
        self.n_seen = len(y)
        self._schedule()
        self._fit_afresh(rows, y, target, params)

    def rows_to_process(self, n_rows: int) -> int:
        due = self.n_seen + n_rows >= self.due
        return min(self.window.n_rows + n_rows, self.window.size) * due

    def _schedule(self) -> None:
        self.due = self.n_seen + min(self.refit_every, max(self.n_seen // 2, 1))
