"""What the plots read from an ensemble of one stream."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._snapshots import rounds_kept, snapshot_of
from sqensemble.report._cast import Cast
from sqensemble.report._columns import best_first

_MOST_POINTS = 4096


def _times(rounds: Any, seconds: Floats) -> Any:
    """Return the dates, if there are no gaps and they are in order; otherwise the rounds."""
    rising = np.maximum.accumulate(seconds)
    if np.all(rising - seconds <= 3600) and rising[-1] > rising[0]:  # clocks go back in autumn
        return np.round(rising * 1000).astype("datetime64[ms]")
    return rounds


class Past(Cast):
    """A copy of an ensemble's snapshots, which further learning leaves alone."""

    def __init__(self, ensemble: Any, needs_history: bool = True) -> None:
        if hasattr(ensemble, "_past"):
            raise TypeError("This plot is of one stream. A panel has its own: call its plot().")
        if not hasattr(ensemble, "_started"):
            raise TypeError(
                f"Expected a Squint regressor, classifier or aggregator; got a "
                f"{type(ensemble).__name__}. From a pipeline, pass the last step: pipeline[-1]."
            )
        self.engine = engine = ensemble._started()
        history, n_rounds, sums = engine.history, engine.n_rounds, engine.sums
        if needs_history and not history.stride:
            raise ValueError("This plot needs a history. Fit with history='thinned' or 'full'.")
        self.n_rounds = n_rounds
        self.stride = history.stride
        while self.stride and n_rounds > _MOST_POINTS * self.stride:
            self.stride *= 2
        self.rounds = rounds_kept(n_rounds, self.stride) if self.stride else np.zeros(0, np.int64)
        if not (len(self.rounds) if needs_history else n_rounds):
            raise ValueError("There is nothing to plot yet. Learn from more rows first.")
        rows = history.rows[self.rounds // (history.stride or 1)]
        self.snapshots = snapshot_of(history.n_experts, rows)
        # The last entries are for now, which is mostly later than the last snapshot.
        self.times = _times(
            np.append(self.rounds + 1, n_rounds),
            np.append(self.snapshots.round.date, engine.state.tally.last_date),
        )
        self.time = self.times[:-1]
        weights = engine.weights + (self.snapshots.weight.mean(axis=0) if len(rows) else 0)
        if contexts := engine.weights_by_context():  # an expert may lead in just one of them
            weights = weights + np.max([own for _, own in contexts.values()], axis=0)
        was_awake = sums["mass"][: len(engine.names)] > 0
        super().__init__(engine.names, np.where(was_awake, weights, 0), best_first(sums)[0])

    def time_of(self, rounds: Floats) -> Any:
        """Place any rounds on the axis of time. Their dates are estimated from the snapshots'."""
        if not np.issubdtype(self.times.dtype, np.datetime64):
            return rounds + 1
        known = np.append(self.rounds, self.n_rounds - 1)
        return np.interp(rounds, known, self.times.astype(float)).round().astype(self.times.dtype)
