"""What a panel has learned, as frames of the user's library."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.panel import _books
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._ids import id_frame
from sqensemble.report._books import AVERAGE, OURS, columns_of
from sqensemble.tables._frames import new_frame

MEDIAN = "(plain median)"


def weights(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, dict(zip(engine.pool.names, engine.weights().T, strict=True)))


def mean_weights(engine: PanelEngine) -> Any:
    means = engine.weights()[engine.states.by_id()].mean(axis=0)[:, None]
    return _frame(engine, dict(zip(engine.pool.names, means, strict=True)))


def overall(engine: PanelEngine) -> Any:
    order = engine.states.by_id()  # so that the table's rows do not decide how the sums round

    def total(values: Floats) -> Floats:
        return np.asarray(values)[order].sum(axis=0)

    return _frame(engine, _columns(engine, total, len(engine.states.rows)))


def per_series(engine: PanelEngine, id_col: Any) -> Any:
    columns = _columns(engine, np.asarray, 1)
    columns["expert"] = np.tile(columns["expert"], (len(engine.states.rows), 1))
    return _by_series(engine, id_col, columns)


def per_horizon(engine: PanelEngine) -> Any:
    seen, names = np.flatnonzero(engine.books.any(axis=(1, 2))), competitors(engine)
    columns = _books.columns_of(engine.books[seen], engine.pool.curve)
    if engine.pool.shared is None:  # these books know nothing of the guard
        del columns["failures"]
    keys = {"horizon": np.repeat(seen + 1, len(names)), "expert": names * len(seen)}
    return _frame(engine, keys | {name: column.ravel() for name, column in columns.items()})


def competitors(engine: PanelEngine) -> list[str]:
    return [*engine.pool.names, OURS, AVERAGE, MEDIAN]


def _columns(engine: PanelEngine, total: Any, n_series: int) -> dict[str, Any]:
    """Return a summary's columns. `total` adds up the rows of so many series, or leaves them."""
    pool, rows = engine.pool, engine.states.rows
    shares, failures = total(engine.weights()) / n_series, total(pool.failures(rows))
    if not pool.stages:
        state = pool.blank.plan.state_of(rows.flats)
        books = type(state.books)(*map(total, state.books))
        tally: Any = {name: total(state.tally[name]) for name in state.tally.dtype.names}
        return {"expert": competitors(engine)[:-1], **columns_of(books, tally, shares, failures)}
    peers = np.zeros((*shares.shape[:-1], _books.N_PEERS))
    return {
        "expert": competitors(engine),
        "weight": np.concatenate([shares, peers + np.nan], axis=-1),
        **_books.columns_of(total(rows.books), pool.curve),
        "failures": np.concatenate([failures, peers], axis=-1).astype(int),
    }


def _frame(engine: PanelEngine, columns: dict[str, Any]) -> Any:
    return new_frame(columns, engine.backend).to_native()


def _by_series(engine: PanelEngine, id_col: Any, columns: dict[str, Any]) -> Any:
    """Each column has one entry for each series, or a row of them."""
    ids, order = list(engine.states.positions), engine.states.by_id()
    flat = {name: column[order].ravel() for name, column in columns.items()}
    keys = [ids[i] for i in order.repeat(len(next(iter(flat.values()))) // len(ids))]
    return id_frame(keys, id_col, engine.id_types, flat, engine.backend).to_native()
