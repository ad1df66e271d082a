"""Component iProd inside a mixture: the subset to play, and what each expert is charged."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._history import History, snapshot_of
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._state import State

_SMALLEST_WEIGHT = 1e-100  # somebody must be left when every expert in use is asleep


class Selection(Saved, tag="selection"):
    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        prior = None if settings.prior is None else settings.prior_over(names)
        self.learner = settings.rule.start(len(names), prior, names)
        self.play = settings.play
        self.seed = _seed(settings.random_state) if self.play == "sample" else 0

    def publish(self, states: State, i: int, asleep: Any = 0.0) -> None:
        """Write the usage and the chosen subset where the compiled loop reads them for series i.

        "best" passes over those that just slept, or one that sleeps for good would hold a place.
        """
        usage, weights, chosen = (
            self.learner.weights,
            states.bank.stakes.weight[i],
            states.books.chosen[i],
        )
        weights[: len(usage)] = np.maximum(usage, _SMALLEST_WEIGHT)
        if self.play == "mean":
            return
        if self.play == "best":
            chosen[:] = self.learner._hull.best(0.5 - usage + asleep)
        else:  # seeded by the round, so that predicting draws nothing
            chosen[:] = self.learner.sample([self.seed, int(states.tally.n_rounds[i])])
        # The usage counts only if none of the chosen can be used.
        weights[len(usage) :] = chosen + _SMALLEST_WEIGHT * weights[: len(usage)]

    def settle(self, states: State, i: int, regrets: Floats, asleep: Any, history: History) -> None:
        """Learn from losses relative to the mixture's. A sleeper's is zero.

        An expert that failed is charged the worst loss of the round, or it would keep its place.
        """
        losses, distrust = -regrets[: len(asleep)], (1 - states.books.trust[i]) * ~asleep
        self.learner.update(losses + distrust * (losses.max() - losses))
        self.publish(states, i, asleep)
        if history.stride and history.keeps(before := int(states.tally.n_rounds[i]) - 1):
            snapshot = snapshot_of(len(asleep), history.rows[before // history.stride])
            snapshot.usage[:] = self.learner.weights
            leader = snapshot.round.leader  # the place of its variance holds the bound itself
            leader["regret"], leader["variance"] = self.regret_and_bound()

    def regret_and_bound(self) -> tuple[float, float]:
        """Return the regret against the best subset in hindsight, and its bound or NaN."""
        best = self.learner.best_in_hindsight()
        bound = self.learner.bound(best) if self.learner._proven else np.nan
        return self.learner.regret_against(best), bound


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return abs(int(random_state))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31))
