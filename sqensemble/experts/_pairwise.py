"""A model on precomputed distances or kernels, whose X has a column for each training row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from sqensemble._support._messages import warn
from sqensemble.experts._multilabel import RefittedLabel
from sqensemble.experts._params import Params
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.experts._trainable import Train
from sqensemble.experts._trained import RefittedMember
from sqensemble.experts._window import Window


class PairwiseMember(RefittedMember, tag="pairwise member"):
    """Trains on any rows of a square table, and from then on reads only those rows' columns."""

    trained_on: NDArray[np.intp] | None = None  # positions in the square table; None for all
    has_warned = False

    def __init__(self, model: Any, window: int, refit_every: int) -> None:
        super().__init__(model, window, refit_every)
        self.learned = np.empty(0, np.intp)  # the positions of the latest rows that it was given

    def fit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params, seen: int) -> None:
        _require_square(rows)
        self.window = Window(self.window.size)
        self.learned, self.n_seen = np.sort(rows.positions)[-self.window.size :], len(y)
        self._fit_afresh(rows, y, target, params)

    def learn(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        is_continued = not len(self.learned) or rows.positions[0] > self.learned[-1]
        if self.ready and not (rows.is_from_square and is_continued):
            self._warn_once()
            return
        _require_square(rows)
        if not is_continued:
            self.window = Window(self.window.size)
        self.learned = np.append(self.learned, rows.positions)[-self.window.size :]
        super().learn(rows, y, target, params)

    def _warn_once(self) -> None:
        if not self.has_warned:
            self.has_warned = True
            warn(
                f"{self.model!r} takes precomputed distances or kernels, and X has no columns for "
                "the new rows. It is still scored, but learns no more. To train it on them, call "
                "fit with the square table of all rows."
            )

    def _refit(self, rows: Rows, y: NDArray[Any], target: Target, params: Params) -> None:
        rows.positions = self.learned[-len(rows) :]  # the window does not keep them
        super()._refit(rows, y, target, params)

    def _train(self, train: Train, rows: Rows, y: NDArray[Any], params: Params) -> None:
        is_whole = np.array_equal(rows.positions, np.arange(rows.width or 0))
        self.trained_on = None if is_whole else rows.positions
        super()._train(train, rows, y, params)

    def _features(self, rows: Rows) -> Any:
        if self.trained_on is not None:
            rows = rows.against(self.trained_on)
        return super()._features(rows)


class PairwiseLabel(PairwiseMember, RefittedLabel, tag="pairwise label"):
    """The same, for one label of several."""


def _require_square(rows: Rows) -> None:
    if not rows.is_from_square:
        check_array(rows.data, accept_sparse=True)  # an empty table or a gap is the likelier cause
        raise ValueError(
            "A model on precomputed distances or kernels learns from a square X, with a column "
            f"for each row; got {rows.n_given} rows and {rows.width} columns."
        )
