"""The learner that `ComponentIProd.start` returns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats
from sqensemble.concepts._hull import Concepts
from sqensemble.rules.component_iprod._bounds import against, bound_against
from sqensemble.rules.component_iprod._checks import (
    check_peak,
    check_usage,
    check_vector,
    fill_asleep,
)
from sqensemble.rules.component_iprod._state import ComponentState


class ComponentLearner(ComponentState, tag="component learner"):
    """A running Component iProd: loss vectors in, usages out. A refused call changes nothing."""

    @property
    def weights(self) -> Floats:
        """The usage: for each expert, the probability that it is chosen."""
        return self._own.weights.copy()

    @property
    def regret(self) -> Floats:
        """The regret against never (column 0) and always (column 1) choosing each expert."""
        with np.errstate(over="ignore"):
            return self._own.regret.reshape(-1, 2) * self._range

    @property
    def variance(self) -> Floats:
        """The variance that the bound uses, laid out as `regret` is."""
        with np.errstate(over="ignore"):
            return self._own.variance.reshape(-1, 2) * self._range * self._range

    def update(self, losses: ArrayLike, awake: ArrayLike | None = None) -> None:
        """Learn from one loss for each expert.

        `awake` holds booleans, or confidences in [0, 1]. A sleeping expert's loss is ignored,
        and it is charged the usage-weighted mean loss of those awake; a confidence blends that with
        its own. A round of zeros changes nothing.
        """
        vector = check_vector("losses", losses, self._hull.size)
        if awake is not None:
            vector = fill_asleep(vector, awake, self.weights, self._loss_range)
        check_peak(vector, self._loss_range)
        self._learn(vector[None])

    def run(self, loss_matrix: ArrayLike, awake: ArrayLike | None = None) -> Floats:
        """Learn from one row of losses a round, and return the usage played in each."""
        matrix = as_floats("loss_matrix", loss_matrix)
        if matrix.ndim != 2 or matrix.shape[1] != self._hull.size:
            raise ValueError(
                f"loss_matrix must have shape (rounds, {self._hull.size}); got {matrix.shape}."
            )
        if awake is None:
            check_peak(matrix, self._loss_range)
            return self._learn(matrix)
        rows = as_floats("awake", awake)
        if rows.shape != matrix.shape:
            raise ValueError(f"awake must have shape {matrix.shape}; got {rows.shape}.")
        played, before = np.empty_like(matrix), vars(self).copy()
        try:
            for t, losses in enumerate(matrix):
                played[t] = self.weights
                self.update(losses, rows[t])
        except BaseException:
            vars(self).update(before)
            raise
        return played

    def decompose(self) -> tuple[Concepts, Floats]:
        """Return 0/1 concepts, one a row, and probabilities under which their mean is the usage.

        There are at most K + 1, and they reproduce it to 1e-8. `Subsets` and `Quotas` list them for
        at most 10,000 experts.
        """
        return self._hull.decompose(self.weights)

    def sample(self, random_state: Any = None) -> Concepts:
        """Draw a concept whose expectation is the usage, given a seed or a generator."""
        return self._hull.sample(self.weights, np.random.default_rng(random_state))

    def favourite(self) -> Concepts:
        """Return the concept nearest to the usage."""
        return self._hull.best(0.5 - self.weights)  # ‖c − u‖² = 2·c·(½ − u) + ‖u‖²

    def best_in_hindsight(self) -> Concepts:
        """Return the concept with the least total loss so far, and so the largest regret."""
        return self._hull.best(self._own.regret[::2] - self._own.regret[1::2])

    def regret_against(self, v: ArrayLike) -> float:
        """Return Σ (usage − v)·losses over the rounds, for a concept or a mixture of concepts."""
        usage = check_usage(v, self._hull)
        return float(against(len(usage), self._own.regret, usage)) * self._range

    def bound(self, v: ArrayLike) -> float:
        """Return what `regret_against(v)` is proven not to exceed now.

        It is the paper's theorem up to the horizon, and its lemma past it or without one.
        """
        if not self._proven:
            raise ValueError(
                "No bound applies: the pool changed during the stream, and the theorem compares "
                "with one class of concepts throughout. Start a new learner to have a bound."
            )
        with np.errstate(over="ignore"):
            return float(bound_against(self._own, check_usage(v, self._hull)))

    @property
    def _range(self) -> float:
        return float(self._own.totals.range)
