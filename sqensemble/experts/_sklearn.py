"""A model with `predict`, as a member that is not trained."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sqensemble._support._compile import Floats
from sqensemble.experts._boosters import (
    knows_only_codes,
    native_objective,
    native_predict,
    stands_for,
)
from sqensemble.experts._dicts import DictLayout
from sqensemble.experts._member import Member, Problem
from sqensemble.experts._params import Params
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import comes_from, parts_of, steps_of
from sqensemble.experts._target import Target, Unnamed
from sqensemble.experts._training import show_columns
from sqensemble.experts._traits import overwrites_input


class FrozenMember(Member, tag="frozen member"):
    """Predicts, and learns nothing. The other two kinds predict in the same way."""

    learns_in_place = False
    layout: DictLayout | None = None  # how river's dicts are laid out for this model
    classes: list[Any] | None = None  # those that the pool trained it on, sorted
    coded = False  # whether the model knows these classes by their positions
    is_native = False  # a booster without the scikit-learn interface
    overwrites_input = False

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.ready = True
        self.is_native = native_objective(model) is not None
        self.overwrites_input = overwrites_input(model)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if columns := vars(self).pop("columns", None):  # format 1
            self.layout = DictLayout(self.model, columns)

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        answer, are_probabilities = self._ask(self._features(rows), target)
        if answer is None:
            raise ValueError("it returned None")
        if target.is_multilabel:
            forecasts = target.from_labels(answer, getattr(self.model, "classes_", None))
        elif target.is_classes:
            forecasts = self._by_class(answer, are_probabilities, target)
            if are_probabilities and (blank := ~forecasts.any(axis=1, keepdims=True)).any():
                forecasts = np.where(blank, self._votes(rows, target), forecasts)
        else:
            forecasts = np.asarray(answer, dtype=float).reshape(len(rows), -1)
            if forecasts.shape[1] != target.width:
                raise Unnamed(f"it predicts {forecasts.shape[1]} outputs, and y has {target.width}")
        return np.fmin(forecasts, np.inf)  # NaN becomes inf

    def _ask(self, X: Any, target: Target) -> tuple[Any, bool]:
        model, classifies = self.model, target.classifies
        if self.is_native:
            return native_predict(model, X, classifies), False
        if type(self) is FrozenMember:
            _show_columns(model, X)
        if classifies and hasattr(model, "predict_proba"):
            return model.predict_proba(X), True
        if classifies and self.uses_margins and hasattr(model, "decision_function"):
            probabilities = _from_margins(model, X, target)
            if probabilities is not None:
                return probabilities, True
        return model.predict(X), False

    def _votes(self, rows: Rows, target: Target) -> Floats:
        """One against the rest gives no probability at all where every part says no."""
        if not any(comes_from(p, "sklearn", "OneVsRestClassifier") for p in parts_of(self.model)):
            return np.zeros((len(rows), target.width))
        return self._by_class(self.model.predict(self._features(rows)), False, target)

    def _by_class(self, answer: Any, are_probabilities: bool, target: Target) -> Floats:
        answer = np.asarray(answer)
        if not are_probabilities and answer.dtype.kind == "f":  # boosters' and networks' `predict`
            are_probabilities = answer.size > len(answer) or bool((answer % 1 > 0).any())
        if not are_probabilities:
            by_position = self._by_position(target)
            labels = np.array(by_position)[answer.astype(int)] if by_position else answer
            return target.one_hot(labels)
        classes = self.known_classes(target) or self._unnamed_classes(answer, target)
        if target.growing and len(classes) < max(answer.size // len(answer), 2 * self.is_native):
            raise Unnamed(f"it has more classes than {classes}")
        if answer.size == len(answer) and len(classes) == 2:
            answer = np.column_stack([1 - answer.ravel(), answer.ravel()])
        return target.from_probabilities(answer, classes)

    def _by_position(self, target: Target) -> list[Any] | None:
        """Return the classes that the model's 0, 1, 2 and so on stand for, if not themselves."""
        if self.classes is not None:
            return self.classes if self.coded else None
        return sorted(target.labels) if stands_for(self.model, target.labels) else None

    def known_classes(self, target: Target) -> list[Any]:
        own = getattr(self.model, "classes_", None)
        if target.growing and self.classes is None and knows_only_codes(self.model):
            own = None  # what the codes mean shows only once the stream has brought the labels
        known = self._by_position(target) or (self.classes if own is None else np.asarray(own))
        return known.tolist() if isinstance(known, np.ndarray) else known or []

    def _unnamed_classes(self, probabilities: NDArray[Any], target: Target) -> list[Any]:
        n_classes = max(probabilities.size // len(probabilities), 2)
        if set(range(n_classes)).issuperset(target.labels) and 0 < target.width != n_classes:
            return list(range(n_classes))
        return sorted(target.labels)

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        if self.layout is None:
            self.layout = DictLayout.choose(self.model, rows)

    def rows_to_process(self, n_rows: int) -> int:
        return 0

    def _features(self, rows: Rows) -> Any:
        if rows.from_river and (layout := self.layout or DictLayout.choose(self.model, rows)):
            return layout.table(rows.data)
        return copy.deepcopy(rows.data) if self.overwrites_input else rows.data


def _from_margins(model: Any, X: Any, target: Target) -> Floats | None:
    """Take margins for logits, which keeps their order. The recalibration learns their scale.

    Returns None if they are not one per class or label, as under one against one.
    """
    margins = np.asarray(model.decision_function(X), dtype=float)
    if target.is_multilabel:
        return special.expit(margins) if margins.shape[1:] == (target.width,) else None
    if margins.size == len(margins):
        return np.asarray(special.expit(np.outer(margins, [-1, 1])))
    is_by_pair = getattr(steps_of(model)[-1], "decision_function_shape", None) == "ovo"
    if is_by_pair or margins.shape[1] != len(getattr(model, "classes_", ())):
        return None
    return np.asarray(special.softmax(margins, axis=1))


def _show_columns(model: Any, X: Any) -> None:
    """Let the stateless steps before a frozen model see their input, which no `fit` shows them."""
    transformers = steps_of(model)[:-1]
    if not all(hasattr(step, "n_features_in_") for step in transformers):
        for step in transformers:
            show_columns(step, X)
            X = step.transform(X)
