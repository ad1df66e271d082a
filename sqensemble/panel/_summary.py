"""What a panel has learned, as frames of the user's library."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._state import Books
from sqensemble.panel import _books
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._pool import Pool
from sqensemble.panel._states import SeriesStates
from sqensemble.report._books import AVERAGE, OURS, columns_of
from sqensemble.tables._frames import new_frame
from sqensemble.tables.long._ids import id_frame

MEDIAN = "(plain median)"


def weights(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _weights)


def per_series(engine: PanelEngine, id_col: Any) -> Any:
    return _by_series(engine, id_col, _scores)


def mean_weights(engine: PanelEngine) -> Any:
    means = _totals(engine)["weight"][:, None]
    return _frame(engine, dict(zip(engine.pool.names, means, strict=True)))


def overall(engine: PanelEngine) -> Any:
    return _frame(engine, _columns(engine.pool, _totals(engine)))


def per_horizon(engine: PanelEngine) -> Any:
    seen, names = np.flatnonzero(engine.books.any(axis=(1, 2))), competitors(engine.pool)
    columns = _books.columns_of(engine.books[seen], engine.pool.curve)
    if engine.pool.shared is None:  # these books know nothing of the guard
        del columns["failures"]
    keys = {"horizon": np.repeat(seen + 1, len(names)), "expert": names * len(seen)}
    return _frame(engine, keys | {name: column.ravel() for name, column in columns.items()})


def competitors(pool: Pool) -> list[str]:
    return [*pool.names, OURS, AVERAGE, MEDIAN]


def _sums(states: SeriesStates, pool: Pool) -> dict[str, Floats]:
    """Return what a summary is made of, with a row per series."""
    rows = states.rows
    sums = {"weight": pool.weights(rows.flats), "failures": pool.failures(rows)}
    if pool.stages:
        return sums | {"books": rows.books}
    state = pool.blank.plan.state_of(rows.flats)
    tally = {f"tally.{name}": state.tally[name] for name in state.tally.dtype.names}
    return sums | state.books._asdict() | tally


def _added(states: SeriesStates, pool: Pool) -> dict[str, Floats]:
    order = states.by_id()  # so that the table's rows do not decide how the sums round
    return {name: np.asarray(sums)[order].sum(axis=0) for name, sums in _sums(states, pool).items()}


def _totals(engine: PanelEngine) -> dict[str, Any]:
    parts = engine.states.map(_added, engine.pool)
    totals = {name: sum(part[name] for part in parts) for name in parts[0]}
    return totals | {"weight": totals["weight"] / engine.states.n_series}


def _columns(pool: Pool, sums: dict[str, Floats]) -> dict[str, Any]:
    """Return a summary's columns, from totals or from a row per series."""
    shares, failures = sums["weight"], sums["failures"]
    if not pool.stages:
        books = Books(*(sums[name] for name in Books._fields))
        tally: Any = {name.removeprefix("tally."): sums[name] for name in sums if "." in name}
        return {"expert": competitors(pool)[:-1], **columns_of(books, tally, shares, failures)}
    peers = np.zeros((*shares.shape[:-1], _books.N_PEERS))
    return {
        "expert": competitors(pool),
        "weight": np.concatenate([shares, peers + np.nan], axis=-1),
        **_books.columns_of(sums["books"], pool.curve),
        "failures": np.concatenate([failures, peers], axis=-1).astype(int),
    }


def _weights(states: SeriesStates, pool: Pool) -> dict[str, Any]:
    return dict(zip(pool.names, pool.weights(states.rows.flats).T, strict=True))


def _scores(states: SeriesStates, pool: Pool) -> dict[str, Any]:
    columns = _columns(pool, _sums(states, pool))
    return columns | {"expert": np.tile(columns["expert"], (states.n_series, 1))}


def _frame(engine: PanelEngine, columns: dict[str, Any]) -> Any:
    return new_frame(columns, engine.backend).to_native()


def _by_series(engine: PanelEngine, id_col: Any, read: Callable[..., dict[str, Any]]) -> Any:
    """Each column that `read` gives has one entry for each series, or a row of them."""
    types, backend = engine.id_types, engine.backend
    if engine.states.n_partitions:
        types, backend = [None] * len(types), "pandas"
    return engine.states.frame(_with_ids, read, engine.pool, id_col, types, backend)


def _with_ids(
    states: SeriesStates, read: Any, pool: Pool, id_col: Any, types: Any, backend: str
) -> Any:
    ids, order = list(states.positions), states.by_id()
    flat = {name: column[order].ravel() for name, column in read(states, pool).items()}
    keys = [ids[i] for i in order.repeat(len(next(iter(flat.values()))) // len(ids))]
    return id_frame(keys, id_col, types, flat, backend).to_native()
