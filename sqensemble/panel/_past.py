"""A panel's past in plain arrays, which is all that the plots know of it."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.panel import _books
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._history import N_SERIES, N_WATCHED
from sqensemble.panel._records import joined
from sqensemble.panel._summary import competitors
from sqensemble.panel._times import values_of


class Past:
    """Times are floats or NumPy's dates. A forecast has a column per level, or one for a point."""

    def __init__(self, engine: PanelEngine) -> None:
        self._engine, curve = engine, engine.pool.curve
        self.names, self.competitors = engine.pool.names, competitors(engine)
        self.levels, self.intervals = curve.levels, curve.intervals
        self.loss_name = "pinball" if curve.is_quantiles else engine.pool.blank.loss_name
        self.recorded_ids, self.n_watched = list(engine.history.positions), N_WATCHED

    def weights(self) -> tuple[list[Any], Floats]:
        """Return the sorted ids, and a row of weights for each."""
        ids, order = list(self._engine.states.positions), self._engine.states.by_id()
        return [ids[i] for i in order], self._engine.weights()[order]

    def weights_over_time(self) -> tuple[Any, Floats]:
        """Return some times, and at each the mean weights of the first series."""
        times, weights = self._engine.history.weights_over_time()
        return values_of(times, self._engine.clock), weights

    def by_horizon(self) -> tuple[Any, dict[str, Floats]]:
        """Return the horizons, and a summary's columns, each of shape (horizons, competitors)."""
        books = self._engine.books
        seen = np.flatnonzero(books.any(axis=(1, 2)))
        return seen + 1, _books.columns_of(books[seen], self._engine.pool.curve)

    def rounds(self, key: Any) -> dict[str, Any]:
        """Return a series' last rounds and its pending ones, by time. Cutoffs are in ticks."""
        history = self._engine.history
        if key not in history.positions or not len(history.rounds):
            raise ValueError(
                f"There is no record of series {key!r}. A panel keeps the settled forecasts of its "
                f"first {N_SERIES} series; here they begin with {self.recorded_ids[:3]}."
            )
        states = self._engine.states
        parts = [(history.rounds, history.positions[key]), (states.pending, states.positions[key])]
        fields = "times", "cutoffs", "y", "predictions"
        own = joined([part[part.series == i].only(*fields) for part, i in parts if len(part)])
        own = own[np.lexsort((own.cutoffs, own.times))]
        return vars(own) | {"times": values_of(own.times, self._engine.clock)}
