"""A model with `predict_one` and `learn_one`, as a member."""

import inspect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.experts._member import Member, Problem
from sqensemble.experts._params import Params
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import final_model
from sqensemble.experts._target import Target

_BOOLEANS = frozenset([False, True])


class NoAnswer(ValueError):
    """A member that has answered or learned before returned None or an empty dict."""


class RiverMember(Member, tag="river member"):
    """It is asked from the first row on, since it may have been trained elsewhere."""

    def __init__(self, model: Any, frozen: bool) -> None:
        super().__init__(model)
        self.ready = True
        self.frozen = frozen
        self.must_answer = frozen

    def predict_one(self, x: Any, target: Target) -> Any:
        x = x.copy() if type(x) is dict else x  # a step may edit the row, which all members share
        if target.is_classes:
            answer = self._probabilities(x, target)
        else:
            answer = self._labels(x, target) if target.is_multilabel else self.model.predict_one(x)
        if answer is None or (isinstance(answer, dict) and not answer):
            if self.must_answer:
                raise NoAnswer(f"it returned {answer!r}")
            return None
        self.must_answer = True
        is_unnamed = target.growing and not target.is_classes and isinstance(answer, dict)
        return None if is_unnamed else answer

    def _probabilities(self, x: Any, target: Target) -> Any:
        try:
            answer = self.model.predict_proba_one(x)
        except (NotImplementedError, AttributeError) as error:
            if isinstance(error, AttributeError) and hasattr(self.model, "predict_proba_one"):
                raise
            vote = self.model.predict_one(x)
            return None if vote is None else {vote: 1.0}
        if type(answer) is tuple:  # an active learner adds its wish for a label
            answer = answer[0]
        if not target.labels and answer and isinstance(next(iter(answer.values())), dict):
            return None  # it has several labels, which the first outcome is yet to name
        if answer and type(next(iter(answer))) is bool and not _BOOLEANS.issuperset(target.labels):
            raise ValueError(
                f"it knows only the labels False and True, and the classes are {target.labels}. "
                "Use boolean labels, or a multiclass model"
            )
        return answer

    def rows_to_process(self, n_rows: int) -> int:
        return 0 if self.frozen else n_rows

    def _labels(self, x: Any, target: Target) -> Any:
        """Return the probability that each label is present."""
        try:
            answer = self.model.predict_proba_one(x)
        except (AttributeError, NotImplementedError):
            answer = self.model.predict_one(x)
        if not answer or not (self.must_answer or any(p != {} for p in answer.values())):
            return None
        present = {k: p.get(True, 0) if isinstance(p, dict) else p for k, p in answer.items()}
        return {label: float(present.get(label) or 0) for label in target.labels}

    def learn_one(self, x: Any, y: Any, target: Target, weight: float) -> None:
        if self.frozen or weight == 0:
            return
        # Some of river's own models say nothing until they have seen two classes, or two rows.
        self.must_answer = self.must_answer or not self._is_rivers_own()
        x = x.copy() if type(x) is dict else x
        if target.is_multilabel:
            y = {label: bool(present) for label, present in y.items()}
        try:
            if weight != 1 and self._takes_weight():
                self.model.learn_one(x, y, w=weight)
            else:
                self.model.learn_one(x, y)
        except ValueError:
            if target.is_classes and isinstance(y, str):
                self._probabilities(x, target)  # says so, if it knows only False and True
            raise

    def _is_rivers_own(self) -> bool:
        return type(final_model(self.model)).__module__.startswith("river.")

    def _takes_weight(self) -> bool:
        """A wrapper takes any keyword, and then fails if the model inside does not."""
        return "w" in inspect.signature(final_model(self.model).learn_one).parameters

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        forecasts = np.full((len(rows), target.width), math.nan)
        for i, x in enumerate(rows.dicts):
            try:
                if (answer := self.predict_one(x, target)) is not None:
                    forecasts[i] = [math.inf if v != v else v for v in target.from_answer(answer)]
            except Exception as error:
                forecasts[i] = math.inf
                if len(problems) < 10:
                    problems.append(("predict", error))
        return forecasts

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        weights = params.get("sample_weight", np.ones(len(y)))
        first_error = None
        for x, outcome, weight in zip(rows.dicts, y.tolist(), weights, strict=True):
            if y.ndim == 2:
                outcome = dict(zip(target.labels, outcome, strict=True))
            try:
                self.learn_one(x, outcome, target, float(weight))
            except Exception as error:  # one bad row must not cost the rest of the batch
                first_error = first_error or error
        if first_error:
            raise first_error
