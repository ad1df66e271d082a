"""Combining forecasts for many series at once."""

import os
from typing import Any, Self

from sqensemble._support._checks import check_count
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._fitted import Fitted
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.mixing._settings import followed_prior
from sqensemble.panel import _call, _folder, _summary
from sqensemble.panel._memory import explaining_memory
from sqensemble.panel._past import Past
from sqensemble.panel._tasks import Job
from sqensemble.report._panel import panel_overview
from sqensemble.tables._frames import clean_name


@fill_in_docstrings
class PanelAggregator(Fitted):
    """Combine the forecasts of many series: points, points with intervals, or quantile curves.

    The table is a pandas, polars, pyarrow or Dask frame with a series id, a time, the outcome and
    a column per model, in any order of rows. Predictions come back in that frame, as `Squint`.

    Parameters
    ----------
    id_col : str or list of str, default="unique_id"
        The column, or columns, of the series id.
    time_col : str, default="ds"
        The column of the time that is forecast.
    target_col : str, default="y"
        The column of the outcome.
    cutoff_col : str or None, default="cutoff"
        The column of the time at which a forecast was made. It is then combined with only the
        outcomes up to that time. The default is used if the frame has it.
    weight_col : str, optional
        A column of sample weights.
    models : list of str, optional
        The columns of forecasts. By default all the others, except intervals such as "ETS-lo-90".
    {rule}
    {loss}
    {quantile}
    {delta}
    {prior}
    {linearize}
    {guard}
    {play}
    {random_state}
    {on_error}
    n_jobs : int, optional
        The number of threads across series.
    {verbose}
    share : bool, optional
        Whether the series learn from each other. By default they do so only for quantiles and
        intervals, and a series of points gets what a `SquintAggregator` of its own would give.
    {debias}
    quantile_col : str, optional
        The column of quantile levels, if the table has a row per level.
    level : list of float, optional
        Percentages, such as [80, 95]. Reads columns such as "ETS-lo-80" where there are any, and
        writes "Squint-lo-80", "Squint-hi-80" and so on.
    model_col : str, optional
        The column of the model's name, if the table has a row per model. The result then has only
        rows of the model "Squint".
    value_col : str, optional
        The column of the forecast in such a table.
    max_pending : int, default=1_000_000
        How many forecasts may wait for their outcomes. Beyond that, the oldest are dropped.
    n_partitions : int, optional
        Keep the series' states on Dask's workers, in so many partitions. `weights_` and
        `summary(per_series=True)` are then Dask frames.
    context_col : str or list of str, optional
        The column, or columns, whose values each get weights of their own, such as the weekday or
        a promotion. Every series keeps a state for every value. Past 200 values, further ones use
        the overall weights.

    Attributes
    ----------
    weights_ : data frame
        A row per series, sorted by id, and a column per model.
    mean_weights_ : data frame
        One row: each model's weight, averaged over the series.
    failures_ : dict
        For each model, the infinite or wild forecasts among the rows learned from.
    n_pending_ : int
        How many forecasts wait for their outcomes. A curve of quantiles counts as one.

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
    ['same', 'grown', '(ensemble)', '(plain average)', '(plain median)']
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
        share: bool | None = None,
        debias: bool = False,
        quantile_col: str | None = None,
        level: Any = None,
        model_col: str | None = None,
        value_col: str | None = None,
        max_pending: int = 1_000_000,
        n_partitions: int | None = None,
        context_col: str | list[str] | None = None,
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
        self.share = share
        self.debias = debias
        self.quantile_col = quantile_col
        self.level = level
        self.model_col = model_col
        self.value_col = value_col
        self.max_pending = max_pending
        self.n_partitions = n_partitions
        self.context_col = context_col

    @changes_model
    def fit(self, df: Any) -> Self:
        """Start afresh, and learn from each series row by row, or window by window.

        Parameters
        ----------
        df : data frame
            A long table of forecasts and outcomes.

        Returns
        -------
        self : PanelAggregator
            The model.
        """
        job = Job(learns=True, answers=False, batch_size=1, steadies=True)
        self._combine(df, job, afresh=True)
        return self

    @changes_model
    def partial_fit(self, df: Any) -> Self:
        """Learn from later rows. Without cutoffs, each series' rows count as one batch.

        Parameters
        ----------
        df : data frame
            A long table of forecasts and outcomes.

        Returns
        -------
        self : PanelAggregator
            The model.
        """
        self._combine(df, Job(learns=True, answers=False))
        return self

    @reads_model
    def predict(self, df: Any) -> Any:
        """Combine the forecasts with the present weights, and remember nothing.

        Parameters
        ----------
        df : data frame
            A long table of forecasts.

        Returns
        -------
        data frame
            The table with the column "Squint", and with those of any intervals.
        """
        self._started()
        return self._combine(df, Job(learns=False, answers=True, remembers=False))

    @reads_model
    def explain(self, df: Any) -> Any:
        """Show each model's forecast, and the weight that it really has in what `predict` gives.

        The result also has each row's id, time, cutoff and quantile level. Intervals around a point
        are not explained.

        Parameters
        ----------
        df : data frame
            A long table of forecasts, which must not be a Dask frame.

        Returns
        -------
        {explanation}
        """
        return _call.explain(self, self._started(), df)

    @changes_model
    def predict_then_fit(self, df: Any, batch_size: int = 1) -> Any:
        """Predict each series' rows in order of time, learning as their outcomes become known.

        Without cutoffs, that is after every `batch_size` rows of the series. Rows whose outcome is
        still to come wait for `settle`.

        Parameters
        ----------
        df : data frame
            A long table of forecasts and outcomes.
        batch_size : int, default=1
            How many rows of a series are predicted together, if the table has no cutoffs.

        Returns
        -------
        data frame
            The table with the column "Squint", and with those of any intervals.
        """
        batch_size = check_count("batch_size", batch_size)
        return self._combine(df, Job(learns=True, answers=True, batch_size=batch_size))

    @changes_model
    def issue(self, df: Any) -> Any:
        """Combine the forecasts, and remember what was said until `settle` brings the outcomes.

        Parameters
        ----------
        df : data frame
            A long table of forecasts.

        Returns
        -------
        data frame
            The table with the column "Squint", and with those of any intervals.
        """
        return self._combine(df, Job(learns=False, answers=True))

    @changes_model
    def settle(self, actuals: Any) -> Self:
        """Learn from a table of ids, times and outcomes. Those that nobody awaits are skipped.

        Parameters
        ----------
        actuals : data frame
            The ids, the times and the outcomes, and perhaps the weights.

        Returns
        -------
        self : PanelAggregator
            The model.
        """
        if self.__sklearn_is_fitted__():
            with explaining_memory():
                _call.settle(self, self._started(), actuals)
        return self

    @changes_model
    def withdraw(self, df: Any) -> Self:
        """Give up pending forecasts, to issue corrected ones or to drop a discontinued series.

        Parameters
        ----------
        df : data frame
            The ids of the series. If it also has the column of times or that of cutoffs, only the
            forecasts that match those are given up. Other columns are ignored, so the table that
            was issued will do.

        Returns
        -------
        self : PanelAggregator
            The model. What it has learned about those series stays.
        """
        if self.__sklearn_is_fitted__():
            _call.withdraw(self, self._started(), df)
        return self

    @changes_model
    def add_expert(self, name: str) -> Self:
        """Expect one more model from now on. It sleeps in the forecasts that are pending.

        Parameters
        ----------
        name : str
            The model's name.

        Returns
        -------
        self : PanelAggregator
            The model.
        """
        return self._change(self._started().add, name)

    @changes_model
    def remove_expert(self, name: str) -> Self:
        """Expect this model no longer.

        Parameters
        ----------
        name : str
            The model's name.

        Returns
        -------
        self : PanelAggregator
            The model.
        """
        return self._change(self._started().remove, name)

    @changes_model
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a folder. An interrupted save leaves the last one whole.

        With `n_partitions` the workers write their own files, so all must reach the folder.

        Parameters
        ----------
        path : str or path
            A local or mounted folder, which is made if need be. `~` and file URLs work.
        """
        _folder.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "PanelAggregator":
        """Reopen the last save in a folder. It holds pickles, so it must be one that you trust.

        Parameters
        ----------
        path : str or path
            The folder that was given to `save`.

        Returns
        -------
        PanelAggregator
            The model, with its pending forecasts.
        """
        model: PanelAggregator = _folder.load(path)
        return model

    @property
    @reads_model
    def n_pending_(self) -> int:
        """How many forecasts wait for their outcomes. A curve of quantiles counts as one."""
        return int(self._started().states.n_pending)

    @property
    @reads_model
    def weights_(self) -> Any:
        """A frame with a row per series, sorted by id, and a column per model."""
        return _summary.weights(self._started(), self.id_col)

    @property
    @reads_model
    def mean_weights_(self) -> Any:
        """A frame of one row: each model's weight, averaged over the series."""
        return _summary.mean_weights(self._started())

    @property
    @reads_model
    def failures_(self) -> dict[str, int]:
        """Per model, the infinite or wild forecasts among the rows learned from."""
        return dict(self._started().failures())

    @reads_model
    def summary(self, per_series: bool = False, *, per_horizon: bool = False) -> Any:
        """Compare each model with the ensemble, the plain average and the plain median.

        Parameters
        ----------
        per_series : bool, default=False
            Whether to give these rows for each series. Overall, large series count most.
        per_horizon : bool, default=False
            Whether to give them for each number of steps ahead. They then have no weights, no
            `recent_loss` and no `p_value`.

        Returns
        -------
        frame
            Of the library that the input came from. Its rows and columns are those of
            `sqensemble.report.Summary.to_frame`, and score the forecasts as they were issued.
        """
        engine = self._started()
        if per_series and per_horizon:
            raise ValueError("A summary is either per_series or per_horizon. Ask for one of them.")
        if per_horizon:
            return _summary.per_horizon(engine)
        return _summary.per_series(engine, self.id_col) if per_series else _summary.overall(engine)

    @reads_model
    def plot(self, series: Any = None) -> Any:
        """Draw a series' forecasts, the skill by horizon, the weights and any coverage.

        Parameters
        ----------
        series : id, optional
            The series whose forecasts are drawn. By default it is the first.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return panel_overview(self._past(), series)

    def _past(self) -> Past:
        return Past(self._started())

    def _combine(self, df: Any, job: Job, afresh: bool = False) -> Any:
        engine = self._started() if self.__sklearn_is_fitted__() and not afresh else None
        with explaining_memory():
            engine, combined = _call.combine(self, engine, df, job)
        if job.remembers:
            self._engine = engine
        return combined

    def _change(self, change: Any, name: str) -> Self:
        """Keep the arguments in step with the pool, so that a clone still works."""
        old_names = self._engine.names
        change(clean_name(name) if isinstance(name, str) else name, self.rule)
        names = self._engine.names
        self.prior = followed_prior(self.prior, old_names, names)
        self.models = None if self.models is None else list(names)
        return self

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(vars(PanelAggregator()) | saved)  # format 1 has fewer arguments
