"""Component iProd inside the stream combiner. Its learner lies at the end of each series' state."""

import copy
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from sqensemble._support._compile import Floats
from sqensemble._support._crossing import Callbacks, invoke, view_at
from sqensemble._support._saving import Saved
from sqensemble._support._views import views_by_name, width
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._stage import PoolChange
from sqensemble.mixing.stream._plan import Plan
from sqensemble.mixing.stream._subsets import CHOOSER, publish
from sqensemble.rules.component_iprod._layout import components_of

_SAVED = "totals", "prior", "weights", "regret", "variance", "wealth", "logits", "usages"


class Selection(Saved, tag="selection"):
    """`learner` has the class of subsets, and the state that a new series starts from."""

    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        prior = None if settings.prior is None else settings.prior_over(names)
        self.learner = settings.rule.start(len(names), prior, names)
        self.play = settings.play
        self.seed = seed_of(settings.random_state) if self.play == "sample" else 0

    def learner_of(self, plan: Plan, state: Floats) -> Any:
        """Return a copy of one series' learner."""
        learner = copy.copy(self.learner)
        learner._flat = state[plan.state_size :].copy()
        return learner

    def name_learners(self, flats: Floats) -> dict[str, Floats]:
        """Return named views of this part of some series' states."""
        parts = components_of(self.learner._spec, flats)
        return views_by_name(**{f"subsets.{name}": getattr(parts, name) for name in _SAVED})

    def resized(self, change: PoolChange, plan: Plan, states: Floats) -> tuple[Self, Floats]:
        """Return the selection for a changed pool, and each series' part of the state for it."""
        arguments = change.names, change.kept, getattr(change.rule, "concepts", None)
        new = copy.copy(self)
        new.learner = self.learner._resized(*arguments)
        parts = [self.learner_of(plan, state)._resized(*arguments)._flat for state in states]
        return new, np.reshape(parts, (len(states), len(new.learner._flat)))

    def publish(self, plan: Plan, states: Floats) -> None:
        """Write each series' usage and chosen subset where issuing reads them."""
        callbacks = Callbacks()
        space = self.space(plan, callbacks)
        for state in states:
            invoke(publish, plan.packed, state, space)
            callbacks.raise_any()

    def space(self, plan: Plan, callbacks: Callbacks) -> Floats:
        """Lay out what `choose` reads beside the state. It is valid while `callbacks` lives."""
        hull = self.learner._hull

        def sample(n_rounds: int | None, usage: int, chosen: int) -> None:
            # The round seeds the draw, so that predicting draws nothing.
            generator = np.random.default_rng([self.seed, n_rounds or 0])
            view_at(chosen, hull.size)[:] = hull.sample(view_at(usage, hull.size), generator)

        head = np.zeros(width(CHOOSER) + 2 * hull.size)
        draws = callbacks.address(sample) if self.play == "sample" else 0
        head[: width(CHOOSER)].view(CHOOSER)[0] = plan.state_size, draws
        return np.concatenate([head, self.learner._linked(callbacks, lambda: hull)])


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return abs(int(random_state))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31))
