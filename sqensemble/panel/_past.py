"""A panel's past in plain arrays, which is all that the plots know of it."""

from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, joined
from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import PEERS
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._history import N_SERIES, N_WATCHED
from sqensemble.panel._partition import answers_of
from sqensemble.panel._states import SeriesStates
from sqensemble.tables.long._ids import id_order
from sqensemble.tables.long._times import values_of


class Past:
    """Times are floats or NumPy's dates. A forecast has a column per level, or one for a point."""

    def __init__(self, engine: PanelEngine) -> None:
        self._engine, curve = engine, engine.stages.curve
        self.names, self.competitors = engine.stages.names, [*engine.names, *PEERS]
        self.levels, self.intervals = curve.levels, curve.intervals
        self.loss_name = engine.stages.loss.name
        self.kept_ids, self.n_watched = list(engine.history.positions), N_WATCHED

    def weights(self) -> tuple[list[Any], Floats]:
        """Return the sorted ids, and a row of weights for each. Dask's workers send a sample."""
        states = self._engine.states
        count = -(-N_SERIES // states.n_partitions) if states.n_partitions else None
        parts = states.map(_first_weights, self._engine.stages, count)
        order = id_order(ids := [key for own, _ in parts for key in own])
        return [ids[i] for i in order], np.vstack([weights for _, weights in parts])[order]

    def weights_over_time(self) -> tuple[Any, Floats]:
        """Return some times, and at each the mean weights of the first series."""
        times, weights = self._engine.history.weights_over_time()
        return values_of(times, self._engine.clock), weights

    def weights_by_context(self) -> dict[str, tuple[int, Floats]] | None:
        return self._engine.weights_by_context()

    def by_horizon(self) -> tuple[Any, dict[str, Floats]]:
        """Return the horizons, and a summary's columns, each of shape (horizons, competitors)."""
        scores = self._engine.scores
        seen = np.flatnonzero(scores.any(axis=(1, 2)))
        return seen + 1, self._engine.stages.scorekeeper.columns(scores[seen])

    def settled(self) -> tuple[Any, Floats, Floats]:
        """Return the series' number, the outcome and the forecast of each round that is kept."""
        rounds = self._engine.history.rounds
        return rounds.series, rounds.y, rounds.predictions

    def rounds(self, key: Any) -> dict[str, Any]:
        """Return a series' last rounds and its pending ones, by time. Cutoffs are in ticks."""
        history = self._engine.history
        if key not in history.positions or not len(history.rounds):
            raise ValueError(
                f"There is no history of series {key!r}. A panel keeps the settled forecasts of "
                f"its first {N_SERIES} series; here they begin with {self.kept_ids[:3]}."
            )
        settled = history.rounds[history.rounds.series == history.positions[key]]
        parts = [settled, *self._engine.states.map(_pending_of, key)]
        fields = "times", "cutoffs", "y", "predictions"
        own = joined([part.only(*fields) for part in parts if len(part)])
        own = own[np.lexsort((own.cutoffs, own.times))]
        return vars(own) | {"times": values_of(own.times, self._engine.clock)}


def _pending_of(states: SeriesStates, key: Any) -> Arrays:
    rounds = states.waiting([key])
    return rounds.replace(predictions=answers_of(rounds)) if len(rounds) else rounds


def _first_weights(
    states: SeriesStates, stages: Stages, count: int | None
) -> tuple[list[Any], Floats]:
    return list(states.positions)[:count], stages.combiner.weights(states.rows.combiner[:count])
