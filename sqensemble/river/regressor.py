"""A river regressor over a pool of models."""

from collections.abc import Iterator, Mapping
from typing import Any

from river import base

from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.river._base import (
    RiverEnsemble,
    check_outcome,
    frame_like,
    series_like,
)
from sqensemble.tables._frames import as_frame
from sqensemble.tables._outcomes import read_outcomes


@fill_in_docstrings
class SquintRegressor(RiverEnsemble, base.MiniBatchRegressor):
    """Train a pool of regressors on a stream, and learn how much to trust each.

    For several outputs, give `y` as a dict; predictions are then dicts too.

    Parameters
    ----------
    models : list of models or of (name, model) pairs
        river or scikit-learn regressors. As in river's own ensembles, they are trained in place.
    {rule}
    {loss}
    {quantile}
    {delta}
    {prior}
    {linearize}
    {guard}
    {play}
    {seed}
    {on_error}
    {window}
    {refit_every}
    {history}
    {delayed}
    {level}
    {max_pending}
    {debias}
    {budget}
    {context}

    Attributes
    ----------
    models : list
        The members as they are now.
    {weights_}
    {named_weights_}
    {selected_}
    {running_}
    {failures_}
    {n_pending_}

    Examples
    --------
    >>> from river import datasets, evaluate, linear_model, metrics, preprocessing
    >>> pool = [linear_model.LinearRegression(intercept_lr=rate) for rate in (0.001, 0.01, 0.1)]
    >>> model = preprocessing.StandardScaler() | SquintRegressor(pool)
    >>> evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    MAE: 0.6...
    """

    def __init__(
        self,
        models: Any,
        *,
        rule: Any = "auto",
        loss: Any = "squared",
        quantile: float = 0.5,
        delta: float = 1.0,
        prior: Any = None,
        linearize: bool = True,
        guard: bool = True,
        play: str = "mean",
        seed: int | None = None,
        on_error: str = "warn",
        window: int = 2000,
        refit_every: int = 200,
        history: str | None = "thinned",
        delayed: bool = False,
        level: Any = None,
        max_pending: int = 100_000,
        debias: bool = False,
        budget: int | None = None,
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
        self.seed = seed
        self.on_error = on_error
        self.window = window
        self.refit_every = refit_every
        self.history = history
        self.delayed = delayed
        self.level = level
        self.max_pending = max_pending
        self.debias = debias
        self.budget = budget
        self.context = context
        self._has_learned = False
        self._start(models, Target([], growing=True))

    def _outcome(self, y: Any) -> Any:
        if isinstance(y, dict) and y and not self._has_learned:
            self._start_over(Target(list(y)))
        self._has_learned = True
        outputs = self._engine.pool.target.labels
        if not outputs:
            check_outcome(y)
            return y
        if not (isinstance(y, Mapping) and y.keys() == set(outputs)):
            raise ValueError(f"y must be a dict with the outputs {outputs}; got {y!r}.")
        for value in y.values():
            check_outcome(value)
        return {output: y[output] for output in outputs}

    def predict_one(self, x: Any) -> Any:
        """Combine the members' predictions. Until one is ready the answer is 0, as river's is.

        Parameters
        ----------
        x : dict
            The features.

        Returns
        -------
        float or dict
            The prediction, or one for each output.
        """
        return _number_or_dict(*self._predict(x))

    @changes_model
    def issue_one(self, x: Any, key: Any) -> Any:
        """Predict a row, and keep it with what was said until `settle_one` brings its outcome.

        Parameters
        ----------
        x : dict
            The features.
        key : hashable
            An id for the row, which no other pending row has.

        Returns
        -------
        float or dict
            What `predict_one` would return.
        """
        return _number_or_dict(*self._issue(x, key))

    @reads_model
    def predict_interval_one(self, x: Any, level: float | None = None) -> Any:
        """Return an interval around the prediction. It issues nothing.

        Parameters
        ----------
        x : dict
            The features.
        level : float, optional
            One of the percentages that the ensemble tracks. A sole one need not be named.

        Returns
        -------
        tuple or dict
            The lower and the upper end, or such a pair for each output.
        """
        ends = self._started().predict_interval_one(x, level)
        pairs = [(0.0, 0.0) if low != low else (low, high) for low, high in ends]
        outputs = self._engine.pool.target.labels
        return dict(zip(outputs, pairs, strict=True)) if outputs else pairs[0]

    def predict_many(self, X: Any) -> Any:
        """Call `predict_one` on each row.

        Parameters
        ----------
        X : data frame or array
            The features of several rows.

        Returns
        -------
        series or frame
            The predictions, in X's library.
        """
        predictions = [self.predict_one(x) for x in Rows(X).dicts]
        if self._engine.pool.target.labels:
            return frame_like(X, predictions, 0.0)
        return series_like(X, predictions)

    def _read_many(self, y: Any, n_rows: int) -> list[Any]:
        values = read_outcomes(y, n_rows, several=True).astype(float)
        if values.ndim == 1:
            return list(values.tolist())
        frame = as_frame(y)
        outputs = range(values.shape[1]) if frame is None else frame.columns
        return [dict(zip(outputs, row, strict=True)) for row in values.tolist()]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model, preprocessing

        models = [linear_model.LinearRegression(intercept_lr=0.1), linear_model.PARegressor()]
        yield {"models": [preprocessing.StandardScaler() | model for model in models]}


def _number_or_dict(values: list[float], outputs: list[Any]) -> Any:
    if values[0] != values[0]:  # no member is ready
        values = [0.0] * len(values)
    return dict(zip(outputs, values, strict=True)) if outputs else values[0]
