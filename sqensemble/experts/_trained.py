"""A scikit-learn model that the pool trains: through `partial_fit`, or by refits on a window."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import MetaEstimatorMixin
from sklearn.pipeline import Pipeline

from sqensemble.experts._dicts import DictLayout
from sqensemble.experts._member import Member
from sqensemble.experts._params import Params, slice_params
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import steps_of, untrained
from sqensemble.experts._target import Target
from sqensemble.experts._trainable import PATIENCE, Trainable, one_class
from sqensemble.experts._training import partial_fit
from sqensemble.experts._window import Window

RARE = 5  # a model that cross-validates, or counts neighbours, needs about this many of a class


class IncrementalMember(Trainable, tag="incremental member"):
    """Learns through `partial_fit`, which must be told every class and feature at the start.

    In river's streams either may appear later. The member then starts again from its window. So
    does one whose first rows were too few for it.
    """

    learns_in_place = True
    waits = False  # for enough rows to start from

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model, window, refit_every)
        self.lacks_features = False
        bare = not isinstance(model, Pipeline | MetaEstimatorMixin)
        self.checks_only_input = bare and type(model).__module__.startswith("sklearn.")

    def snapshot(self) -> Member:
        return super().snapshot() if self.window.n_rows or not self.n_seen else self

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        n_seen = self.n_seen + len(y)
        is_first = not (self.ready or self.n_seen)
        if rows.from_river or self.waits:
            self.window.add(rows, y, params)
            self.n_seen = n_seen
            if target.is_classes and max(target.width, len(self.known_classes(target))) < 2:
                return
        was_usable = self.ready
        if self.waits or (rows.from_river and not is_first and self._is_outgrown(rows, target)):
            self.lacks_features = was_usable = False
            self._schedule()
            rows, y, params = self.window.contents()
            self._start(untrained(self.model), rows, y, target, params)
        elif is_first or (target.is_classes and not self.n_seen and not self.known_classes(target)):
            self._start(self.model, rows, y, target, params)
        else:
            if rows.from_river and self.layout is None:
                self.layout = DictLayout.choose(self.model, rows)
            if target.is_classes and not (self.classes or self.known_classes(target)):
                params = self._with_classes(params, target)
            self._train(partial_fit, rows, y, params)
        self.n_seen, self.ready = n_seen, self.ready or not self.waits
        if n_seen < PATIENCE and not (was_usable or self.waits):
            try:
                self._try_out(rows, target)
            except Exception:
                self.ready = False

    def _is_outgrown(self, rows: Rows, target: Target) -> bool:
        if self.layout is not None:
            self.lacks_features |= not set(self.layout.columns).issuperset(rows.data[0])
        if target.is_classes and not set(self.known_classes(target)).issuperset(target.labels):
            return True
        return self.lacks_features and self.n_seen >= self.due

    def _with_classes(self, params: Params, target: Target) -> Params:
        """Add what the first call of `partial_fit` needs."""
        classes: Any = np.unique(target.labels) if target.is_classes else np.arange(2)
        if self.needs_table:
            classes = [classes] * (1 if target.is_classes else target.width)
        elif target.is_multilabel:
            classes = np.arange(target.width)
        return {**params, "classes": classes} if target.classifies else params

    def _start(
        self, model: Any, rows: Rows, y: NDArray[Any], target: Target, params: Params
    ) -> None:
        classes = sorted(target.labels) if target.is_classes else None
        told = self._with_classes(params, target)
        try:
            vars(self).update(vars(self._trial(model, partial_fit, rows, y, told, classes)))
        except ValueError:
            if not self._needs_more_rows(rows, y, target, classes):
                raise
            if not self.window.n_rows:
                self.window.add(rows, y, params)
            self.waits = True
        else:
            if self.waits and not rows.from_river:
                self.window = Window(self.window.size)
            self.waits = False

    def _needs_more_rows(self, rows: Rows, y: NDArray[Any], target: Target, classes: Any) -> bool:
        """Tell whether the same rows would do if there were more, as for an incremental PCA."""
        if len(y) >= min(PATIENCE, self.window.size) or len(steps_of(self.model)) == 1:
            return False
        again, told = np.resize(np.arange(len(y)), PATIENCE), self._with_classes({}, target)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._trial(
                    untrained(self.model), partial_fit, rows[again], y[again], told, classes
                )
        except Exception:
            return False
        return True

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        # `fit` converges where one pass does not, but it cannot be told of absent classes.
        if target.has_every_class(y) and hasattr(self.model, "fit"):
            self._fit_afresh(rows, y, target, params)
            self.n_seen, self.waits, self.window = len(y), False, Window(self.window.size)
        else:
            super().fit(rows, y, target, params, min(seen, self.n_seen))

    def rows_to_process(self, n_rows: int) -> int:
        return n_rows


class RefittedMember(Trainable, tag="refitted member"):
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
            is_young = self.n_seen < PATIENCE
            if self.ready:  # a young classifier may have just met a class that is still too rare
                needs_more_rows = is_young and target.is_classes
            else:
                needs_more_rows = is_young or one_class(y, target)
            if not needs_more_rows:
                raise

    def _refit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        try:
            self._fit_afresh(rows, y, target, params)
        except (TypeError, ValueError):
            kept = rows.complete()  # one gap must not disable the model for a whole window
            if len(kept) == len(y) and target.is_classes:  # nor must the first rows of a class
                _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
                kept = kept[counts[codes] >= RARE] if (counts >= RARE).sum() > 1 else kept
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
        if self.n_seen + n_rows < self.due:
            return 0
        return min(self.window.n_rows + n_rows, self.window.size)
