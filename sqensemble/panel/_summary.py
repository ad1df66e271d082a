"""What a panel has learned, as frames of the user's library."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import PEERS
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._states import SeriesStates
from sqensemble.report._columns import columns_of
from sqensemble.tables._frames import new_frame
from sqensemble.tables.long._ids import id_frame


def weights(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _weights)


def per_series(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _scores)


def mean_weights(engine: PanelEngine) -> Any:
    means = _totals(engine)[1][:, None]
    return _frame(engine, dict(zip(engine.names, means, strict=True)))


def overall(engine: PanelEngine) -> Any:
    columns = columns_of(engine.stages, *_totals(engine))
    return _frame(engine, {"expert": [*engine.names, *PEERS], **columns})


def per_horizon(engine: PanelEngine) -> Any:
    seen, names = np.flatnonzero(engine.scores.any(axis=(1, 2))), [*engine.names, *PEERS]
    columns = engine.stages.scorekeeper.columns(engine.scores[seen])
    keys = {"horizon": np.repeat(seen + 1, len(names)), "expert": names * len(seen)}
    return _frame(engine, keys | {name: column.ravel() for name, column in columns.items()})


def _added(states: SeriesStates, stages: Stages) -> tuple[Floats, Floats]:
    order = states.by_id()  # so that the table's rows do not decide how the sums round
    weights = stages.combiner.weights(states.rows.combiner)
    return states.rows.scores[order].sum(axis=0), weights[order].sum(axis=0)


def _totals(engine: PanelEngine) -> tuple[Floats, Floats]:
    """Return the scores summed over all series, and the mean weights."""
    scores, weights = zip(*engine.states.map(_added, engine.stages), strict=True)
    return np.sum(scores, axis=0), np.sum(weights, axis=0) / engine.states.n_series


def _weights(states: SeriesStates, stages: Stages) -> dict[str, Any]:
    return dict(zip(stages.names, stages.combiner.weights(states.rows.combiner).T, strict=True))


def _scores(states: SeriesStates, stages: Stages) -> dict[str, Any]:
    rows, names = states.rows, np.tile([*stages.names, *PEERS], (states.n_series, 1))
    columns = columns_of(stages, rows.scores, stages.combiner.weights(rows.combiner))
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
