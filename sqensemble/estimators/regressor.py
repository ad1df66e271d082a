"""A regressor over a pool of models."""

from functools import partial
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._outputs import read_outputs
from sqensemble.estimators._pooled import PooledEnsemble
from sqensemble.experts._target import Target
from sqensemble.tables._review import check_pairing


def _flat(predictions: Floats) -> Floats:
    return predictions[:, 0] if predictions.shape[1] == 1 else predictions


@fill_in_docstrings
class SquintRegressor(RegressorMixin, PooledEnsemble):
    """Train a pool of regressors on a stream, and learn how much to trust each.

    Several outputs share one set of weights. A column that is named as `context` stays a feature.

    Parameters
    ----------
    estimators : list of models or of (name, model) pairs
        scikit-learn or river regressors: incremental, batch-only or frozen. Copies are trained.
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
    {window}
    {refit_every}
    {history}
    {n_jobs}
    {verbose}
    {level}
    {max_pending}
    {debias}
    {budget}
    {cv}
    {context}

    Attributes
    ----------
    {estimators_}
    {named_estimators_}
    {weights_}
    {named_weights_}
    {selected_}
    {running_}
    {failures_}
    {n_pending_}
    {n_features_in_}
    {feature_names_in_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge, SGDRegressor
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> X, y = load_diabetes(return_X_y=True)
    >>> sgd = make_pipeline(StandardScaler(), SGDRegressor(random_state=0))
    >>> model = SquintRegressor([("sgd", sgd), ("ridge", Ridge(0.1)), ("stiff", Ridge(100))])
    >>> for start in range(0, 400, 20):
    ...     model = model.partial_fit(X[start : start + 20], y[start : start + 20])
    >>> round(model.score(X[400:], y[400:]), 1)
    0.7
    """

    def __init__(
        self,
        estimators: Any,
        *,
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
        window: int = 2000,
        refit_every: int = 200,
        history: str | None = "thinned",
        n_jobs: int | None = None,
        verbose: bool = False,
        level: Any = None,
        max_pending: int = 100_000,
        debias: bool = False,
        budget: int | None = None,
        cv: Any = None,
        context: Any = None,
    ) -> None:
        self.estimators = estimators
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
        self.window = window
        self.refit_every = refit_every
        self.history = history
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.level = level
        self.max_pending = max_pending
        self.debias = debias
        self.budget = budget
        self.cv = cv
        self.context = context

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Start afresh: learn the weights from predictions of unseen rows, then fit on all rows.

        Without `cv` the rows are a stream, and each part is predicted from those before it.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The outcomes.
        {sample_weight}
        **params : dict
            With `cv`, the `groups` of the rows. Any other metadata is for the members, and needs
            scikit-learn's metadata routing.

        Returns
        -------
        self : object
            The ensemble.
        """
        check_pairing(X, y=y, sample_weight=sample_weight)
        return self._fit(X, partial(read_outputs, y), sample_weight, params)

    @changes_model
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Score the members on one further batch, then train them on it.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The outcomes.
        {sample_weight}
        {params}

        Returns
        -------
        self : object
            The ensemble.
        """
        check_pairing(X, y=y, sample_weight=sample_weight)
        self._stream(X, partial(read_outputs, y), sample_weight, params, None)
        return self

    @reads_model
    def predict(self, X: Any) -> Floats:
        """Combine the members' predictions with the present weights.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The predictions.
        """
        return _flat(self._predict(X))

    @reads_model
    def predict_interval(self, X: Any, level: float | None = None) -> Floats:
        """Return an interval around each prediction.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        level : float, optional
            One of the percentages that the ensemble tracks. A sole one need not be named.

        Returns
        -------
        ndarray of shape (n_rows, 2) or (n_rows, n_outputs, 2)
            The lower and the upper ends.
        """
        return _flat(self._predict_interval(X, level))

    @changes_model
    def predict_then_fit(
        self,
        X: Any,
        y: Any,
        batch_size: int = 1,
        sample_weight: Any = None,
        *,
        delay: int = 0,
        **params: Any,
    ) -> Floats:
        """Return what a loop of `predict` and `partial_fit` over batches would have predicted.

        Rows that come before any member is ready, such as an untrained pool's first batch, get NaN.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The outcomes.
        {batch_size}
        {sample_weight}
        {delay}
        {params}

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The predictions.
        """
        batch_size = check_count("batch_size", batch_size)
        check_pairing(X, y=y, sample_weight=sample_weight)
        read = partial(read_outputs, y)
        return _flat(self._stream(X, read, sample_weight, params, batch_size, delay))

    @changes_model
    def issue(self, X: Any, keys: Any) -> Floats:
        """Predict, and keep the rows and what was said under a key each until `settle` is called.

        Before any member is ready, the predictions are NaN.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        {keys}

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The predictions.
        """
        return _flat(self._issue(X, keys, Target([])))

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Score the members on what they said under these keys, then train them on those rows.

        A `sample_weight` of zero gives a row up, and so does NaN where y is one column.

        Parameters
        ----------
        keys : list of hashable
            The keys that the rows were issued under.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The outcomes.
        {sample_weight}

        Returns
        -------
        self : object
            The ensemble.
        """
        return self._settle(keys, y, sample_weight, read_outputs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
