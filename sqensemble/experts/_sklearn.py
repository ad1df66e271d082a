"""A model with `predict`, as a member that is not trained."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.frozen import FrozenEstimator

from sqensemble._support._compile import Floats
from sqensemble.experts._member import Member, Problem
from sqensemble.experts._rows import Rows, as_table, columns_of
from sqensemble.experts._steps import steps_of, tags_of
from sqensemble.experts._target import Target
from sqensemble.experts._window import Params


class FrozenMember(Member, tag="frozen member"):
    """Predicts, and learns nothing. The other two kinds predict in the same way."""

    learns_in_place = False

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
        return np.fmin(forecasts, np.inf)  # NaN becomes inf

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        if self.columns is None:
            self.columns = choose_columns(self.model, rows)

    def rows_to_process(self, n_rows: int) -> int:
        return 0

    def _absent(self) -> float:
        """Return what stands for a key that a dict lacks."""
        return np.nan

    def _features(self, model: Any, rows: Rows, columns: list[Any] | None) -> Any:
        if not rows.from_river or not (columns := columns or choose_columns(model, rows)):
            return rows.data
        # A pipeline may pick its columns by name.
        named = len(steps_of(model)) > 1 and not hasattr(model, "n_features_in_")
        return as_table(
            rows.data, columns, named or hasattr(model, "feature_names_in_"), self._absent()
        )


def choose_columns(model: Any, rows: Rows) -> list[Any] | None:
    """Choose the columns for river's dicts, or None if the model takes the rows as they are."""
    if not rows.from_river or not isinstance(rows.data[0], dict):
        return None
    inner = model.estimator if isinstance(model, FrozenEstimator) else model
    if tags_of(steps_of(inner)[0]).input_tags.dict:
        return None
    keys = {str(key): key for key in columns_of(rows.data)}
    return [keys.get(name, name) for name in getattr(model, "feature_names_in_", keys)]
