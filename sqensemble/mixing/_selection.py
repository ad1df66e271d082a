"""Component iProd inside a mixture: the subset to play, and what each expert is charged."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._state import CHOSEN, State
from sqensemble.rules._bank import WEIGHT

_SMALLEST_WEIGHT = 1e-100  # somebody must be left when every expert in use is asleep


class Selection(Saved, tag="selection"):
    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        prior = None if settings.prior is None else settings.prior_over(names)
        self.learner = settings.rule.start(len(names), prior, names)
        self.play = settings.play
        self.seed = _seed(settings.random_state) if self.play == "sample" else 0

    def publish(self, state: State, n_rounds: int, asleep: Any = 0.0) -> None:
        """Write the usage and the chosen subset where the compiled loop reads them.

        "best" passes over those that just slept, or one that sleeps for good would hold a place.
        """
        state.mixtures.table[WEIGHT, 0] = np.maximum(self.learner.weights, _SMALLEST_WEIGHT)
        if self.play == "best":
            state.ledger[CHOSEN] = self.learner._hull.best(0.5 - self.learner.weights + asleep)
        elif self.play == "sample":  # seeded by the round, so that predicting draws nothing
            state.ledger[CHOSEN] = self.learner.sample([self.seed, n_rounds])

    def update(self, regrets: Floats, distrust: Floats) -> None:
        """Learn from losses relative to the mixture's. A sleeper's is zero.

        An expert that failed is charged the worst loss of the round, or it would keep its place.
        """
        losses = -regrets
        self.learner.update(losses + distrust * (losses.max() - losses))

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
