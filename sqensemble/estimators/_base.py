"""What the scikit-learn estimators share."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sqensemble._ensemble import Ensemble
from sqensemble._persistence import Versioned


class Fitted(Versioned, BaseEstimator):
    """An estimator is fitted once it has an engine, which it gets only when a call succeeds."""

    on_error: str
    _engine: Any

    def __sklearn_is_fitted__(self) -> bool:
        return "_engine" in vars(self)

    def _started(self) -> Any:
        if "_engine" not in vars(self):
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call fit, partial_fit or "
                "predict_then_fit first."
            )
        self._engine.reporter.follow(self.on_error)
        return self._engine


class SklearnEnsemble(Fitted, Ensemble):
    """An estimator for one stream."""

    n_features_in_: int

    def _check_width(self, found: int, hint: str = "") -> None:
        if found != self.n_features_in_:
            raise ValueError(
                f"X has {found} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input{hint}."
            )
