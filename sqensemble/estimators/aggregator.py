"""Combining forecasts that have been made already."""

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._aggregating import HINT, Aggregating, Read
from sqensemble.mixing._settings import Settings
from sqensemble.tables._contexts import Contexts
from sqensemble.tables._forecasts import Columns, read_forecasts
from sqensemble.tables._frames import match_columns
from sqensemble.tables._keys import read_due_keys
from sqensemble.tables._outcomes import read_outcomes
from sqensemble.tables._review import review_forecasts


@fill_in_docstrings
class SquintAggregator(RegressorMixin, Aggregating):
    """Learn online how to combine the columns of a table of forecasts.

    NaN means that an expert is asleep in that row. A row where all are asleep is predicted as
    NaN, and a row without an outcome is predicted but not learned from. The columns of a frame
    are matched by name; those of an array are called x0, x1, and so on. A column that is named as
    `context` is no expert.

    Parameters
    ----------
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
    {history}
    {verbose}
    {level}
    {max_pending}
    {debias}
    {context}

    Attributes
    ----------
    {weights_}
    {named_weights_}
    {selected_}
    {failures_}
    {n_pending_}
    {n_features_in_}
    {feature_names_in_}

    Examples
    --------
    >>> import numpy as np
    >>> from river import datasets
    >>> agencies = ["gallup", "ipsos", "morning_consult", "rasmussen", "you_gov"]
    >>> polls = np.array([[x[a] for a in agencies] for x, _ in datasets.TrumpApproval()])
    >>> y = np.array([y for _, y in datasets.TrumpApproval()])
    >>> combined = SquintAggregator().predict_then_fit(polls, y)
    >>> best_agency = np.abs(polls - y[:, None]).mean(axis=0).min()
    >>> print(f"{np.abs(combined - y).mean():.1f} against {best_agency:.1f}")
    0.4 against 1.1
    """

    def __init__(
        self,
        rule: Any = "auto",
        *,
        loss: Any = "squared",
        quantile: float = 0.5,
        delta: float = 1.0,
        prior: Any = None,
        linearize: bool = True,
        guard: bool = True,
        play: str = "mean",
        random_state: Any = None,
        on_error: str = "warn",
        history: str | None = "thinned",
        verbose: bool = False,
        level: Any = None,
        max_pending: int = 100_000,
        debias: bool = False,
        context: Any = None,
    ) -> None:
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
        self.history = history
        self.verbose = verbose
        self.level = level
        self.max_pending = max_pending
        self.debias = debias
        self.context = context

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and learn from the rows one by one, in order.

        If the last few rows have drawn the default to experts with a far worse record, it predicts
        with its weights averaged over time, until it learns again.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.
        y : array-like of shape (n_rows,)
            The outcomes, with NaN for one that is missing.
        {sample_weight}

        Returns
        -------
        self : SquintAggregator
            The ensemble.
        """
        read, outcomes = self._read_both(X, y, afresh=True)
        return self._fit(read, y, outcomes, sample_weight)

    @changes_model
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from one further batch: rows that were predicted together.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.
        y : array-like of shape (n_rows,)
            The outcomes, with NaN for one that is missing.
        {sample_weight}

        Returns
        -------
        self : SquintAggregator
            The ensemble.
        """
        read, outcomes = self._read_both(X, y)
        self._learn(read, y, outcomes, sample_weight, None)
        return self

    @reads_model
    def predict(self, X: Any) -> Floats:
        """Combine each row's forecasts with the present weights.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions.
        """
        return self._started().predict(self._given(X))[:, 0]

    @reads_model
    def predict_interval(self, X: Any, level: float | None = None) -> Floats:
        """Return an interval around each row's prediction.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.
        level : float, optional
            One of the percentages that the ensemble tracks. A sole one need not be named.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and the upper ends.
        """
        engine = self._started()
        ends = engine.ends_of(level)
        return engine.predict(self._given(X), with_ends=True)[:, 0, ends]

    @changes_model
    def predict_then_fit(
        self, X: Any, y: Any, batch_size: int = 1, sample_weight: Any = None, *, delay: int = 0
    ) -> Floats:
        """Predict each batch and then learn from it, going on from the present state.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.
        y : array-like of shape (n_rows,)
            The outcomes, with NaN for one that is missing.
        {batch_size}
        {sample_weight}
        {delay}

        Returns
        -------
        ndarray of shape (n_rows,)
            What a loop of `predict` and `partial_fit` would have predicted.
        """
        batch_size, delay = check_count("batch_size", batch_size), check_count("delay", delay, 0)
        read, outcomes = self._read_both(X, y)
        return self._learn(read, y, outcomes, sample_weight, batch_size, delay)[:, 0]

    @changes_model
    def issue(self, X: Any, keys: Any) -> Floats:
        """Predict, and remember what was said until `settle` brings the outcomes.

        Parameters
        ----------
        X : table of shape (n_rows, n_experts)
            The forecasts: an array, or a frame of any library.
        {keys}

        Returns
        -------
        ndarray of shape (n_rows,)
            What `predict` would return.
        """
        read = self._read(X)
        if "_engine" not in vars(self):
            self._start(read)
        return self._issue(read, keys)[:, 0]

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the outcomes of issued rows, in any order.

        Parameters
        ----------
        keys : list of hashable
            The keys that the rows were issued under.
        y : array-like of shape (n_rows,)
            Their outcomes. NaN gives a row up.
        {sample_weight}

        Returns
        -------
        self : SquintAggregator
            The ensemble.
        """
        if not (keys := read_due_keys(keys, y, sample_weight)):
            return self
        return self._settle(keys, read_outcomes(y, len(keys), missing=True), sample_weight)

    def _read_forecasts(self, X: Any, contexts: Contexts | None) -> Read:
        table, names = read_forecasts(X)
        return Read(X, table, names, contexts)

    def _read_both(self, X: Any, y: Any, afresh: bool = False) -> tuple[Read, Floats]:
        read = self._read(X, afresh)
        outcomes = read_outcomes(y, len(read.forecasts), missing=True)
        if afresh or "_engine" not in vars(self):
            self._start(read, y, outcomes)
        return read, outcomes

    def _start(self, read: Read, y: Any = None, outcomes: Any = None) -> None:
        names = read.names or [f"x{k}" for k in range(read.forecasts.shape[1])]
        review_forecasts(read.source, read.forecasts, names, y, outcomes)
        stages = stream_stages(names, Settings.of(self), 1, self.level, context=self.context)
        self._adopt(Engine(stages, self.on_error), read)

    def _aligned(self, read: Read) -> Any:
        table, names, expected = read.forecasts, read.names, self._engine.names
        if names is None or not (hasattr(self, "feature_names_in_") or {*names} == {*expected}):
            self._check_n_experts(table.shape[1])
        elif names != expected:
            match_columns(names, expected, HINT)
            return Columns({name: table.columns[name] for name in expected}, len(table))
        return table

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # the columns must be forecasts, not any features
        return tags
