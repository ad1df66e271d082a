"""Combining forecasts that have been made already."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._progress import progress_bar
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._pending import by_key
from sqensemble.ensemble._stages import stream_stages
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._base import SklearnEnsemble
from sqensemble.mixing._rounds import RowError
from sqensemble.mixing._settings import Settings
from sqensemble.tables._dates import dates_of
from sqensemble.tables._forecasts import Columns, read_forecasts
from sqensemble.tables._frames import clean_name, match_columns
from sqensemble.tables._keys import read_due_keys, read_keys
from sqensemble.tables._outcomes import read_outcomes, read_weights, require_some_weight
from sqensemble.tables._review import check_pairing, review_forecasts

_HINT = ", or call add_expert or remove_expert first"


class SquintAggregator(RegressorMixin, SklearnEnsemble):
    """Learn online how to combine the columns of a table of forecasts.

    NaN means that an expert is asleep in that row. A row where all are asleep is predicted as
    NaN, and a row without an outcome is predicted but not learned from. The columns of a frame
    are matched by name; those of an array are called x0, x1, ...

    Parameters
    ----------
    rule : "auto", Squint, IProd or ComponentIProd, default="auto"
        How losses become weights. The default starts near the median, and blends several memories.
    loss : str, callable or (callable, callable), default="squared"
        "squared", "absolute", "percentage", "pinball" or "huber"; a function
        `loss(y_true, y_pred)`; or such a function and its gradient in `y_pred`.
    quantile : float, default=0.5
        The level of the pinball loss.
    delta : float, default=1.0
        The error at which the Huber loss turns from squared to absolute.
    prior : array-like or dict by name, optional
        The weights before the first outcome. Uniform by default.
    linearize : bool, default=True
        Compete with the best convex combination, and not only with the best expert.
    guard : bool, default=True
        Damp a wild forecast before it reaches the prediction.
    play : {"mean", "best", "sample"}, default="mean"
        With `ComponentIProd`: predict with the usage, the subset it favours, or one drawn from it.
    random_state : int, optional
        The seed for `play="sample"`.
    on_error : {"warn", "raise"}, default="warn"
        What an infinite or wild forecast leads to.
    history : {"thinned", "full", None}, default="thinned"
        Which rounds are kept for plots: a bounded, evenly spaced sample, all, or none.
    verbose : bool, default=False
        Show a progress bar in `fit` and `predict_then_fit`.
    level : list of float, optional
        The percentages, such as [80, 95], for which `predict_interval` is to work.
    max_pending : int, default=100_000
        How many issued rows may wait for their outcomes. Past that, the oldest are dropped.
    debias : bool, default=False
        Also learn to remove an error that all experts share. The prediction may then lie outside
        the forecasts' range.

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

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and learn from the rows one by one, in order.

        If the last few rows have drawn the default to experts with a far worse record, it predicts
        with its weights averaged over time, until it learns again.
        """
        self._learn(X, y, sample_weight, 1, afresh=True)
        self._engine.hold_steady(only_if_strayed=True)
        return self

    @changes_model
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from one further batch: rows that were predicted together."""
        self._learn(X, y, sample_weight, None)
        return self

    @reads_model
    def predict(self, X: Any) -> Floats:
        """Combine each row's forecasts with the present weights."""
        engine, (table, names) = self._started(), read_forecasts(X)
        return engine.predict(Given(self._aligned(table, names)))[:, 0]

    @reads_model
    def predict_interval(self, X: Any, level: float | None = None) -> Floats:
        """Return the ends of each row's interval, of shape (rows, 2), for a level in percent."""
        engine = self._started()
        ends, given = engine.ends_of(level), Given(self._aligned(*read_forecasts(X)))
        return engine.predict(given, with_ends=True)[:, 0, ends]

    @changes_model
    def predict_then_fit(
        self, X: Any, y: Any, batch_size: int = 1, sample_weight: Any = None, *, delay: int = 0
    ) -> Floats:
        """Predict each batch and then learn from it, going on from the present state.

        Returns what a loop of `predict` and `partial_fit` would have predicted. With `delay`, row t
        is settled just after row t + delay is issued, and the last rows at the end.
        """
        batch_size, delay = check_count("batch_size", batch_size), check_count("delay", delay, 0)
        return self._learn(X, y, sample_weight, batch_size, delay)[:, 0]

    @changes_model
    def issue(self, X: Any, keys: Any) -> Floats:
        """Predict, and remember what was said under a key per row until `settle` is called."""
        table, names = read_forecasts(X)
        keys = read_keys(keys, len(table))
        if is_new := not hasattr(self, "_engine"):
            engine = self._new_engine(X, table, names)
        else:
            engine, table = self._started(), self._aligned(table, names)
        engine.pending.check_new(keys, self.max_pending)
        issued = engine.issue(Given(table[:].astype(float), dates=dates_of(X) if names else None))
        engine.wait_for(keys, issued, self.max_pending)
        if is_new:
            self._adopt(engine, names)
        return issued.predictions.flatten()

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the outcomes of issued rows, in any order. NaN gives a row up."""
        if not (keys := read_due_keys(keys, y, sample_weight)):
            return self
        engine, outcomes = self._started(), read_outcomes(y, len(keys), missing=True)
        issued, order = engine.pending.find(keys)
        weights = None if sample_weight is None else read_weights(sample_weight, len(keys))[order]
        try:
            engine.settle(issued, Given(None, outcomes[order], weights))
        except RowError as error:
            raise by_key(error, keys, order) from None
        engine.pending.close(keys)
        return self

    @changes_model
    def add_expert(self, name: str) -> Self:
        """Expect one more column from now on: the last, if the columns have no names."""
        return self._change(self._started().add, name)

    @changes_model
    def remove_expert(self, name: str) -> Self:
        """Expect this column no longer."""
        return self._change(self._started().remove, name)

    def _change(self, change: Any, name: str) -> Self:
        old_names = self._engine.names
        change(clean_name(name) if isinstance(name, str) else name, self.rule)
        self._follow_prior(old_names, self._engine.names)
        self._describe_input(hasattr(self, "feature_names_in_"))
        return self

    def _describe_input(self, named: bool) -> None:
        self.n_features_in_ = len(self._engine.names)
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array(self._engine.names, dtype=object)

    def _aligned(self, table: Any, names: list[str] | None) -> Any:
        if names is None and table.shape[1] == self.n_features_in_:
            return table
        expected = self._engine.names
        if names is None or not (hasattr(self, "feature_names_in_") or {*names} == {*expected}):
            self._check_width(table.shape[1], _HINT * (table.shape[1] != self.n_features_in_))
        elif names != expected:
            match_columns(names, expected, _HINT)
            return Columns({name: table.columns[name] for name in expected}, len(table))
        return table

    def _learn(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        batch_size: int | None,
        delay: int = 0,
        afresh: bool = False,
    ) -> Floats:
        table, names = read_forecasts(X)
        outcomes = read_outcomes(y, n_rows := len(table), missing=True)
        weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
        if afresh:
            require_some_weight(weights)
            if np.isnan(np.fmax.reduce(outcomes)):
                raise ValueError("Input y contains NaN in every row: there is nothing to fit.")
        if is_new := afresh or not hasattr(self, "_engine"):
            engine = self._new_engine(X, table, names, y, outcomes)
        else:
            engine, table = self._started(), self._aligned(table, names)
        if names:
            check_pairing(X, y=y, sample_weight=sample_weight)
        rows = Given(table, outcomes, weights, dates_of(X) if names else None)
        if self.verbose and batch_size:
            with progress_bar(n_rows, True) as progress:
                mixed = engine.learn(rows, batch_size, delay, progress)
        else:
            mixed = engine.learn(rows, batch_size or n_rows, delay)
        if is_new:
            self._adopt(engine, names)
        return mixed

    def _new_engine(
        self, X: Any, table: Any, names: list[str] | None, y: Any = None, outcomes: Any = None
    ) -> Engine:
        experts = names or [f"x{k}" for k in range(table.shape[1])]
        review_forecasts(X, table, experts, y, outcomes)
        check_count("max_pending", self.max_pending)
        return Engine(stream_stages(experts, Settings.of(self), 1, self.level), self.on_error)

    def _adopt(self, engine: Engine, names: list[str] | None) -> None:
        self._engine = engine
        self._describe_input(names is not None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # the columns must be forecasts, not any features
        return tags
