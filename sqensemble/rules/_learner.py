"""The learner that `Squint.start` and `IProd.start` return."""

import numbers
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats, kernel
from sqensemble._support._interrupts import row_blocks
from sqensemble._support._saving import Saved, fill
from sqensemble._support._views import row_of
from sqensemble.rules._bounds import regret_and_bound, why_no_bound
from sqensemble.rules._spec import pack
from sqensemble.rules._state import Rule, learners_of, named, start
from sqensemble.rules._update import add_regrets, average, origin_of
from sqensemble.rules._weights import LANES, Work, reweigh

_LARGEST_LOSS = 1e300


@kernel
def _run(
    spec: Floats, flat: Floats, losses: Floats, awake: Floats, played: Floats, room: Floats
) -> None:
    """Play and learn each row of losses. An empty `awake` means that all are awake."""
    n_rounds, n = losses.shape
    learners = learners_of(row_of(spec, 0), row_of(flat, 0))
    weights = learners.experts.weight
    values = row_of(room, 0)  # the experts' losses at first, and then the regrets against them
    confidence = row_of(room, 1)
    work = Work(row_of(room, 2), row_of(room, 3))
    for t in range(n_rounds):
        mass = 0.0
        for k in range(n):
            confidence[k] = awake[t, k] if len(awake) else 1.0
            values[k] = losses[t, k] if confidence[k] > 0 else 0.0
            mass += weights[k] * confidence[k]
        if mass == 0:
            continue
        loss = average(n, weights, confidence, values, origin_of(n, confidence, values))
        for k in range(n):
            played[t, k] = weights[k] * confidence[k] / mass
            values[k] = confidence[k] * (loss - values[k])
        if add_regrets(learners, 0, values, confidence, 0.0, 0.0):
            reweigh(learners, work)


class Learner(Saved, tag="learner"):
    """A running Squint or iProd: loss vectors in, weights out. The rule's `start` makes one.

    A call that is refused or interrupted changes nothing, unless it had already finished its work.
    Calls from several threads act one after another. A learner can be pickled and copied.

    Attributes
    ----------
    weights : ndarray of shape (n_experts,)
        The weights for the next round, if every expert is awake.
    regret : ndarray of shape (n_experts,)
        Each expert's sum of confidence times (the learner's loss minus its own).
    variance : ndarray of shape (n_experts,)
        Each expert's sum of the squares of those terms.

    Examples
    --------
    >>> from sqensemble.rules import Squint
    >>> learner = Squint(loss_range=1.0).start(n_experts=2)
    >>> learner.update([0.0, 1.0])
    >>> learner.regret
    array([ 0.5, -0.5])
    >>> learner.weights.round(2)
    array([0.56, 0.44])
    """

    def __init__(self, rule: Rule, prior: Floats) -> None:
        spec, size = pack([rule], [len(prior)])
        self._lock = threading.RLock()
        self._rule = rule
        self._learners = learners_of(spec, np.zeros(size))
        start(self._learners, 0, prior)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: view.copy() for name, view in named(self._learners).items()}
        return {"rule": self._rule, "state": state}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Learner.__init__(self, saved["rule"], saved["state"]["experts.prior"])
        fill(named(self._learners), saved["state"])

    @property
    def weights(self) -> Floats:
        """The weights for the next round, if every expert is awake."""
        with self._lock:
            return self._learners.experts.weight.copy()

    @property
    def regret(self) -> Floats:
        """Each expert's sum of confidence times (the learner's loss minus its own)."""
        with self._lock:
            return self._learners.experts.regret.copy()

    @property
    def variance(self) -> Floats:
        """Each expert's sum of the squares of those terms."""
        with self._lock:
            return self._learners.experts.variance.copy()

    def update(self, losses: ArrayLike, awake: ArrayLike | None = None) -> None:
        """Learn from one round.

        Parameters
        ----------
        losses : array-like of shape (n_experts,)
            Each expert's loss. That of an expert that is asleep is ignored, and may be NaN.
        awake : array-like of shape (n_experts,), optional
            A boolean or a confidence in [0, 1] for each expert. By default all are awake.
        """
        self._learn(losses, awake, 1)

    def run(self, loss_matrix: ArrayLike, awake: ArrayLike | None = None) -> Floats:
        """Learn from many rounds, in order.

        Parameters
        ----------
        loss_matrix : array-like of shape (n_rounds, n_experts)
            A row of losses for each round. That of an expert that is asleep may be NaN.
        awake : array-like of shape (n_rounds, n_experts), optional
            Booleans, or confidences in [0, 1]. By default all are awake.

        Returns
        -------
        ndarray of shape (n_rounds, n_experts)
            The weights that were played in each round, before its losses were seen. A round with
            nobody awake plays zeros.
        """
        return self._learn(loss_matrix, awake, 2)

    def bound(self, experts: int | Iterable[int]) -> float:
        """Bound the regret against these experts, averaged under the prior.

        Parameters
        ----------
        experts : int or iterable of int
            The positions of one or more experts.

        Returns
        -------
        float
            What that regret is proven not to exceed after the rounds so far. It is infinite if
            the prior of all these experts is zero.

        Raises
        ------
        ValueError
            If the rule has a finite `memory`, since no theorem covers that.
        """
        if reason := why_no_bound(self._rule):
            raise ValueError(f"There is no bound: {reason}.")
        n_experts = len(self.weights)
        chosen: list[Any] = list(experts) if isinstance(experts, Iterable) else [experts]
        if not chosen or not all(
            isinstance(k, numbers.Integral) and not isinstance(k, bool) and 0 <= int(k) < n_experts
            for k in chosen
        ):
            raise ValueError(
                f"bound takes one or more positions from 0 to {n_experts - 1}; got {experts!r}."
            )
        with self._lock:
            return regret_and_bound(self._learners, 0, sorted(set(chosen)))[1]

    def _learn(self, values: ArrayLike, awake: ArrayLike | None, ndim: int) -> Floats:
        losses = as_floats("losses", values)
        n_experts = len(self._learners.experts.prior)
        if losses.ndim != ndim or losses.shape[-1] != n_experts:
            expected = f"({n_experts},)" if ndim == 1 else f"(n_rounds, {n_experts})"
            raise ValueError(f"Expected losses of shape {expected}; got {losses.shape}.")
        confidence = np.empty((0, n_experts))
        if awake is not None:
            confidence = as_floats("awake", awake)
            if confidence.shape != losses.shape or not np.all(
                (confidence >= 0) & (confidence <= 1)
            ):
                raise ValueError(
                    f"awake must hold booleans or confidences in [0, 1], of shape {losses.shape}; "
                    f"got {confidence}."
                )
        losses, confidence = np.atleast_2d(losses, confidence)
        self._check_range(losses, confidence)
        return self._play(losses, confidence)

    def _play(self, losses: Floats, confidence: Floats) -> Floats:
        """Learn from checked rows, on a copy of the state, so that an interrupt changes nothing."""
        spec = self._learners.spec[None]
        played = np.zeros_like(losses)
        room = np.zeros((4, losses.shape[1] + LANES))
        with self._lock:
            flat = self._learners.flat[None].copy()
            for rows in row_blocks(len(losses), flat.size):
                _run(spec, flat, losses[rows], confidence[rows], played[rows], room)
            self._learners.flat[:] = flat[0]
        return played

    def _check_range(self, losses: Floats, confidence: Floats) -> None:
        declared = self._rule["loss_range"]
        low, high = (0, declared) if declared else (-_LARGEST_LOSS, _LARGEST_LOSS)
        valid = (losses >= low) & (losses <= high)
        if len(confidence):
            valid |= confidence == 0
        if not valid.all():
            t, k = np.argwhere(~valid)[0]
            fix = "Mark an expert without a loss as asleep, with awake=."
            if declared and np.isfinite(losses[t, k]):
                fix = "Raise loss_range, or learn it with loss_range=None."
            raise ValueError(
                f"Expert {k} has the loss {losses[t, k]} in row {t}, outside the range "
                f"[{low:g}, {high:g}]. {fix}"
            )
