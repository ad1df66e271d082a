"""A classifier over a pool of models."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags

from sqensemble._support._checks import check_choice, check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._outputs import has_several_columns, read_indicators
from sqensemble.estimators._pooled import PooledEnsemble
from sqensemble.experts._boosters import stands_for
from sqensemble.experts._steps import steps_of
from sqensemble.experts._target import Target
from sqensemble.tables._outcomes import read_labels
from sqensemble.tables._review import check_pairing


@fill_in_docstrings
class SquintClassifier(ClassifierMixin, PooledEnsemble):
    """Train a pool of classifiers on a stream, and mix their probabilities.

    A member without `predict_proba` puts all its probability on the class that it predicts. Under
    `debias=True` it gives its `decision_function` instead. For a multilabel target, give `y` a
    column of zeros and ones per label. A column that is named as `context` stays a feature.

    Parameters
    ----------
    estimators : list of models or of (name, model) pairs
        scikit-learn or river classifiers: incremental, batch-only or frozen. Copies are trained.
    {rule}
    loss : str, callable or (callable, callable), default="brier"
        "brier", "log" or "zero_one"; a function of the one-hot outcome and the probabilities; or
        such a function and its gradient.
    {prior}
    {linearize}
    guard : bool, default=True
        Has no effect here: a probability cannot be wild.
    {play}
    {random_state}
    {on_error}
    {window}
    {refit_every}
    {history}
    {n_jobs}
    {verbose}
    {max_pending}
    {budget}
    {debias}
    {cv}
    {context}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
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
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.linear_model import Perceptron
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = SquintClassifier([GaussianNB(), Perceptron()])
    >>> predicted = model.predict_then_fit(X, y, batch_size=25)
    >>> print(f"{(predicted == y).mean():.1f}", list(model.named_weights_))
    0.9 ['gaussiannb', 'perceptron']
    """

    def __init__(
        self,
        estimators: Any,
        *,
        rule: Any = "auto",
        loss: Any = "brier",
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
        max_pending: int = 100_000,
        budget: int | None = None,
        debias: bool = False,
        cv: Any = None,
        context: Any = None,
    ) -> None:
        self.estimators = estimators
        self.rule = rule
        self.loss = loss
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
        self.max_pending = max_pending
        self.budget = budget
        self.debias = debias
        self.cv = cv
        self.context = context

    @property
    @reads_model
    def classes_(self) -> NDArray[Any]:
        """The labels, in the order of the columns of `predict_proba`."""
        return np.array(self._started().pool.target.labels)

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Start afresh: learn the weights from predictions of unseen rows, then fit on all rows.

        Without `cv` the rows are a stream, and each part is predicted from those before it.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            The labels.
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
        return self._fit(X, partial(self._read, y, None, True), sample_weight, params)

    @changes_model
    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None, **params: Any
    ) -> Self:
        """Score the members on one further batch, then train them on it.

        The first call needs all `classes`, unless a frozen member knows them.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            The labels.
        classes : array-like, optional
            All the labels that may come.
        {sample_weight}
        {params}

        Returns
        -------
        self : object
            The ensemble.
        """
        check_pairing(X, y=y, sample_weight=sample_weight)
        self._stream(X, partial(self._read, y, classes, False), sample_weight, params, None)
        return self

    @reads_model
    def predict_proba(self, X: Any) -> Floats:
        """Mix the members' probabilities with the present weights.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The probability of each class, or that each label is present.
        """
        return self._predict(X)

    @reads_model
    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable class of each row, or a 1 for each label that is probable.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_labels)
            The labels.
        """
        return self._decide(self._predict(X))

    @changes_model
    def predict_then_fit(
        self,
        X: Any,
        y: Any,
        batch_size: int = 1,
        sample_weight: Any = None,
        *,
        classes: Any = None,
        method: str = "predict",
        delay: int = 0,
        **params: Any,
    ) -> NDArray[Any]:
        """Return what a loop of `method` and `partial_fit` over batches would have predicted.

        Before any member is ready, all classes have the same probability.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            The labels.
        {batch_size}
        {sample_weight}
        classes : array-like, optional
            All the labels that may come. By default they are those in `y`.
        method : {"predict", "predict_proba"}, default="predict"
            Whether to return labels or probabilities.
        {delay}
        {params}

        Returns
        -------
        ndarray
            The labels or the probabilities.
        """
        check_choice("method", method, ("predict", "predict_proba"))
        read, size = partial(self._read, y, classes, True), check_count("batch_size", batch_size)
        check_pairing(X, y=y, sample_weight=sample_weight)
        probabilities = self._stream(X, read, sample_weight, params, size, delay)
        return self._decide(probabilities) if method == "predict" else self._filled(probabilities)

    @changes_model
    def issue(self, X: Any, keys: Any, classes: Any = None) -> NDArray[Any]:
        """Predict the labels, and keep the rows and what was said until `settle` is called.

        An ensemble that has not learned yet needs all `classes`.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        {keys}
        classes : array-like, optional
            All the labels that may come.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_labels)
            The labels.
        """
        return self._decide(self.issue_proba(X, keys, classes))

    @changes_model
    def issue_proba(self, X: Any, keys: Any, classes: Any = None) -> Floats:
        """Predict, and keep the rows and what was said under a key each until `settle` is called.

        An ensemble that has not learned yet needs all `classes`.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in any form that the members take.
        {keys}
        classes : array-like, optional
            All the labels that may come.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The probability of each class, or that each label is present.
        """
        target = self._engine.pool.target if self.__sklearn_is_fitted__() else None
        if classes is not None:
            _, target = self._read(classes, classes, False, len(classes), target)
        if target is None:
            raise ValueError(
                "classes must be passed on the first call to issue: all that may come."
            )
        return self._filled(self._issue(X, keys, target))

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Score the members on what they said under these keys, then train them on those rows.

        A `sample_weight` of zero gives a row up, and so does None or NaN where y is one column.

        Parameters
        ----------
        keys : list of hashable
            The keys that the rows were issued under.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            The labels.
        {sample_weight}

        Returns
        -------
        self : object
            The ensemble.
        """
        return self._settle(
            keys, y, sample_weight, lambda y, *rest: self._read(y, None, False, *rest)
        )

    def _filled(self, probabilities: Floats) -> Floats:
        """Give even odds to the rows that came before any member was ready."""
        n_choices = 2 if self._engine.pool.target.is_multilabel else probabilities.shape[1]
        return np.where(np.isnan(probabilities), 1 / n_choices, probabilities)

    def _decide(self, probabilities: Floats) -> NDArray[Any]:
        if self._engine.pool.target.is_multilabel:
            return (probabilities > 0.5).astype(int)
        return self.classes_[self._filled(probabilities).argmax(axis=1)]

    def _read(
        self, y: Any, classes: Any, infer: bool, n_rows: int, target: Target | None
    ) -> tuple[NDArray[Any], Target]:
        if target.is_multilabel if target else has_several_columns(y):
            return read_indicators(y, n_rows, target)
        if has_several_columns(y):
            raise ValueError(
                "y has several columns, but the ensemble was started with one class per row. For "
                "a multilabel target, start it with fit or partial_fit on such a y, before issue."
            )
        labels = read_labels(y, n_rows)
        present = set(labels.tolist())
        if classes is not None:
            known = sorted(set(read_labels(classes).tolist()))
        elif target is not None:
            known = target.labels
        elif (frozen := self._frozen_classes(present)) or infer:
            known = sorted(present | frozen)
        else:
            raise ValueError(
                "classes must be passed on the first call to partial_fit: all that may come."
            )
        if target is not None and known != target.labels:
            raise ValueError(f"classes={known} is not the same as before: {target.labels}.")
        if unknown := present - set(known):
            raise ValueError(
                f"y has the labels {sorted(unknown)}, which are not among the classes {known}. "
                "Pass every class as classes= on the first call."
            )
        return labels, target or Target(known, is_classes=True)

    def _frozen_classes(self, present: set[Any]) -> set[Any]:
        """Return the classes of the frozen members that speak of these labels."""
        finals = [steps_of(model)[-1] for _, model in self._members_if_valid()]
        frozen = [
            m for m in finals if isinstance(m, FrozenEstimator) and not stands_for(m, present)
        ]
        sets = [set(np.asarray(getattr(model, "classes_", [])).tolist()) for model in frozen]
        return set().union(*(classes for classes in sets if classes & present))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
