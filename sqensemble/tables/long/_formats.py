"""From a table's rows to rounds, and from their predictions back to the user's format.

A round is all that was forecast for one series and time, from one cutoff. It may be spread over
several rows, by quantile level and by model, and over several columns, by model and by interval.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble.tables._columns import factorize
from sqensemble.tables._contexts import Contexts, read_contexts
from sqensemble.tables._frames import clean_name, folded, match_columns
from sqensemble.tables._outcomes import read_weights
from sqensemble.tables.long._curve import Curve, read_levels
from sqensemble.tables.long._order import Integers, labels, stable_order, starts
from sqensemble.tables.long._refusals import Refusals
from sqensemble.tables.long._roles import OUTPUT, Roles
from sqensemble.tables.long._table import Table
from sqensemble.tables.long._times import NEVER

_HINT = ", with NaN for an absent model. To change the pool, call add_expert or remove_expert"


class Forecasts:
    """A table with a column per model, and perhaps a row per quantile level."""

    def __init__(self, df: Any, roles: Roles, learns: bool) -> None:
        self.roles, self.table = roles, self._read(df, roles, learns)
        self.levels: list[float] = []
        if roles.quantile_col is not None:
            cells, self._level_codes = _distinct(self.table.column("quantile_col"))
            self.levels = read_levels(cells, roles.quantile_col)
        self.contexts: Contexts | None = None
        if headers := roles.find_contexts(self.table.frame.columns):
            self.contexts = read_contexts(self.table.frame.to_native(), headers)
        # Per row, its position in the curve and its model, unless the columns say so.
        self._cells: dict[str, Integers] = {}

    def _read(self, df: Any, roles: Roles, learns: bool) -> Table:
        return Table(df, roles, learns)

    def pool(self, known: Sequence[str]) -> list[str]:
        """Return the models that the table needs, given those of earlier calls."""
        if known:
            match_columns(list(self.table.forecasts), known, _HINT)
        return list(known or self.table.forecasts)

    def align(self, names: list[str], curve: Curve) -> None:
        """Find each number's place in the forecasts of a round."""
        self.curve, self._n_experts = curve, len(names)
        if self.levels:
            positions = curve.positions(self.levels, self.roles.quantile_col)
            self._cells["level"] = positions[self._level_codes]
        self._columns = self._find_columns(names)

    def _find_columns(self, names: list[str]) -> list[tuple[int, int, NDArray[Any]]]:
        table, at = self.table, len(self.curve.percents)
        bounds = self.curve.bound_columns(table.frame.columns, names) if at else []
        points = [(at, k, table.forecasts[name]) for k, name in enumerate(names)]
        return points + [(q, k, table.numbers(column)) for q, k, column in bounds]

    def rounds(
        self, rows: Integers, first_series: int, refusals: Refusals, weighs: bool
    ) -> tuple[Arrays, Any]:
        """Return the sorted rounds of these rows, and a function that stores their predictions."""
        table = self.table
        keys = [key[rows] for key in (table.codes, table.times, table.cutoffs) if key is not None]
        label = labels(*keys, *(cell[rows] for cell in self._cells.values()))
        order = stable_order(label)
        rows, keys = rows[order], [key[order] for key in keys]
        cutoffs = keys[2] if len(keys) == 3 else np.full(len(rows), NEVER)
        found = Arrays(
            series=keys[0].astype(np.int64) - first_series, times=keys[1], cutoffs=cutoffs
        )
        refusals.refuse(found, ~starts(label[order]), self._duplicate())
        cells = {name: cell[rows] for name, cell in self._cells.items()}
        opens: Any = starts(*keys) if cells else slice(None)
        at: Any = np.cumsum(opens) - 1 if cells else slice(None)
        rounds = found[opens]
        shape = len(rounds), self.curve.size, self._n_experts
        forecasts = (
            np.empty(shape) if self.curve.size == 1 and not cells else np.full(shape, np.nan)
        )
        for q, k, column in self._columns:
            forecasts[at, cells.get("level", q), cells.get("model", k)] = column.take(
                rows, mode="clip"
            )

        def per_round(values: Any, what: str, default: float) -> Floats:
            if values is None:
                return np.full(len(rounds), default)
            values = values[rows].astype(float, copy=False)
            return refusals.agreed(rounds, values, np.flatnonzero(opens), what) if cells else values

        def store(predictions: Floats, out: Floats) -> None:
            out[:, rows] = predictions[at, cells["level"]] if self.levels else predictions[at].T

        y = per_round(table.y, "outcomes", np.nan)
        given = self._weights if weighs else None
        weights = per_round(given, "weights", np.nan if self.roles.weight_col else 1.0)
        if self.contexts is not None:  # as positions among its values
            codes = per_round(self.contexts.codes, "contexts", 0).astype(np.int64)
            rounds = rounds.replace(contexts=codes)
        return rounds.replace(forecasts=forecasts, y=y, weights=weights), store

    @cached_property
    def _weights(self) -> Floats | None:
        """Forecasts without outcomes may bring their weights, or leave them to the actuals."""
        table = self.table
        if table.y is not None or self.roles.find(table.frame.columns, "weight_col", False) is None:
            return table.weights
        return read_weights(table.column("weight_col").to_native(), len(table.frame))

    def _duplicate(self) -> str:
        advice = "Keep one of those rows"
        if self.table.cutoffs is None:
            advice += ", or pass cutoff_col= if they come from different cutoffs"
        if self.roles.quantile_col is None:
            return f"is a duplicate. {advice}, or pass quantile_col= if they are quantile levels."
        return f"is a duplicate: it has a repeated level in {self.roles.quantile_col!r}. {advice}."

    def new_output(self) -> Floats:
        return np.empty((1 if self.levels else self.curve.size, len(self.table.codes)))

    def answered_rows(self, predictions: Floats) -> tuple[Integers, Integers]:
        """Return the rows of the table that get an answer, and their positions in the result."""
        rows = np.arange(len(predictions))
        return rows, self.table.given_positions(rows)

    def with_output(self, out: Floats) -> Any:
        return self.table.with_output(
            {name: out[q] for name, q in self.curve.headers(OUTPUT).items()}
        )


class ModelRows(Forecasts):
    """A table with a row per model, as forecast hubs keep them."""

    def _read(self, df: Any, roles: Roles, learns: bool) -> Table:
        table = Table(df, roles, learns)
        cells, self._model_codes = _distinct(table.column("model_col"))
        self._models = [clean_name(cell) for cell in cells]
        wanted = (
            set(self._models) - {OUTPUT}
            if roles.models is None
            else {*map(clean_name, roles.models)}
        )
        used = np.array([name in wanted for name in self._models])
        if not used.any():
            raise ValueError(
                f"Column {roles.model_col!r} has no model to combine, only {self._models}. Rows of "
                f"{OUTPUT!r}, and of models that are not in models=, are left out."
            )
        if used.all():
            return table
        rows = np.flatnonzero(used[self._model_codes])
        return self._read(table.frame[rows].to_native(), roles, learns)

    def pool(self, known: Sequence[str]) -> list[str]:
        """A model joins when it first appears. The order of the rows does not decide its place."""
        if self.roles.models is not None:
            return list(dict.fromkeys([*known, *map(clean_name, self.roles.models)]))
        if not (new := sorted({*self._models} - {*known})):
            return list(known)
        spellings = {folded(name): name for name in known}
        for name in new:
            if (other := spellings.setdefault(folded(name), name)) != name:
                warn(
                    f"The models {name!a} and {other!a} differ only by letter case, Unicode form "
                    "or blanks, and count as two. If they are one, spell them alike."
                )
        return sorted([*known, *new])

    def _find_columns(self, names: list[str]) -> list[tuple[int, int, NDArray[Any]]]:
        self._cells["model"] = np.array([*map(names.index, self._models)])[self._model_codes]
        return [(0, 0, values) for values in self.table.forecasts.values()]

    def _duplicate(self) -> str:
        problem = super()._duplicate().replace("is a duplicate", "is a duplicate for one model")
        return f"{problem} If the table has several targets, list that column in id_col too."

    @cached_property
    def _leaders(self) -> Integers:
        """For each row, the first that is of the same task and level."""
        table = self.table
        keys = table.codes, table.times, table.cutoffs, self._cells.get("level")
        label = labels(*(key for key in keys if key is not None))
        order = stable_order(label)
        opens = starts(label[order])
        firsts, leaders = order[opens], np.empty(len(order), np.int64)
        leaders[order] = firsts[np.cumsum(opens) - 1]
        return leaders

    def answered_rows(self, predictions: Floats) -> tuple[Integers, Integers]:
        is_first = self._leaders == np.arange(len(predictions))
        rows = np.flatnonzero(is_first & ~np.isnan(predictions))
        return rows, np.arange(len(rows))

    def with_output(self, out: Floats) -> Any:
        """Return a row for each task and level, with the columns on which its models agree."""
        table, frame, leaders = self.table, self.table.frame, self._leaders
        rows, _ = self.answered_rows(out[0])
        model, value = (table.column(role).name for role in ("model_col", "value_col"))
        roles = "time_col", "cutoff_col", "quantile_col", "target_col", "weight_col"
        needed = {model, value, *table.id_names}
        needed |= {self.roles.find(frame.columns, role, False) for role in roles}
        kept = [c.name for c in frame.iter_columns() if c.name in needed or _agree(c, leaders)]
        backend: Any = frame.implementation
        ours = nw.maybe_reset_index(frame[rows][:, [frame.columns.index(name) for name in kept]])
        values = nw.new_series(value, out[0, rows], backend=backend)
        return ours.with_columns(values, nw.lit(OUTPUT).alias(model)).to_native()


def _distinct(column: Any) -> tuple[list[Any], NDArray[np.int32]]:
    if column.null_count():
        raise ValueError(
            f"Column {column.name!r} is empty in {column.null_count()} rows. Drop those: of a "
            "hub's model output, keep the rows whose output_type is 'quantile'."
        )
    return factorize(column)


def _agree(column: Any, leaders: Integers) -> bool:
    """Tell whether each cell equals that in the first row of its task."""
    if column.dtype.is_nested():
        return False
    column = nw.maybe_reset_index(column)
    first = nw.maybe_reset_index(column[leaders])
    same = (column == first).fill_null(False) | (column.is_null() & first.is_null())
    return bool(same.all())


def read_forecasts(df: Any, roles: Roles, learns: bool) -> Forecasts:
    return (Forecasts if roles.model_col is None else ModelRows)(df, roles, learns)
