"""The learner that `Squint.start` and `IProd.start` return."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats, kernel
from sqensemble._support._saving import Saved, fill
from sqensemble._support._views import row_of, take
from sqensemble.rules._bounds import regret_and_bound, why_no_bound
from sqensemble.rules._spec import pack
from sqensemble.rules._state import Rule, learners_of, named, start
from sqensemble.rules._update import absorb, average, origin_of
from sqensemble.rules._weights import LANES, Work, reweigh

_LARGEST_LOSS = 1e300


@kernel
def _run(
    spec: Floats, flat: Floats, losses: Floats, awake: Floats, played: Floats, room: Floats
) -> None:
    n_rounds, n = losses.shape
    learners = learners_of(row_of(spec, 0), row_of(flat, 0))
    weights, regrets, confidence = learners.experts.weight, row_of(room, 0), row_of(room, 1)
    work, _ = take(Work, row_of(room, 2), room.shape[1])
    for t in range(n_rounds):
        mass = 0.0
        for k in range(n):
            confidence[k] = awake[t, k] if len(awake) else 1.0
            regrets[k] = losses[t, k] if confidence[k] > 0 else 0.0
            mass += weights[k] * confidence[k]
        if mass == 0:
            continue
        loss = average(n, weights, confidence, regrets, origin_of(n, confidence, regrets))
        for k in range(n):
            played[t, k] = weights[k] * confidence[k] / mass
            regrets[k] = confidence[k] * (loss - regrets[k])
        if absorb(learners, 0, regrets, confidence, 0.0, 0.0):
            reweigh(learners, work)


class Learner(Saved, tag="learner"):
    """Holds a rule's state: loss vectors in, weights out. A refused call changes nothing."""

    def __init__(self, rule: Rule, prior: Floats) -> None:
        spec, size = pack([rule], [len(prior)])
        self._rule, self._learners = rule, learners_of(spec, np.zeros(size))
        start(self._learners, 0, prior)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "rule": self._rule,
            "state": {k: v.copy() for k, v in named(self._learners).items()},
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Learner.__init__(self, saved["rule"], saved["state"]["experts.prior"])
        fill(named(self._learners), saved["state"])

    @property
    def weights(self) -> Floats:
        """The weights for the next round, if every expert is awake."""
        return self._learners.experts.weight.copy()

    @property
    def regret(self) -> Floats:
        """Each expert's sum of confidence times (the learner's loss minus its own)."""
        return self._learners.experts.regret.copy()

    @property
    def variance(self) -> Floats:
        """Each expert's sum of the squares of those terms."""
        return self._learners.experts.variance.copy()

    def update(self, losses: ArrayLike, awake: ArrayLike | None = None) -> None:
        """Learn from one round.

        `awake` holds a boolean or a confidence in [0, 1] for each expert. The loss of an expert
        that is asleep is ignored, and may be NaN.
        """
        self._learn(losses, awake, 1)

    def run(self, loss_matrix: ArrayLike, awake: ArrayLike | None = None) -> Floats:
        """Learn from a row of losses per round, and return the weights played in each.

        `awake` has the shape of the losses. A round with nobody awake plays zeros.
        """
        return self._learn(loss_matrix, awake, 2)

    def bound(self, experts: int | Iterable[int]) -> float:
        """Bound the regret against these experts, averaged under the prior, as of now."""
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
        return regret_and_bound(self._learners, 0, sorted(set(chosen)))[1]

    def _learn(self, values: ArrayLike, awake: ArrayLike | None, ndim: int) -> Floats:
        losses, n_experts = as_floats("losses", values), len(self._learners.experts.prior)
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
        played = np.zeros_like(losses)
        room = np.zeros((4, n_experts + LANES))
        _run(self._learners.spec[None], self._learners.flat[None], losses, confidence, played, room)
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
