"""A classifier for one label at a time, as a member that predicts several."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.experts._member import Member, PerOutput, Problem
from sqensemble.experts._params import Params
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.experts._trainable import one_class
from sqensemble.experts._trained import RARE, RefittedMember


class PerLabel(PerOutput, tag="member per label"):
    """A copy of a classifier for each label."""

    def target_of_copy(self) -> Target:
        return Target([0, 1], is_classes=True)

    def _column(self, member: Member, rows: Rows, problems: list[Problem]) -> Floats:
        both = member.predict(rows, self.target_of_copy(), problems)
        with np.errstate(all="ignore"):
            present = both[:, 1:] / both.sum(axis=1, keepdims=True)
        return np.where(np.isnan(both[:, 1:]), np.nan, np.fmin(present, np.inf))


class RefittedLabel(RefittedMember, tag="refitted label"):
    """A rare label may be absent from a whole window, where most classifiers cannot be fitted."""

    constant: int | None = None

    def _fit_afresh(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        if one_class(y, target):
            self.constant, self.ready = int(y[0]), True
            return
        try:
            super()._fit_afresh(rows, y, target, params)
        except Exception:
            if self.constant is None or np.bincount(y).min() >= RARE:
                raise
        else:
            self.constant = None

    def predict(self, rows: Rows, target: Target, problems: list[Problem]) -> Floats:
        if self.constant is None:
            return super().predict(rows, target, problems)
        return target.one_hot(np.full(len(rows), self.constant))

    def _try_out(self, rows: Rows, target: Target) -> None:
        self.constant = None  # only a trial copy is tried out, and it is its model that counts
        super()._try_out(rows, target)
