"""A river classifier over a pool of models."""

from collections.abc import Hashable, Iterator
from typing import Any

from river import base

from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._transaction import changes_model
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.river._base import RiverEnsemble, frame_like, series_like
from sqensemble.tables._frames import as_frame, is_missing
from sqensemble.tables._outcomes import read_labels, read_outcomes


def _is_flag(value: Any) -> bool:
    return isinstance(value, Hashable) and not is_missing(value) and value in (False, True)


@fill_in_docstrings
class SquintClassifier(RiverEnsemble, base.MiniBatchClassifier):
    """Train a pool of classifiers on a stream, and mix their probabilities.

    Classes may appear at any time. A member without probabilities votes. For several labels, give
    `y` as a dict of booleans; predictions are then dicts too.

    Parameters
    ----------
    models : list of models or of (name, model) pairs
        river or scikit-learn classifiers. As in river's own ensembles, they are trained in place.
    {rule}
    loss : str, callable or (callable, callable), default="brier"
        "brier", "log" or "zero_one"; a function of the one-hot outcome and the probabilities; or
        such a function and its gradient.
    {prior}
    {linearize}
    guard : bool, default=True
        Has no effect here: a probability cannot be wild.
    {play}
    {seed}
    {on_error}
    {window}
    {refit_every}
    {history}
    {delayed}
    {max_pending}
    {budget}
    {debias}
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
    >>> from river import datasets, evaluate, linear_model, metrics, preprocessing, tree
    >>> linear = preprocessing.StandardScaler() | linear_model.LogisticRegression()
    >>> model = SquintClassifier([("linear", linear), ("tree", tree.HoeffdingTreeClassifier())])
    >>> accuracy = evaluate.progressive_val_score(datasets.Phishing(), model, metrics.Accuracy())
    >>> round(accuracy.get(), 2)
    0.89
    """

    def __init__(
        self,
        models: Any,
        *,
        rule: Any = "auto",
        loss: Any = "brier",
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
        max_pending: int = 100_000,
        budget: int | None = None,
        debias: bool = False,
        context: Any = None,
    ) -> None:
        self.rule = rule
        self.loss = loss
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
        self.max_pending = max_pending
        self.budget = budget
        self.debias = debias
        self.context = context
        self._start(models, Target([], is_classes=True, growing=True))

    def _outcome(self, y: Any) -> Any:
        target = self._engine.pool.target
        if not (target.is_multilabel or (isinstance(y, dict) and y and not target.labels)):
            if is_missing(y) or not isinstance(y, Hashable):
                raise ValueError(f"y must be a class label; got {y!r}. Skip rows without a label.")
            return y
        labels = target.labels or list(y)
        if not (isinstance(y, dict) and y.keys() == set(labels) and all(map(_is_flag, y.values()))):
            raise ValueError(
                f"y must be a dict with True or False for each of {labels}; got {y!r}."
            )
        if not target.is_multilabel:
            self._start_over(Target(labels, is_multilabel=True))
        return {label: int(y[label]) for label in labels}

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, Any]:
        """Mix the members' probabilities. Until one is ready the answer is {}, as river's is.

        Parameters
        ----------
        x : dict
            The features.
        **kwargs : dict
            Ignored. river's own classifiers take them.

        Returns
        -------
        dict
            The probability of each class, or such a dict for each label.
        """
        return self._probabilities(*self._predict(x, for_probabilities=True))

    def predict_one(self, x: Any, **kwargs: Any) -> Any:
        """Return the most probable class, or for several labels whether each is probable.

        Parameters
        ----------
        x : dict
            The features.
        **kwargs : dict
            Ignored. river's own classifiers take them.

        Returns
        -------
        class label or dict
            The prediction, which is None until a member is ready.
        """
        return self._decided(self._probabilities(*self._predict(x)))

    @changes_model
    def issue_one(self, x: Any, key: Any) -> Any:
        """Predict a row, and keep it with what was said until `settle_one` brings its label.

        Parameters
        ----------
        x : dict
            The features.
        key : hashable
            An id for the row, which no other pending row has.

        Returns
        -------
        class label or dict
            What `predict_one` would return.
        """
        return self._decided(self.issue_proba_one(x, key))

    @changes_model
    def issue_proba_one(self, x: Any, key: Any) -> dict[Any, Any]:
        """Return a row's probabilities, and keep it until `settle_one` brings its label.

        Parameters
        ----------
        x : dict
            The features.
        key : hashable
            An id for the row, which no other pending row has.

        Returns
        -------
        dict
            What `predict_proba_one` would return.
        """
        return self._probabilities(*self._issue(x, key))

    def _probabilities(self, values: list[float], classes: list[Any]) -> dict[Any, Any]:
        if values[0] != values[0]:  # no member is ready
            return {}
        found = dict(zip(classes, values, strict=True))
        if self._engine.pool.target.is_multilabel:
            return {label: {False: 1 - p, True: p} for label, p in found.items()}
        return found

    def _decided(self, probabilities: dict[Any, Any]) -> Any:
        if self._engine.pool.target.is_multilabel:
            return {label: p[True] > 0.5 for label, p in probabilities.items()}
        return max(probabilities, key=probabilities.__getitem__, default=None)

    def predict_proba_many(self, X: Any) -> Any:
        """Call `predict_proba_one` on each row.

        Parameters
        ----------
        X : data frame or array
            The features of several rows.

        Returns
        -------
        frame
            A column of probabilities per class or label, in X's library.
        """
        rows = [self.predict_proba_one(x) for x in Rows(X).dicts]
        if self._engine.pool.target.is_multilabel:
            rows = [{label: p[True] for label, p in row.items()} for row in rows]
        return frame_like(X, rows, 0.0)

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
        if self._engine.pool.target.is_multilabel:
            return frame_like(X, predictions, False)
        return series_like(X, predictions)

    def _read_many(self, y: Any, n_rows: int) -> list[Any]:
        if (frame := as_frame(y)) is not None and len(frame.columns) > 1:
            rows = read_outcomes(y, n_rows, several=True).tolist()
            return [dict(zip(frame.columns, row, strict=True)) for row in rows]
        return list(read_labels(y, n_rows).tolist())

    @property
    def _multiclass(self) -> bool:
        members = self._engine.pool.members.values()
        return any(getattr(member.model, "_multiclass", True) for member in members)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import naive_bayes, tree

        yield {"models": [tree.HoeffdingTreeClassifier(), naive_bayes.GaussianNB()]}
