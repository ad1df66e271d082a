"""What the plots read from an ensemble, and which experts they single out."""

from typing import Any

import numpy as np

from sqensemble._compile import Floats
from sqensemble.mixing._history import DATE, EXPERTS
from sqensemble.report._books import best_first

# matplotlib's ten usual colours without their grey, which is for "others".
COLOURS = [
    f"tab:{name}"
    for name in ["blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan"]
]
GREY = "0.78"
_MOST_POINTS = 4096


class Record:
    """A copy of an ensemble's snapshots, which further learning leaves alone."""

    def __init__(self, ensemble: Any, needs_history: bool = True) -> None:
        if not hasattr(ensemble, "_started") or not hasattr(type(ensemble), "plot"):
            raise TypeError(
                f"Expected a Squint regressor, classifier or aggregator; got a "
                f"{type(ensemble).__name__}. From a pipeline, pass the last step: pipeline[-1]."
            )
        self.mixture = mixture = ensemble._started().mixture
        if not mixture.n_rounds:
            raise ValueError("There is nothing to plot: no row has been learned from yet.")
        if needs_history and not mixture.history.stride:
            raise ValueError("This plot needs a history. Fit with history='thinned' or 'full'.")
        rows = mixture.history.used(mixture.n_rounds)
        step = -(-len(rows) // _MOST_POINTS) or 1
        self.rows, self.stride = rows[::step].copy(), step * mixture.history.stride
        self.rounds = np.arange(len(self.rows)) * self.stride
        self.names = list(mixture.names)
        # The order by weight gives each expert its colour, the same in every plot.
        weights = mixture.weights + (self.per_expert(0).mean(axis=0) if len(rows) else 0)
        self.order = np.argsort(-weights, kind="stable").tolist()
        best = best_first(mixture.state.ledger)[0]
        if best not in self.order[: len(COLOURS)]:
            self.order.remove(best)
            self.order.insert(len(COLOURS) - 1, best)
        self.shown, self.others = self.order[: len(COLOURS)], self.order[len(COLOURS) :]

    def per_expert(self, plane: int) -> Floats:
        """Return a row per snapshot of the weights (0), the regrets (1) or the usage (2)."""
        start = EXPERTS + plane * len(self.names)
        return self.rows[:, start : start + len(self.names)]

    @property
    def time(self) -> Any:
        """The dates, if every snapshot has one and they are in order; otherwise the rounds."""
        seconds = self.rows[:, DATE]
        if np.all(np.diff(seconds) >= 0) and seconds[-1] > seconds[0]:
            return np.round(seconds * 1000).astype("datetime64[ms]")
        return self.rounds + 1

    @property
    def labels(self) -> list[str]:
        """The names of the experts that are shown, then a name for the rest, if there is one."""
        rest = [f"others ({len(self.others)})"] * bool(self.others)
        return [self.names[k] for k in self.shown] + rest
