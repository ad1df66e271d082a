"""The state of Component iProd on one stream."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._checks import as_floats
from sqensemble._compile import Floats
from sqensemble._persistence import Versioned
from sqensemble.concepts._base import ConceptClass
from sqensemble.concepts._hull import Concepts, Hull
from sqensemble.rules.component_bayes import carry_over, divergence, prior_logits
from sqensemble.rules.component_bounds import grid, lemma_bound, theorem_bound
from sqensemble.rules.component_checks import (
    check_peak,
    check_unit,
    check_usage,
    check_vector,
    fill_asleep,
)
from sqensemble.rules.component_round import learn, mix


class ComponentLearner(Versioned):
    """A running Component iProd, made by `ComponentIProd.start`."""

    def __init__(
        self,
        concepts: ConceptClass,
        horizon: int | None,
        loss_range: float | None,
        n_experts: int,
        prior: ArrayLike | None,
        names: Sequence[str] | None,
    ) -> None:
        self._bind(concepts, n_experts, names)
        size = self._hull.size
        self._horizon, self._loss_range = horizon, loss_range
        self._rates = grid(horizon)
        vector = None if prior is None else check_unit("prior", prior, size)
        self._prior = prior_logits(self._hull, vector)
        self._range = loss_range or 0.0
        self._rounds = 0
        self._proven = True
        self._sums = np.zeros((2, size, 2))  # regret and variance, in units of the range
        first = self._prior[None].copy()
        self._hull.project(first)
        depth = self._rates.shape[1]
        self._settle(first.repeat(depth, axis=0), np.zeros(depth))

    @property
    def weights(self) -> Floats:
        """The usage: for each expert, the probability that it is chosen."""
        return self._weights.copy()

    @property
    def regret(self) -> Floats:
        """The regret against never (column 0) and always (column 1) choosing each expert."""
        with np.errstate(over="ignore"):
            return self._sums[0] * self._range

    @property
    def variance(self) -> Floats:
        """The variance that the bound uses, laid out as `regret` is."""
        with np.errstate(over="ignore"):
            return self._sums[1] * self._range * self._range

    def update(self, losses: ArrayLike, awake: ArrayLike | None = None) -> None:
        """Learn from one loss for each expert.

        `awake` holds booleans, or confidences in [0, 1]. A sleeping expert's loss is ignored,
        and it is charged the usage-weighted mean loss of those awake.
        """
        vector = check_vector("losses", losses, self._hull.size)
        if awake is not None:
            vector = fill_asleep(vector, awake, self._weights, self._loss_range)
        self._learn(vector, check_peak(vector, self._loss_range))

    def run(self, loss_matrix: ArrayLike) -> Floats:
        """Learn from one row of losses a round, and return the usage played in each."""
        matrix = as_floats("loss_matrix", loss_matrix)
        if matrix.ndim != 2 or matrix.shape[1] != self._hull.size:
            raise ValueError(
                f"loss_matrix must have shape (rounds, {self._hull.size}); got {matrix.shape}."
            )
        check_peak(matrix, self._loss_range)
        played = np.empty_like(matrix)
        for t, peak in enumerate(np.abs(matrix).max(axis=1).tolist()):
            played[t] = self._weights
            self._learn(matrix[t], peak)
        return played

    def decompose(self) -> tuple[Concepts, Floats]:
        """Return 0/1 concepts, one a row, and probabilities under which their mean is the usage."""
        return self._hull.decompose(self._weights)

    def sample(self, random_state: Any = None) -> Concepts:
        """Draw a concept whose expectation is the usage, given a seed or a generator."""
        return self._hull.sample(self._weights, np.random.default_rng(random_state))

    def favourite(self) -> Concepts:
        """Return the concept nearest to the usage."""
        return self._hull.best(0.5 - self._weights)  # ‖c − u‖² = 2·c·(½ − u) + ‖u‖²

    def best_in_hindsight(self) -> Concepts:
        """Return the concept with the least total loss so far, and so the largest regret."""
        return self._hull.best(self._sums[0, :, 0] - self._sums[0, :, 1])

    def regret_against(self, v: ArrayLike) -> float:
        """Return Σ (usage − v)·losses over the rounds, for a concept or a mixture of concepts."""
        return self._against(check_usage(v, self._hull))[0] * self._range

    def bound(self, v: ArrayLike) -> float:
        """Return what `regret_against(v)` is proven not to exceed now.

        It is the paper's theorem up to the horizon, and its lemma past it or without one.
        """
        if not self._proven:
            raise ValueError(
                "No bound applies: the pool changed during the stream, and the theorem compares "
                "with one class of concepts throughout. Start a new learner to have a bound."
            )
        usage = check_usage(v, self._hull)
        within = self._horizon is not None and self._rounds <= self._horizon
        formula = theorem_bound if within else lemma_bound
        size, variance = len(usage), self._against(usage)[1]
        clipping = size if self._loss_range is None else 0
        bound = formula(variance, divergence(usage, self._prior), size, self._rates)
        return (bound + clipping) * self._range

    def _against(self, v: Floats) -> list[float]:
        return (self._sums[..., 0] @ (1.0 - v) + self._sums[..., 1] @ v).tolist()

    def _learn(self, losses: Floats, peak: float) -> None:
        if not peak:
            return
        scale = self._loss_range or max(self._range, peak)
        # On copies, so that an error in a user's best-concept function changes nothing.
        logits, wealth, sums = self._logits.copy(), self._wealth.copy(), self._sums.copy()
        state = self._rates, self._prior, logits, wealth, sums, self._usages, self._weights
        # Clipping by B/B′ and then dividing by B is dividing by B′.
        learn(*state, losses / scale, self._range / scale, np.empty((2, len(losses))))
        self._hull.project(logits)
        self._sums, self._range = sums, scale
        self._rounds += 1
        self._settle(logits, wealth)

    def _bind(self, concepts: ConceptClass, size: int, names: Sequence[str] | None) -> None:
        self._concepts = copy.deepcopy(concepts)  # set_params on the rule must not reach here
        self._hull: Hull = self._concepts.bind(size, names)
        self._names = None if names is None else list(names)

    def _settle(self, logits: Floats, wealth: Floats) -> None:
        self._logits, self._wealth = logits, wealth
        self._usages, self._weights = np.empty_like(logits), np.empty(logits.shape[1])
        mix(self._rates, logits, wealth, self._usages, self._weights)

    def _resized(
        self, names: Sequence[str] | None, kept: ArrayLike, concepts: ConceptClass | None = None
    ) -> "ComponentLearner":
        """Return a learner for a changed pool, and for `concepts` if the structure changed too.

        kept[i] is the old position of expert i, or −1 for a newcomer, who starts level with the
        average of the others.
        """
        old = np.asarray(kept, dtype=np.intp)
        new = copy.copy(self)
        new._bind(self._concepts if concepts is None else concepts, len(old), names)
        same = np.array_equal(old, np.arange(self._hull.size)) and new._names == self._names
        if concepts is not None or not same:
            new._proven = False
            new._prior = carry_over(self._prior, old)
            new._sums = np.ascontiguousarray(np.where(old[:, None] < 0, 0.0, self._sums[:, old]))
            logits = carry_over(self._logits, old)
            new._hull.project(logits)
            new._settle(logits, self._wealth)
        return new

    def __getstate__(self) -> dict[str, Any]:
        derived = "_hull", "_usages", "_weights"
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays are copied because a memory-mapped load gives read-only ones.
        vars(self).update(
            {key: np.array(v) if isinstance(v, np.ndarray) else v for key, v in state.items()}
        )
        self._hull = self._concepts.bind(len(self._prior), self._names)
        self._settle(self._logits, self._wealth)
