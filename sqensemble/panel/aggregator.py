"""Combining forecasts for many series at once."""

import warnings
from functools import partial
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble._support._checks import check_count
from sqensemble.ensemble._fitted import Fitted
from sqensemble.mixing._mixture import Mixture
from sqensemble.mixing._settings import Settings
from sqensemble.panel._ids import check_ids, id_frame, id_order
from sqensemble.panel._roles import Roles, intervals
from sqensemble.panel._run import Job
from sqensemble.panel._series import PanelEngine
from sqensemble.panel._table import Table
from sqensemble.tables._frames import new_frame


class PanelAggregator(Fitted):
    """Give each series of a long table a `SquintAggregator` of its own.

    The table is a pandas, polars, pyarrow or Dask frame with a series id, a time, the outcome and
    a column per model, in any order of rows. Predictions come back in that frame, as `Squint`.

    Parameters
    ----------
    id_col, time_col, target_col : str, default="unique_id", "ds", "y"
        The columns, or index levels, of the series id (a list, if it has several), the time
        (dates or numbers) and the outcome.
    cutoff_col : str or None, default="cutoff"
        The column of the time at which a forecast was made. It is then combined with only the
        outcomes up to that time. The default is used if the frame has it.
    weight_col : str, optional
        A column of sample weights.
    models : list of str, optional
        The columns of forecasts. By default all the others, except intervals such as "ETS-lo-90".
    rule, loss, quantile, delta, prior, linearize, guard, play, random_state, on_error, verbose
        As for `SquintAggregator`.
    n_jobs : int, optional
        The number of threads across series.

    Examples
    --------
    >>> import pandas as pd
    >>> from river import datasets
    >>> chicks = pd.DataFrame([x | {"weight": y} for x, y in datasets.ChickWeights()])
    >>> weight = chicks.groupby("chick")["weight"]
    >>> chicks["same"], chicks["grown"] = weight.shift(), 1.3 * weight.shift()
    >>> model = PanelAggregator("chick", "time", "weight", models=["same", "grown"])
    >>> model.predict_then_fit(chicks).shape, model.weights_.shape
    ((578, 7), (50, 3))
    >>> model.summary()["expert"].tolist()
    ['same', 'grown', '(ensemble)', '(plain average)']
    """

    def __init__(
        self,
        id_col: str | list[str] = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        cutoff_col: str | None = "cutoff",
        *,
        weight_col: str | None = None,
        models: Any = None,
        rule: Any = "auto",
        loss: Any = "squared",
        quantile: float = 0.5,
        delta: float = 1.0,
        prior: Any = None,
        linearize: bool = True,
        guard: bool = True,
        play: str = "mean",
        random_state: Any = None,
        on_error: str = "warn",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.id_col = id_col
        self.time_col = time_col
        self.target_col = target_col
        self.cutoff_col = cutoff_col
        self.weight_col = weight_col
        self.models = models
        self.rule = rule
        self.loss = loss
        self.quantile = quantile
        self.delta = delta
        self.prior = prior
        self.linearize = linearize
        self.guard = guard
        self.play = play
        self.random_state = random_state
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, df: Any) -> Self:
        """Start afresh, and learn from each series row by row, or window by window."""
        self._call(df, 1, afresh=True)
        return self

    def partial_fit(self, df: Any) -> Self:
        """Learn from later rows. Without cutoffs, each series' rows count as one batch."""
        self._call(df, None)
        return self

    def predict(self, df: Any) -> Any:
        """Combine the forecasts with each series' present weights; a new one has the prior's."""
        self._started()
        return self._call(df, None, learns=False, answers=True)

    def predict_then_fit(self, df: Any, batch_size: int = 1) -> Any:
        """Predict each series' rows in order of time, learning as their outcomes become known.

        Without cutoffs, that is after every `batch_size` rows of the series.
        """
        return self._call(df, check_count("batch_size", batch_size), answers=True)

    @property
    def weights_(self) -> Any:
        """A frame with a row per series, sorted by id, and a column per model."""
        states = self._started().states
        return self._by_series(dict(zip(states.blank.names, states.weights().T, strict=True)), 1)

    @property
    def mean_weights_(self) -> Any:
        """A frame of one row: each model's weight, averaged over the series."""
        states = self._started().states
        means = states.weights().mean(axis=0)[:, None]
        return self._frame(dict(zip(states.blank.names, means, strict=True)))

    @property
    def failures_(self) -> dict[str, int]:
        """Per model, the infinite or wild forecasts among the rows learned from."""
        return dict(self._started().failures())

    def summary(self, per_series: bool = False) -> Any:
        """Return the columns of `Summary.to_frame`, over all rows or for each series."""
        from sqensemble.report._books import AVERAGE, OURS, columns_of

        states = self._started().states
        state, weights = states.blank.plan.state_of(states.flats), states.weights()
        books, failures = state.books, state.books.n_wild + state.books.n_invalid
        names = [*states.blank.names, OURS, AVERAGE]
        if per_series:
            columns = columns_of(books, state.tally, weights, failures)
            flat = {name: column.ravel() for name, column in columns.items()}
            return self._by_series({"expert": names * len(weights), **flat}, len(names))
        total = states.blank.plan.state_of(states.flats.sum(axis=0))
        totals = total.books, total.tally, weights.mean(axis=0), failures.sum(axis=0)
        return self._frame({"expert": names, **columns_of(*totals)})

    def _frame(self, columns: dict[str, Any]) -> Any:
        return new_frame(columns, self._engine.backend).to_native()

    def _by_series(self, columns: dict[str, Any], repeats: int) -> Any:
        ids = list(self._engine.states.positions)
        order = id_order(ids)
        rows = np.arange(len(ids) * repeats).reshape(-1, repeats)[order].ravel()
        ordered = {name: np.asarray(column)[rows] for name, column in columns.items()}
        keys, engine = [ids[i] for i in rows // repeats], self._engine
        return id_frame(keys, self.id_col, engine.id_types, ordered, engine.backend).to_native()

    def _call(
        self,
        df: Any,
        batch_size: int | None,
        learns: bool = True,
        answers: bool = False,
        afresh: bool = False,
    ) -> Any:
        """Work on a copy of the states, which is kept only if the whole call succeeds."""
        names = self.id_col, self.time_col, self.target_col, self.cutoff_col, self.weight_col
        learned = self._engine.mixture.names if self.__sklearn_is_fitted__() and not afresh else ()
        roles = Roles(*names, self.models, learned=tuple(learned))
        is_dask = nw.dependencies.is_dask_dataframe(df)
        if is_dask:
            from sqensemble.panel import _dask

        table = Table(_dask.sample_of(df) if is_dask else df, roles, learns)
        if table.cutoffs is not None and batch_size not in (1, None):
            raise ValueError("The cutoffs say when outcomes become known. Leave out batch_size.")
        if afresh or not self.__sklearn_is_fitted__():
            if self.quantile != 0.5 and self.models is None and intervals(table.frame.columns):
                warnings.warn(
                    f"quantile={self.quantile} combines {list(table.forecasts)}, and no interval "
                    "column. Say in models= which columns you mean.",
                    stacklevel=3,
                )
            table.review()
            blank = Mixture(list(table.forecasts), Settings.of(self, history=None))
            engine = PanelEngine(blank, self.on_error, table)
        else:
            engine = self._started()
        if table.clock != engine.clock:
            raise ValueError(
                f"Column {self.time_col!r} held {engine.clock}, and now holds {table.clock}. "
                "Convert it."
            )
        job = Job(batch_size, answers, self.n_jobs)
        if is_dask:
            work = partial(job.on_partition, roles, learns)
            result, parts, mixed = _dask.run_partitions(
                df, table.id_names, engine.states, work, answers
            )
        else:
            part, mixed = job.on_table(table, engine.states, self.verbose)
            result, parts = table.with_output(mixed[0]) if answers else None, [part]
        check_ids(engine.states.positions, [key for part in parts for key in part.positions])
        engine.checked(mixed, [])
        if learns:
            engine.states.put(parts)
            if str(table.frame.implementation) == engine.backend:
                engine.id_types = table.id_types  # an Enum may have grown
            self._engine = engine
        return result
