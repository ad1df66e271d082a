"""What the pool asks of every member, whichever library its model is from."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.experts._window import Params

Problem = tuple[str, Exception]  # the kind of failure, and its cause


class Member(Saved, ABC):
    """A model in a pool. Its methods may raise; the pool deals with that."""

    learns_in_place = True  # as opposed to not at all, or by replacing its model
    checks_only_input = False  # whether scikit-learn's checks for NaN see nothing but X and y

    def __init__(self, model: Any) -> None:
        self.model = model
        self.ready = False  # until then the member sleeps, and that is no failure

    @abstractmethod
    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        """Return a row of numbers per row. Failures in single rows give inf and a problem."""

    @abstractmethod
    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        """Learn from further rows."""

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        """Learn from all these rows. The first `seen` came in an earlier call of `fit`."""
        new = {name: value[seen:] for name, value in params.items() if name == "sample_weight"}
        self.learn(rows[seen:], y[seen:], target, {**params, **new})

    def snapshot(self) -> "Member":
        """Return a copy for a rollback. It shares a model that learns in place."""
        return self

    def rows_to_process(self, n_rows: int) -> int:
        """Say how many rows learning from `n_rows` more would go through."""
        return n_rows

    def predict_one(self, x: Any, target: Target) -> Any:
        """Answer as a river model would. None means not ready."""
        if not self.ready:
            return None
        if target.growing:  # a model that was trained elsewhere knows classes that are yet to come
            known = np.asarray(getattr(self.model, "classes_", [])).tolist()
            target = Target(list(dict.fromkeys([*target.labels, *known])), True, True)
        row = self.predict(Rows([x], from_river=True), target, [])[0].tolist()
        return dict(zip(target.labels, row, strict=True)) if target.labels else row[0]

    def learn_one(self, x: Any, y: Any, target: Target, weight: float) -> None:
        outcome = [y[label] for label in target.labels] if isinstance(y, dict) else y
        params = {} if weight == 1 else {"sample_weight": np.array([weight])}
        self.learn(Rows([x], from_river=True), np.array([outcome]), target, params)


class PerOutput(Member, tag="member per output"):
    """A copy of a single-output model for each output. `model` is the list of the copies."""

    def __init__(self, members: list[Member]) -> None:
        super().__init__([member.model for member in members])
        self.members = members

    def snapshot(self) -> Member:
        twin = copy.copy(self)
        twin.members = [member.snapshot() for member in self.members]
        return twin

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        return np.hstack([member.predict(rows, Target([]), problems) for member in self.members])

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        for member, column in zip(self.members, y.T, strict=True):
            member.learn(rows, column, Target([]), params)
        self._collect()

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        for member, column in zip(self.members, y.T, strict=True):
            member.fit(rows, column, Target([]), params, seen)
        self._collect()

    def _collect(self) -> None:
        self.model = [member.model for member in self.members]
        self.ready = all(member.ready for member in self.members)
