"""Component iProd inside a mixture: a learner per series, and its way into compiled code."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sqensemble._support._compile import Floats
from sqensemble._support._crossing import Callbacks, invoke, view_at
from sqensemble._support._saving import Saved
from sqensemble._support._views import width
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._choose import CHOOSER, publish
from sqensemble.mixing.stream._plan import Plan


class Selection(Saved, tag="selection"):
    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        prior = None if settings.prior is None else settings.prior_over(names)
        self.learner = settings.rule.start(len(names), prior, names)
        self.play = settings.play
        self.seed = _seed(settings.random_state) if self.play == "sample" else 0

    def publish(self, plan: Plan, flat: Floats) -> None:
        """Write the usage and the chosen subset into one series' state."""
        callbacks = Callbacks()
        invoke(publish, plan.packed, flat, space_for([self], callbacks, lambda: self))
        callbacks.raise_any()

    def regret_and_bound(self) -> tuple[float, float]:
        """Return the regret against the best subset in hindsight, and its bound or NaN."""
        best = self.learner.best_in_hindsight()
        bound = self.learner.bound(best) if self.learner._proven else np.nan
        return self.learner.regret_against(best), bound


def space_for(
    selections: Sequence[Any], callbacks: Callbacks, current: Callable[[], Selection]
) -> Floats:
    """Lay out the series' learners as `choose` reads them. `current` gives the one at work."""
    first = selections[0]
    spec = first.learner._linked(callbacks, lambda: current().learner._hull)
    size = first.learner._hull.size

    def sample(n_rounds: int | None, usage: int, chosen: int) -> None:
        selection = current()  # seeded by the round, so that predicting draws nothing
        generator = np.random.default_rng([selection.seed, n_rounds or 0])
        view_at(chosen, size)[:] = selection.learner._hull.sample(view_at(usage, size), generator)

    head = np.zeros(width(CHOOSER) + 2 * size)
    draws = callbacks.address(sample) if first.play == "sample" else 0
    head[: width(CHOOSER)].view(CHOOSER)[0] = len(spec), len(first.learner._flat), draws
    return np.concatenate([head, spec, *(selection.learner._flat for selection in selections)])


def take_back(selections: Sequence[Any], space: Floats) -> None:
    """Give each learner its state from the end of `space`."""
    flats = space[-len(selections) * len(selections[0].learner._flat) :]
    for selection, flat in zip(selections, flats.reshape(len(selections), -1), strict=True):
        selection.learner._flat = flat.copy()


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return abs(int(random_state))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31))
