"""A regressor over a pool of models."""

from functools import partial
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._outputs import read_outputs
from sqensemble.estimators._pooled import PooledEnsemble
from sqensemble.experts._target import Target
from sqensemble.tables._review import check_pairing


def _flat(predictions: Floats) -> Floats:
    return predictions[:, 0] if predictions.shape[1] == 1 else predictions


class SquintRegressor(RegressorMixin, PooledEnsemble):
    """Train a pool of regressors on a stream, and learn how much to trust each.

    Parameters
    ----------
    estimators : list of models or of (name, model) pairs
        scikit-learn or river regressors: incremental, batch-only or frozen. Copies are trained.
    rule, loss, quantile, delta, prior, linearize, guard, play, random_state, history, verbose
        As for `SquintAggregator`. Several outputs share one set of weights.
    on_error : {"warn", "raise"}, default="warn"
        What a member's failure leads to.
    window : int, default=2000
        A batch-only member is refitted on this many recent rows.
    refit_every : int, default=200
        It is refitted after this many new rows, and sooner while it has seen few.
    n_jobs : int, optional
        The number of joblib workers for the members, in `fit` and for 1,000 rows or more.
    level, max_pending
        As for `SquintAggregator`.
    debias : bool, default=False
        Also learn to remove an error that all members share.
    budget : int, optional
        Ask and train only so many members per row, at least 2. Component iProd chooses those that
        carry the prediction, and the other slots try the rest of the pool in turn. `running_` names
        those that run. By default all do.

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

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Start afresh: learn weights from forward-chained predictions, then fit on all rows."""
        check_pairing(X, y=y, sample_weight=sample_weight)
        return self._fit(X, partial(read_outputs, y), sample_weight, params)

    @changes_model
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Score the members on one further batch, then train them on it."""
        check_pairing(X, y=y, sample_weight=sample_weight)
        self._stream(X, partial(read_outputs, y), sample_weight, params, None)
        return self

    @reads_model
    def predict(self, X: Any) -> Floats:
        """Combine the members' predictions with the present weights."""
        return _flat(self._predict(X))

    @reads_model
    def predict_interval(self, X: Any, level: float | None = None) -> Floats:
        """Return the ends for a level in percent: (rows, 2), or (rows, outputs, 2) for several."""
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
        With `delay`, row t is settled just after row t + delay is issued, and the last at the end.
        """
        batch_size = check_count("batch_size", batch_size)
        check_pairing(X, y=y, sample_weight=sample_weight)
        read = partial(read_outputs, y)
        return _flat(self._stream(X, read, sample_weight, params, batch_size, delay))

    @changes_model
    def issue(self, X: Any, keys: Any) -> Floats:
        """Predict, and keep the rows and what was said under a key each until `settle` is called.

        Before any member is ready, the predictions are NaN.
        """
        return _flat(self._issue(X, keys, Target([])))

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Score the members on what they said under these keys, then train them on those rows.

        A `sample_weight` of zero gives a row up, and so does NaN where y is one column.
        """
        return self._settle(keys, y, sample_weight, read_outputs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
