"""An ensemble that has arguments first, and an engine once it has learned."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sqensemble.ensemble._transaction import Transactional


class Fitted(Transactional, BaseEstimator):
    """An estimator is fitted once it has an engine, which it gets only when a call succeeds."""

    on_error: str
    _engine: Any

    def __sklearn_is_fitted__(self) -> bool:
        return "_engine" in vars(self)

    def _started(self) -> Any:
        try:
            engine = self._engine
        except AttributeError:
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call fit, partial_fit or "
                "predict_then_fit first."
            ) from None
        if engine.reporter.on_error != self.on_error:
            engine.reporter.follow(self.on_error)
        return engine
