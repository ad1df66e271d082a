"""The learner that `ComponentIProd.start` returns."""

import copy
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
    """A running Component iProd: loss vectors in, usages out. `ComponentIProd.start` makes one.

    A call that is refused or interrupted changes nothing, unless it had already finished its work.
    Calls from several threads act one after another. A learner can be pickled and copied.

    Attributes
    ----------
    weights : ndarray of shape (n_experts,)
        The usage: for each expert, the probability that it is chosen in the next round.
    regret : ndarray of shape (n_experts, 2)
        The regret against never (column 0) and always (column 1) choosing each expert.
    variance : ndarray of shape (n_experts, 2)
        The variance that the bound uses, laid out as `regret` is.

    Examples
    --------
    >>> from sqensemble.concepts import Subsets
    >>> from sqensemble.rules import ComponentIProd
    >>> learner = ComponentIProd(Subsets(2), loss_range=1.0).start(n_experts=3)
    >>> learner.update([0.1, 0.9, 0.3])
    >>> learner.favourite().tolist()
    [1, 0, 1]
    >>> concepts, probabilities = learner.decompose()
    >>> bool(abs(probabilities @ concepts - learner.weights).max() < 1e-8)
    True
    """

    @property
    def weights(self) -> Floats:
        """The usage: for each expert, the probability that it is chosen."""
        with self._lock:
            return self._own.weights.copy()

    @property
    def regret(self) -> Floats:
        """The regret against never (column 0) and always (column 1) choosing each expert."""
        with self._lock, np.errstate(over="ignore"):
            return self._own.regret.reshape(-1, 2) * self._range

    @property
    def variance(self) -> Floats:
        """The variance that the bound uses, laid out as `regret` is."""
        with self._lock, np.errstate(over="ignore"):
            return self._own.variance.reshape(-1, 2) * self._range * self._range

    def update(self, losses: ArrayLike, awake: ArrayLike | None = None) -> None:
        """Learn from one round. A round of zeros changes nothing.

        Parameters
        ----------
        losses : array-like of shape (n_experts,)
            Each expert's loss, of either sign.
        awake : array-like of shape (n_experts,), optional
            Booleans, or confidences in [0, 1]. A sleeping expert's loss is ignored, and it is
            charged the usage-weighted mean loss of those awake; a confidence blends that with its
            own. By default all are awake.
        """
        vector = check_vector("losses", losses, self._hull.size)
        with self._lock:
            if awake is not None:
                vector = fill_asleep(vector, awake, self.weights, self._loss_range)
            check_peak(vector, self._loss_range)
            self._learn(vector[None])

    def run(self, loss_matrix: ArrayLike, awake: ArrayLike | None = None) -> Floats:
        """Learn from many rounds, in order.

        Parameters
        ----------
        loss_matrix : array-like of shape (n_rounds, n_experts)
            A row of losses for each round.
        awake : array-like of shape (n_rounds, n_experts), optional
            Booleans, or confidences in [0, 1]. An expert is charged, as far as it sleeps, the
            usage-weighted mean loss of those awake. By default all are awake.

        Returns
        -------
        ndarray of shape (n_rounds, n_experts)
            The usage that was played in each round, before its losses were seen.
        """
        matrix = as_floats("loss_matrix", loss_matrix)
        if matrix.ndim != 2 or matrix.shape[1] != self._hull.size:
            raise ValueError(
                f"loss_matrix must have shape (rounds, {self._hull.size}); got {matrix.shape}."
            )
        if awake is None:
            check_peak(matrix, self._loss_range)
            with self._lock:
                return self._learn(matrix)
        rows = as_floats("awake", awake)
        if rows.shape != matrix.shape:
            raise ValueError(f"awake must have shape {matrix.shape}; got {rows.shape}.")
        played = np.empty_like(matrix)
        with self._lock:
            twin = copy.copy(self)  # it learns in our place until the last row has passed
            for t, losses in enumerate(matrix):
                played[t] = twin.weights
                twin.update(losses, rows[t])
            self._flat = twin._flat
        return played

    def decompose(self) -> tuple[Concepts, Floats]:
        """Write the usage as a mixture of at most n_experts + 1 concepts.

        `Subsets` and `Quotas` list them for at most 10,000 experts.

        Returns
        -------
        concepts : ndarray of shape (n_concepts, n_experts)
            A 0/1 vector in each row.
        probabilities : ndarray of shape (n_concepts,)
            The distribution under which the concepts' mean is the usage, to 1e-8.
        """
        with self._lock:
            return self._hull.decompose(self.weights)

    def sample(self, random_state: Any = None) -> Concepts:
        """Draw a concept whose expectation is the usage.

        Parameters
        ----------
        random_state : int or numpy.random.Generator, optional
            A seed or a generator. By default every draw is fresh.

        Returns
        -------
        ndarray of shape (n_experts,)
            1 for each expert that is chosen, and 0 for the others.
        """
        with self._lock:
            return self._hull.sample(self.weights, np.random.default_rng(random_state))

    def favourite(self) -> Concepts:
        """Find the concept nearest to the usage.

        Returns
        -------
        ndarray of shape (n_experts,)
            1 for each expert in the concept, and 0 for the others.
        """
        with self._lock:
            return self._hull.best(0.5 - self.weights)  # ‖c − u‖² = 2·c·(½ − u) + ‖u‖²

    def best_in_hindsight(self) -> Concepts:
        """Find the concept with the least total loss so far, and so the largest regret.

        Returns
        -------
        ndarray of shape (n_experts,)
            1 for each expert in the concept, and 0 for the others.
        """
        with self._lock:
            never, always = self._own.regret.reshape(-1, 2).T
            return self._hull.best(never - always)

    def regret_against(self, v: ArrayLike) -> float:
        """Measure the regret against a concept or a mixture of concepts.

        Parameters
        ----------
        v : array-like of shape (n_experts,)
            A 0/1 vector of the class, or a mean of such vectors.

        Returns
        -------
        float
            Σ (usage − v)·losses over the rounds so far.
        """
        with self._lock:
            usage = check_usage(v, self._hull)
            return float(against(len(usage), self._own.regret, usage)) * self._range

    def bound(self, v: ArrayLike) -> float:
        """Bound the regret against a concept or a mixture of concepts.

        It is the paper's theorem up to the horizon, and its lemma past it or without one.

        Parameters
        ----------
        v : array-like of shape (n_experts,)
            A 0/1 vector of the class, or a mean of such vectors.

        Returns
        -------
        float
            What `regret_against(v)` is proven not to exceed after the rounds so far.

        Raises
        ------
        ValueError
            If the pool has changed during the stream, since no theorem covers that.
        """
        if not self._proven:
            raise ValueError(
                "No bound applies: the pool changed during the stream, and the theorem compares "
                "with one class of concepts throughout. Start a new learner to have a bound."
            )
        with self._lock, np.errstate(over="ignore"):
            return float(bound_against(self._own, check_usage(v, self._hull)))

    @property
    def _range(self) -> float:
        return float(self._own.totals.range)
