"""What the pool asks of every member, whichever library its model is from."""

import copy
import math
import operator
from abc import ABC, abstractmethod
from collections import deque
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.experts._params import Params, map_outcomes, slice_params
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target, Unnamed

Problem = tuple[str, Exception]  # the kind of failure, and its cause


def _holds_read_only(model: Any) -> bool:
    pending, seen = [model], set()
    while pending:
        if id(part := pending.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, np.ndarray):
            if not part.flags.writeable:
                return True
        elif isinstance(part, dict | list | tuple | deque):
            pending.extend(part.values() if isinstance(part, dict) else part)
        elif not (callable(part) or isinstance(part, ModuleType)):
            pending.extend(getattr(part, "__dict__", {}).values())
    return False


class Member(Saved, ABC):
    """A model in a pool. Its methods may raise; the pool deals with that."""

    learns_in_place = True  # as opposed to not at all, or by replacing its model
    checks_only_input = False  # whether scikit-learn's checks for NaN see nothing but X and y
    uses_margins = False  # of a classifier that has no probabilities, in place of its votes

    def __init__(self, model: Any) -> None:
        self.model = model
        self.ready = False  # until then the member sleeps, and that is no failure

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Compiled training code writes to a memory-mapped model unchecked, and crashes.
        if self.learns_in_place and _holds_read_only(self.model):
            self.model = copy.deepcopy(self.model)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self).copy()
        return twin

    @abstractmethod
    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        """Return a row of numbers per row. Failures in single rows give inf and a problem."""

    @abstractmethod
    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        """Learn from further rows."""

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        """Learn from all these rows. The first `seen` came in an earlier call of `fit`."""
        self.learn(rows[seen:], y[seen:], target, slice_params(params, slice(seen, None), len(y)))

    def snapshot(self) -> "Member":
        """Return a copy for a rollback. It shares a model that learns in place."""
        return self

    def reschedule(self, window: int, refit_every: int) -> None:
        """Take up new limits, if the member keeps rows."""

    def use_margins(self, wanted: bool) -> None:
        self.uses_margins = wanted

    def rows_to_process(self, n_rows: int) -> int:
        """Say how many rows learning from `n_rows` more would go through."""
        return n_rows

    def known_classes(self, target: Target) -> list[Any]:
        """Return the classes that the model can predict, as far as it tells."""
        return []

    def predict_one(self, x: Any, target: Target) -> Any:
        """Answer as a river model would. None means not ready."""
        if not self.ready:
            return None
        # A model that was trained elsewhere knows classes that are yet to come.
        if target.is_classes and (known := self.known_classes(target)) != target.labels:
            if not target.labels and np.ndim(known[0]):  # a list of classes per label
                return None
            target = Target(list(dict.fromkeys([*target.labels, *known])), True, True)
        try:
            row = self.predict(Rows([x], from_river=True), target, [])[0].tolist()
        except Unnamed:
            if target.growing:
                return None
            raise
        if any(map(math.isnan, row)):  # the copy for some output is not ready
            return None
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
        self._collect()

    def snapshot(self) -> Member:
        twin = copy.copy(self)
        twin.members = [member.snapshot() for member in self.members]
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.model = [member.model for member in self.members]

    def target_of_copy(self) -> Target:
        return Target([])

    def _column(self, member: Member, rows: Rows, problems: list[Problem]) -> Floats:
        return member.predict(rows, self.target_of_copy(), problems)

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        return np.hstack([self._column(member, rows, problems) for member in self.members])

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        self._train("learn", rows, y, params)

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        self._train("fit", rows, y, params, seen)

    def _train(self, method: str, rows: Rows, y: NDArray[Any], params: Params, *more: int) -> None:
        first_error = None
        for k, member in enumerate(self.members):
            own = params and map_outcomes(params, operator.itemgetter((..., k)))
            try:
                getattr(member, method)(rows, y[:, k], self.target_of_copy(), own, *more)
            except Exception as error:  # the other copies must not lose these rows
                first_error = first_error or error
        self._collect()
        if first_error:
            raise first_error

    def rows_to_process(self, n_rows: int) -> int:
        return max(member.rows_to_process(n_rows) for member in self.members)

    def reschedule(self, window: int, refit_every: int) -> None:
        for member in self.members:
            member.reschedule(window, refit_every)

    def use_margins(self, wanted: bool) -> None:
        for member in self.members:
            member.use_margins(wanted)

    def _collect(self) -> None:
        self.model = [member.model for member in self.members]
        self.ready = all(member.ready for member in self.members)
