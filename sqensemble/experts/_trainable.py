"""What the members that the pool trains have in common: how a model is given its first rows."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sqensemble.experts._dicts import DictLayout
from sqensemble.experts._member import Member
from sqensemble.experts._params import Params, map_outcomes
from sqensemble.experts._rows import Rows
from sqensemble.experts._sklearn import FrozenMember
from sqensemble.experts._steps import parameters_of, parts_of, untrained
from sqensemble.experts._target import Target
from sqensemble.experts._training import fit
from sqensemble.experts._traits import has_learned, needs_several_outputs, predicts_untrained
from sqensemble.experts._window import Window

PATIENCE = 50  # on fewer rows, a model that cannot be used is waiting for data, not failing

Train = Callable[[Any, Any, Any, Params], None]


class Trainable(FrozenMember):
    """A model that comes trained predicts at once, and is not replaced until the window is full."""

    needs_table = False  # whether it takes even a single output only as a column

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model)
        comes_trained = has_learned(model)
        self.ready = comes_trained or predicts_untrained(model)
        self.needs_table = needs_several_outputs(model)
        self.window = Window(window)
        self.refit_every = refit_every
        self.n_seen = 0
        self.due = window if comes_trained else 1  # the rows seen at which it may next start afresh

    def snapshot(self) -> Member:
        twin = copy.copy(self)
        twin.window = copy.copy(self.window)
        return twin

    def reschedule(self, window: int, refit_every: int) -> None:
        is_first_refit = self.due == self.window.size > self.n_seen  # of a model that came trained
        self.due = window if is_first_refit else min(self.due, self.n_seen + refit_every)
        self.window.size, self.refit_every = window, refit_every

    def _schedule(self) -> None:
        self.due = self.n_seen + min(self.refit_every, max(self.n_seen // 2, 1))

    def _try_out(self, rows: Rows, target: Target) -> None:
        """Raise if the model cannot predict. Many fit on rows too few to predict from."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            forecasts = self.predict(rows[:1], target, [])
        if forecasts.shape != (1, target.width) or not np.isfinite(forecasts).all():
            raise ValueError(f"it predicts {forecasts}")

    def _train(self, train: Train, rows: Rows, y: NDArray[Any], params: Params) -> None:
        if self.coded:
            y, params = self._codes(y), map_outcomes(params, self._codes)
        if self.needs_table and y.ndim == 1:
            y = y[:, None]
        train(self.model, self._features(rows), y.copy() if self.overwrites_input else y, params)

    def _codes(self, labels: NDArray[Any]) -> NDArray[np.intp]:
        position = {label: k for k, label in enumerate(self.classes or ())}
        if unknown := set(labels.ravel().tolist()) - position.keys():
            raise ValueError(f"The labels {sorted(unknown)} are not among {self.classes}.")
        return np.array([position[label] for label in labels.ravel().tolist()])

    def _trial(
        self, model: Any, train: Train, rows: Rows, y: NDArray[Any], params: Params, classes: Any
    ) -> Self:
        """Return a copy of this member with `model`, trained on its first rows.

        The model sees the user's own labels, unless it refuses them and takes their positions.
        """
        trial = copy.copy(self)
        trial.model, trial.layout = model, DictLayout.choose(model, rows)
        trial.classes, trial.coded = classes, False
        try:
            trial._train(train, rows, y, params)
        except (TypeError, ValueError, IndexError):
            if not classes or classes == list(range(len(classes))) or not _may_need_codes(model):
                raise
            trial.coded = True
        if trial.coded:
            trial.model = untrained(model)
            trial._train(train, rows, y, params)
        trial.ready = True
        return trial

    def _fit_afresh(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        """Fit a clone, which replaces the model only if that worked."""
        classes = np.unique(y).tolist() if target.is_classes else None
        trial = self._trial(untrained(self.model), fit, rows, y, params, classes)
        if len(y) < PATIENCE or one_class(y, target):
            try:
                trial._try_out(rows, target)
            except ValueError as error:
                fitted_on = f"{len(y)} sample(s)"
                if one_class(y, target):
                    fitted_on += " of one class"
                raise ValueError(f"fitted on {fitted_on}, it cannot predict: {error}") from error
        vars(self).update(vars(trial))


def one_class(y: NDArray[Any], target: Target) -> bool:
    return target.is_classes and len(np.unique(y)) < 2


def _may_need_codes(model: Any) -> bool:
    """scikit-learn's own models take any labels, and a setting by label would mistake codes."""
    parts = list(parts_of(model))
    settings = [value for p in parts for name, value in parameters_of(p).items() if "class" in name]
    foreign = any(not type(part).__module__.startswith("sklearn.") for part in parts)
    return foreign and not any(isinstance(value, dict) for value in settings)
