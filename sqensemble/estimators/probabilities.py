"""Combining probabilities that have been made already."""

from collections.abc import Set
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from sqensemble._support._checks import check_choice, check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._engine import ClassEngine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._aggregating import HINT, Aggregating, Read
from sqensemble.mixing._settings import Settings
from sqensemble.tables._class_headers import columns_named, likely_classes, warn_if_swapped
from sqensemble.tables._contexts import Contexts
from sqensemble.tables._frames import clean_name, match_columns
from sqensemble.tables._keys import read_due_keys
from sqensemble.tables._outcomes import read_labels, read_labels_with_gaps
from sqensemble.tables._probabilities import read_probabilities
from sqensemble.tables._review import review_forecasts


@fill_in_docstrings
class ProbabilityAggregator(ClassifierMixin, Aggregating):
    """Learn online how to combine several experts' probabilities of the same classes.

    X may have any of three forms:

    - an array of shape (rows, experts, classes);
    - a dict by expert, of arrays or frames of shape (rows, classes), as `predict_proba` gives;
    - for two classes, a table with a column per expert, which holds the probability of the second.

    NaN means that an expert is asleep in that row. A row without a label is predicted, but not
    learned from. The classes are, in this order: those given as `classes`; the headers of the
    dict's frames; the sorted labels of the first call, if it has them all; or 0, 1, and so on.

    Parameters
    ----------
    {rule}
    loss : str, callable or (callable, callable), default="log"
        "log", "brier" or "zero_one"; a function of the one-hot outcome and the probabilities; or
        such a function and its gradient.
    {prior}
    {linearize}
    {play}
    {random_state}
    {history}
    {verbose}
    {max_pending}
    {debias}
    {context}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    {weights_}
    {named_weights_}
    {selected_}
    {failures_}
    {n_pending_}
    {n_features_in_}
    {feature_names_in_}

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.model_selection import cross_val_predict
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.utils import shuffle
    >>> X, y = shuffle(*load_wine(return_X_y=True), random_state=0)
    >>> models = {"bayes": GaussianNB(), "neighbours": KNeighborsClassifier()}
    >>> said = {n: cross_val_predict(m, X, y, method="predict_proba") for n, m in models.items()}
    >>> model = ProbabilityAggregator().fit(said, y)
    >>> model.predict_proba(said).shape, model.named_weights_["bayes"] > 0.7
    ((178, 3), True)
    """

    on_error = "warn"  # a probability that is not valid is always refused, so no expert can fail

    def __init__(
        self,
        rule: Any = "auto",
        *,
        loss: Any = "log",
        prior: Any = None,
        linearize: bool = True,
        play: str = "mean",
        random_state: Any = None,
        history: str | None = "thinned",
        verbose: bool = False,
        max_pending: int = 100_000,
        debias: bool = False,
        context: Any = None,
    ) -> None:
        self.rule = rule
        self.loss = loss
        self.prior = prior
        self.linearize = linearize
        self.play = play
        self.random_state = random_state
        self.history = history
        self.verbose = verbose
        self.max_pending = max_pending
        self.debias = debias
        self.context = context

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels, in the order of the columns of `predict_proba`."""
        return np.array(self._started().classes)

    @changes_model
    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, classes: Any = None) -> Self:
        """Start afresh, and learn from the rows one by one, in order.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.
        y : array-like of shape (n_rows,)
            The labels, with None or NaN for one that is missing.
        {sample_weight}
        classes : array-like, optional
            All the labels, in the order of the probabilities.

        Returns
        -------
        self : ProbabilityAggregator
            The ensemble.
        """
        read, outcomes = self._read_both(X, y, classes, afresh=True)
        return self._fit(read, y, outcomes, sample_weight)

    @changes_model
    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn from one further batch: rows that were predicted together.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.
        y : array-like of shape (n_rows,)
            The labels, with None or NaN for one that is missing.
        classes : array-like, optional
            All the labels, in the order of the probabilities.
        {sample_weight}

        Returns
        -------
        self : ProbabilityAggregator
            The ensemble.
        """
        read, outcomes = self._read_both(X, y, classes)
        self._learn(read, y, outcomes, sample_weight, None)
        return self

    @reads_model
    def predict_proba(self, X: Any) -> Floats:
        """Combine each row's probabilities with the present weights.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The probabilities. Where every expert is asleep, all classes get the same.
        """
        return _filled(self._started().predict(self._given(X)))

    @reads_model
    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable class of each row.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        return self._decided(self.predict_proba(X))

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
    ) -> NDArray[Any]:
        """Predict each batch and then learn from it, going on from the present state.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.
        y : array-like of shape (n_rows,)
            The labels, with None or NaN for one that is missing.
        {batch_size}
        {sample_weight}
        classes : array-like, optional
            All the labels, in the order of the probabilities.
        method : {"predict", "predict_proba"}, default="predict"
            Whether to return labels or probabilities.
        {delay}

        Returns
        -------
        ndarray
            What a loop of that method and `partial_fit` would have predicted.
        """
        check_choice("method", method, ("predict", "predict_proba"))
        batch_size, delay = check_count("batch_size", batch_size), check_count("delay", delay, 0)
        read, outcomes = self._read_both(X, y, classes)
        probabilities = _filled(self._learn(read, y, outcomes, sample_weight, batch_size, delay))
        return self._decided(probabilities) if method == "predict" else probabilities

    @changes_model
    def issue_proba(self, X: Any, keys: Any, classes: Any = None) -> Floats:
        """Combine the probabilities, and remember what was said until `settle` is called.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.
        {keys}
        classes : array-like, optional
            All the labels, in the order of the probabilities.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            What `predict_proba` would return.
        """
        read = self._read(X)
        self._start_or_check(read, classes, present=[])
        return _filled(self._issue(read, keys))

    @changes_model
    def issue(self, X: Any, keys: Any, classes: Any = None) -> NDArray[Any]:
        """Predict the labels, and remember what was said until `settle` is called.

        Parameters
        ----------
        X : array, dict or table
            The experts' probabilities, in one of the three forms.
        {keys}
        classes : array-like, optional
            All the labels, in the order of the probabilities.

        Returns
        -------
        ndarray of shape (n_rows,)
            What `predict` would return.
        """
        return self._decided(self.issue_proba(X, keys, classes))

    @changes_model
    def settle(self, keys: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the labels of issued rows, in any order.

        Parameters
        ----------
        keys : list of hashable
            The keys that the rows were issued under.
        y : array-like of shape (n_rows,)
            Their labels. None or NaN gives a row up.
        {sample_weight}

        Returns
        -------
        self : ProbabilityAggregator
            The ensemble.
        """
        if not (keys := read_due_keys(keys, y, sample_weight)):
            return self
        outcomes = self._one_hot(*read_labels_with_gaps(y, len(keys)))
        return self._settle(keys, outcomes, sample_weight)

    def _decided(self, probabilities: Floats) -> NDArray[Any]:
        return self.classes_[probabilities.argmax(axis=1)]

    def _read_forecasts(self, X: Any, contexts: Contexts | None) -> Read:
        values, names, headers = read_probabilities(X)
        return Read(X, values, names, contexts, headers)

    def _read_both(self, X: Any, y: Any, classes: Any, afresh: bool = False) -> tuple[Read, Floats]:
        read = self._read(X, afresh)
        labels, is_known = read_labels_with_gaps(y, len(read.forecasts))
        is_new = afresh or not self.__sklearn_is_fitted__()
        self._start_or_check(read, classes, labels, afresh)
        outcomes = self._one_hot(labels, is_known)
        if is_new:
            warn_if_swapped(self._aligned(read), outcomes, self._engine.classes)
        if is_new and read.names and len(self._engine.classes) == 2:
            review_forecasts(read.source, read.forecasts[:, 1], read.names, y, outcomes[:, 1])
        return read, outcomes

    def _start_or_check(
        self, read: Read, classes: Any, present: list[Any], afresh: bool = False
    ) -> None:
        if classes is not None:
            listed = sorted(classes) if isinstance(classes, Set) else classes
            classes = read_labels(listed).tolist()
        if self.__sklearn_is_fitted__() and not afresh:
            if classes is not None and classes != self._engine.classes:
                raise ValueError(
                    f"classes={classes} is not the same as before: {self._engine.classes}."
                )
            return
        _, n_classes, n_experts = read.forecasts.shape
        classes = classes or likely_classes(n_classes, read.headers, present)
        if len(set(classes)) != n_classes or len(classes) != n_classes:
            raise ValueError(
                f"classes must name each of the {n_classes} classes of X once; got {classes}."
            )
        names = read.names or [f"x{k}" for k in range(n_experts)]
        stages = stream_stages(names, Settings.of(self), None, context=self.context)
        engine = ClassEngine(stages, self.on_error, classes)
        self._adopt(engine, read)
        self._headers = read.headers

    def _one_hot(self, labels: list[Any], is_known: NDArray[np.bool_]) -> Floats:
        """Return a row per outcome, which is all NaN for a missing one."""
        classes = self._started().classes
        position = {label: d for d, label in enumerate(classes)}
        if unknown := [label for label in dict.fromkeys(labels) if label not in position]:
            raise ValueError(
                f"y has the labels {unknown[:10]}, which are not among the classes {classes}. Pass "
                "all labels as classes= on the first call, in the order of the probabilities."
            )
        outcomes = np.full((len(is_known), len(classes)), np.nan)
        outcomes[is_known] = np.equal.outer([position[n] for n in labels], np.arange(len(classes)))
        return outcomes

    def _aligned(self, read: Read) -> Floats:
        engine, values = self._engine, read.forecasts
        if values.shape[1] != len(engine.classes):
            raise ValueError(
                f"X has probabilities of {values.shape[1]} classes, and the ensemble learned "
                f"{engine.classes}. Give each class a column, with 0 if an expert rules it out."
            )
        if read.headers is not None:
            values = values[:, self._columns_of_classes(read.headers)]
        names = read.names
        if names is None or not (hasattr(self, "feature_names_in_") or {*names} == {*engine.names}):
            self._check_n_experts(values.shape[2])
        elif names != engine.names:
            values = values[:, :, match_columns(names, engine.names, HINT)]
        return np.ascontiguousarray(values)

    def _columns_of_classes(self, headers: list[Any]) -> list[int]:
        """Headers that do not name the classes must be those of the first call, if it had any."""
        if named := columns_named(headers, self._engine.classes):
            return named
        first = headers if self._headers is None else self._headers
        return match_columns([*map(clean_name, headers)], [*map(clean_name, first)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = True
        return tags


def _filled(probabilities: Floats) -> Floats:
    return np.where(np.isnan(probabilities), 1 / probabilities.shape[1], probabilities)
