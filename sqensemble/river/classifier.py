"""A river classifier over a pool of models."""

from collections.abc import Hashable, Iterator
from typing import Any

from river import base

from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.river._base import RiverEnsemble, check_weight, frame_like, series_like
from sqensemble.tables._frames import is_missing
from sqensemble.tables._outcomes import read_labels


class SquintClassifier(RiverEnsemble, base.MiniBatchClassifier):
    """Train a pool of classifiers on a stream, and mix their probabilities.

    Classes may appear at any time. A member without probabilities votes.

    Parameters
    ----------
    models
        river or scikit-learn classifiers, or (name, model) pairs.
    rule, loss, prior, linearize, guard, play, on_error, window, refit_every, history, max_pending
        As for `sqensemble.SquintClassifier`.
    seed
        The seed for `play="sample"`.
    delayed
        Say True if outcomes come late. `predict_one` then remembers what it said, and `learn_one`
        settles the oldest prediction that was made for an equal `x`.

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
        self._start(models, Target([], is_classes=True, growing=True))

    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Score the members on a row, then train them on it."""
        if is_missing(y) or not isinstance(y, Hashable):
            raise ValueError(
                f"y must be a class label; got {y!r}. Skip rows without a label; for several "
                "labels, wrap this in multioutput.PerOutputClassifier."
            )
        self._learn(x, y, check_weight(w))

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, float]:
        """Mix the members' probabilities. Until one is ready the answer is {}, as river's is."""
        values, classes = self._predict(x)
        return dict(zip(classes, values, strict=True)) if values[0] == values[0] else {}

    def predict_proba_many(self, X: Any) -> Any:
        """Return `predict_proba_one` of each row, as a frame of X's library."""
        return frame_like(X, [self.predict_proba_one(x) for x in Rows(X).records], 0.0)

    def predict_many(self, X: Any) -> Any:
        """Return `predict_one` of each row, as a series of X's library."""
        return series_like(X, [self.predict_one(x) for x in Rows(X).records])

    def _read_many(self, y: Any, n_rows: int) -> list[Any]:
        return list(read_labels(y, n_rows).tolist())

    @property
    def _multiclass(self) -> bool:
        members = self._engine.pool.members.values()
        return any(getattr(member.model, "_multiclass", True) for member in members)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import naive_bayes, tree

        yield {"models": [tree.HoeffdingTreeClassifier(), naive_bayes.GaussianNB()]}
