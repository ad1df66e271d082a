"""What a panel has learned, as frames of the user's library."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import PEERS
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._states import SeriesStates
from sqensemble.report._columns import OverTime, columns_of, over_time
from sqensemble.report._noise import Gains, gains_of, p_value, summed_over_series
from sqensemble.tables._frames import new_frame
from sqensemble.tables.long._ids import id_frame


def weights(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _weights)


def per_series(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _scores)


def mean_weights(engine: PanelEngine) -> Any:
    means = _totals(engine).weights[:, None] / engine.states.n_series
    return _frame(engine, dict(zip(engine.names, means, strict=True)))


def overall(engine: PanelEngine) -> Any:
    totals = _totals(engine)
    with np.errstate(invalid="ignore"):
        over_series = totals.mean_weights / totals.mean_weights.sum()
    columns = columns_of(
        engine.stages.scorekeeper,
        totals.scores,
        totals.weights / engine.states.n_series,
        over_series,
        OverTime(totals.recent_mass, totals.recent_loss, _p_value(engine)),
    )
    return _frame(engine, {"expert": [*engine.names, *PEERS], **columns})


def per_horizon(engine: PanelEngine) -> Any:
    seen, names = np.flatnonzero(engine.scores.any(axis=(1, 2))), [*engine.names, *PEERS]
    columns = engine.stages.scorekeeper.columns(engine.scores[seen])
    keys = {"horizon": np.repeat(seen + 1, len(names)), "expert": names * len(seen)}
    return _frame(engine, keys | {name: column.ravel() for name, column in columns.items()})


class _Totals(NamedTuple):
    """Sums over some series."""

    scores: Floats
    weights: Floats
    mean_weights: Floats  # over those that have any
    recent_mass: Floats
    recent_loss: Floats


def _added(states: SeriesStates, stages: Stages) -> _Totals:
    rows, order = states.rows, states.by_id()  # the table's order must not decide how sums round
    trend = over_time(stages.scorekeeper.trend(rows.trends))
    parts = (
        rows.scores,
        stages.combiner.weights(rows.combiner),
        np.nan_to_num(stages.combiner.mean_weights(rows.combiner)),
        trend.recent_mass,
        trend.recent_loss,
    )
    return _Totals(*(part[order].sum(axis=0) for part in parts))


def _totals(engine: PanelEngine) -> _Totals:
    each = engine.states.map(_added, engine.stages)
    return _Totals(*(np.sum(parts, axis=0) for parts in zip(*each, strict=True)))


def _p_value(engine: PanelEngine) -> Floats:
    """Test the gain of all series together."""
    longest = max(engine.states.map(_longest_blocks, engine.stages), key=np.sum)
    each = engine.states.map(_summed_gains, engine.stages, longest)
    gains = Gains(*(np.sum(parts, axis=0) for parts in zip(*each, strict=True)))
    return p_value(gains, longest.sum())


def _longest_blocks(states: SeriesStates, stages: Stages) -> Floats:
    """Return the number of rounds in each block of the longest series."""
    counts = gains_of(stages.scorekeeper.trend(states.rows.trends)).counts
    return counts[counts.sum(axis=1).argmax()] if len(counts) else np.zeros(counts.shape[1])


def _summed_gains(states: SeriesStates, stages: Stages, longest: Floats) -> Gains:
    trend = stages.scorekeeper.trend(states.rows.trends[states.by_id()])
    return summed_over_series(gains_of(trend), longest)


def _weights(states: SeriesStates, stages: Stages) -> dict[str, Any]:
    return dict(zip(stages.names, stages.combiner.weights(states.rows.combiner).T, strict=True))


def _scores(states: SeriesStates, stages: Stages) -> dict[str, Any]:
    rows, names = states.rows, np.tile([*stages.names, *PEERS], (states.n_series, 1))
    columns = columns_of(
        stages.scorekeeper,
        rows.scores,
        stages.combiner.weights(rows.combiner),
        stages.combiner.mean_weights(rows.combiner),
        over_time(stages.scorekeeper.trend(rows.trends)),
    )
    return {"expert": names, **columns}


def _frame(engine: PanelEngine, columns: dict[str, Any]) -> Any:
    return new_frame(columns, engine.backend).to_native()


def _by_series(engine: PanelEngine, id_col: Any, read: Callable[..., dict[str, Any]]) -> Any:
    """Each column that `read` gives has one entry for each series, or a row of them."""
    types, backend = engine.id_types, engine.backend
    if engine.states.n_partitions:
        types, backend = [None] * len(types), "pandas"
    return engine.states.frame(_with_ids, read, engine.stages, id_col, types, backend)


def _with_ids(
    states: SeriesStates, read: Any, stages: Stages, id_col: Any, types: Any, backend: str
) -> Any:
    ids, order = list(states.positions), states.by_id()
    flat = {name: column[order].ravel() for name, column in read(states, stages).items()}
    keys = [ids[i] for i in order.repeat(len(next(iter(flat.values()))) // len(ids))]
    return id_frame(keys, id_col, types, flat, backend).to_native()
