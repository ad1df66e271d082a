"""Running the series of a table through their mixtures, a chunk of series to each thread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from sqensemble._support._compile import Floats
from sqensemble._support._progress import progress_bar
from sqensemble.mixing._mixture import Mixed
from sqensemble.mixing._rounds import Found, Rounds, RowError, run_rounds
from sqensemble.mixing._schedule import BLOCK
from sqensemble.panel._roles import Roles
from sqensemble.panel._schedule import Positions, events
from sqensemble.panel._series import SeriesStates
from sqensemble.panel._table import Table
from sqensemble.panel._times import NEVER, show_time
from sqensemble.tables._frames import match_columns

_FAILED = "Every expert failed in", ": all the forecasts are infinite or huge. Use NaN for a gap."


@dataclass
class Job:
    """What a call asks for. It returns new states of the table's series, and predictions."""

    batch_size: int | None  # None makes one batch of each series' rows
    answers: bool  # whether the user gets the predictions
    n_jobs: int | None

    def on_table(
        self, table: Table, states: SeriesStates, verbose: bool
    ) -> tuple[SeriesStates, Mixed]:
        part = states.take(table.ids)
        with progress_bar(len(table.codes), verbose) as progress:
            return part, _Run(self, table, part).all_series(progress)

    def on_partition(
        self, roles: Roles, learns: bool, df: Any, states: SeriesStates
    ) -> tuple[SeriesStates, Mixed]:
        try:
            table = Table(df, roles, learns)
        except ValueError as error:
            raise ValueError(f"{error} (Rows are counted within a shuffled partition.)") from None
        return self.on_table(table, states, False)


@dataclass
class _Run:
    """It changes `states`, which hold the table's series in the order of its ids."""

    job: Job
    table: Table
    states: SeriesStates

    def all_series(self, progress: Callable[[int], Any]) -> Mixed:
        """Return a prediction for each row of the table, and the alarms of all series."""
        table, names, n_jobs = self.table, self.states.blank.names, self.job.n_jobs
        match_columns(list(table.forecasts), names, ", with NaN for an absent model")
        order, stops = np.argsort(table.codes), np.cumsum(np.bincount(table.codes))
        # Each chunk is a whole number of series, with about a block of forecasts.
        size = min(BLOCK // len(names), len(order) // effective_n_jobs(n_jobs)) or 1
        cuts = stops[:-1][np.diff(stops // size, prepend=0)[:-1] > 0]
        chunks, out = np.split(order, cuts), np.empty(len(order))
        parallel = Parallel(n_jobs, backend="threading", return_as="generator")
        alarms = np.zeros((2, len(names)))
        results = parallel(delayed(self._chunk)(rows, out) for rows in chunks)
        for found, rows in zip(results, chunks, strict=True):
            alarms = np.where(found, found, alarms)
            progress(len(rows))
        return out, Found(alarms if alarms.any() else None)

    def _chunk(self, rows: Positions, out: Floats) -> Floats:
        table, names = self.table, self.states.blank.names
        rows = self._checked_order(rows)
        codes, blank = table.codes[rows].astype(np.int64), self.states.blank
        X = np.empty((len(rows), 1, len(names)))
        for k, name in enumerate(names):
            X[:, 0, k] = table.forecasts[name][rows]
        rounds, order = Rounds(X, blank.plan.new_tickets(len(X)), series=codes), np.arange(len(X))
        if table.y is not None:
            rounds = rounds._replace(outcomes=table.y[rows].astype(float)[:, None])
            if table.weights is not None:
                rounds = rounds._replace(weights=table.weights[rows])
            if table.cutoffs is not None:
                order = events(codes, table.times[rows], table.cutoffs[rows])
            else:
                batch = (order - np.searchsorted(codes, codes)) // (self.job.batch_size or len(X))
                order = events(codes, batch + 1, batch)
        try:
            found = run_rounds(blank, self.states.flats, order, rounds, self.states.selections)
            if found.failed_row is not None:
                raise RowError(found.failed_row, *_FAILED)
        except RowError as error:
            raise ValueError(error.at(self._describe(rows[error.row]))) from None

        out[rows] = predictions = blank.plan.predictions(rounds.tickets)[:, 0]
        if table.y is not None:
            learned = ~np.isnan(rounds.outcomes[:, 0] + predictions)
            learned &= table.weights is None or rounds.weights > 0
            np.maximum.at(self.states.latest, codes[learned], table.times[rows][learned])
        return np.zeros((2, len(names))) if found.alarms is None else found.alarms

    def _checked_order(self, rows: Positions) -> Positions:
        """Sort rows by series, time and cutoff; refuse repeats, and rows that come too late."""
        table = self.table
        keys = [key for key in (table.cutoffs, table.times, table.codes) if key is not None]
        rows = rows[np.lexsort([key[rows] for key in keys])]
        repeated = np.logical_and.reduce([np.diff(key[rows]) == 0 for key in keys])
        hint = ", or pass cutoff_col= if they come from different cutoffs" * (len(keys) == 2)
        self._refuse(rows[1:][repeated], f"is a duplicate. Keep one of those rows{hint}.")
        times, latest = table.times[rows], self.states.latest[table.codes[rows]]
        if table.y is not None:
            self._refuse(
                rows[times <= latest],
                "is not later than what that series has learned, which goes up to {latest}. Pass "
                "only newer rows, or call fit to start afresh.",
            )
        if table.cutoffs is not None:
            cutoffs = table.cutoffs[rows]
            self._refuse(rows[cutoffs >= times], "must lie after its cutoff. Drop such rows.")
            self._refuse(
                rows[(cutoffs < latest) & self.job.answers],
                "may use only outcomes up to its cutoff, but that series has learned up to "
                "{latest}. Use predict_then_fit on all the windows, or partial_fit to only learn.",
            )
        return rows

    def _refuse(self, rows: Positions, problem: str) -> None:
        if len(rows):
            latest = self.states.latest[self.table.codes[rows[0]]]
            shown = show_time(latest, self.table.clock) if latest != NEVER else ""
            raise ValueError(f"The {self._describe(rows[0])} {problem.format(latest=shown)}")

    def _describe(self, row: Any) -> str:
        table = self.table
        key, time = table.ids[table.codes[row]], show_time(table.times[row], table.clock)
        text = f"row of series {key!r} at {time}"
        if table.cutoffs is not None:
            text += f" (cutoff {show_time(table.cutoffs[row], table.clock)})"
        return text
