"""The flow of learning from ready-made forecasts, which the two aggregators share."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import numpy as np

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble._support._messages import progress_bar
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._pending import by_key
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.estimators._base import SklearnEnsemble
from sqensemble.mixing._rounds import RowError
from sqensemble.report._explanation import explained, lines_of
from sqensemble.tables._contexts import Contexts, context_columns, read_contexts, without_contexts
from sqensemble.tables._dates import dates_of
from sqensemble.tables._frames import clean_name
from sqensemble.tables._keys import read_keys
from sqensemble.tables._outcomes import read_weights, require_some_weight
from sqensemble.tables._review import check_pairing

HINT = ", or call add_expert or remove_expert first"


class Read(NamedTuple):
    """A user's X, taken apart."""

    source: Any  # X without the columns of its context
    forecasts: Any  # they need only a shape and slicing by rows
    names: list[str] | None  # of the experts
    contexts: Contexts | None
    headers: list[Any] | None = None  # of the classes


@fill_in_docstrings
class Aggregating(SklearnEnsemble):
    """An ensemble whose X holds the experts' forecasts."""

    verbose: bool

    def _read_forecasts(self, X: Any, contexts: Contexts | None) -> Read:
        raise NotImplementedError

    def _aligned(self, read: Read) -> Any:
        """Return the forecasts with the experts in the order that was learned."""
        raise NotImplementedError

    def _read(self, X: Any, afresh: bool = False) -> Read:
        engine = None if afresh else vars(self).get("_engine")
        columns = context_columns(self.context) if engine is None else engine.context_columns
        if not columns:
            return self._read_forecasts(X, None)
        contexts = read_contexts(X, columns)
        return self._read_forecasts(without_contexts(X, columns), contexts)

    def _given(self, X: Any) -> Given:
        """Read rows that are only predicted."""
        engine, read = self._started(), self._read(X)
        contexts = None if read.contexts is None else engine.context_numbers(read.contexts)
        return Given(self._aligned(read), None, None, None, contexts)

    def _adopt(self, engine: Engine, read: Read) -> None:
        check_count("max_pending", self.max_pending)
        self._engine = engine
        self._describe_input(named=read.names is not None)

    def _describe_input(self, named: bool) -> None:
        columns = [*self._engine.names, *map(str, self._engine.context_columns)]
        self.n_features_in_ = len(columns)
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array(columns, dtype=object)

    def _check_n_experts(self, found: int) -> None:
        if found != len(self._engine.names):
            self._check_width(found + len(self._engine.context_columns), HINT)

    def _learn(
        self,
        read: Read,
        y: Any,
        outcomes: Floats,
        sample_weight: Any,
        batch_size: int | None,
        delay: int = 0,
    ) -> Floats:
        """Predict and learn batch by batch. Without a batch size, all rows are one batch."""
        engine, n_rows = self._started(), len(outcomes)
        weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
        forecasts, dates, contexts = self._aligned(read), None, None
        if read.names:
            check_pairing(read.source, y=y, sample_weight=sample_weight)
            dates = dates_of(read.source)
        if read.contexts is not None:
            contexts = engine.take_up_contexts(read.contexts)
        given = Given(forecasts, outcomes, weights, dates, contexts)
        if self.verbose and batch_size:
            with progress_bar(n_rows, True) as progress:
                return engine.learn(given, batch_size, delay, progress)
        return engine.learn(given, batch_size or n_rows, delay)

    def _fit(self, read: Read, y: Any, outcomes: Floats, sample_weight: Any) -> Self:
        require_some_weight(read_weights(sample_weight, len(outcomes)))
        if np.isnan(np.fmax.reduce(outcomes, axis=None)):
            raise ValueError("Input y contains NaN in every row: there is nothing to fit.")
        self._learn(read, y, outcomes, sample_weight, 1)
        self._engine.hold_steady(only_if_strayed=True)
        return self

    def _issue(self, read: Read, keys: Any) -> Floats:
        engine, keys = self._started(), read_keys(keys, len(read.forecasts))
        forecasts = self._aligned(read)[:].astype(float)
        engine.pending.check_new(keys, self.max_pending)
        dates = dates_of(read.source) if read.names else None
        contexts = None if read.contexts is None else engine.take_up_contexts(read.contexts)
        issued = engine.issue(Given(forecasts, None, None, dates, contexts))
        engine.wait_for(keys, issued, self.max_pending)
        return np.array(issued.predictions)

    def _settle(self, keys: list[Hashable], outcomes: Floats, sample_weight: Any) -> Self:
        engine = self._started()
        issued, order = engine.pending.find(keys)
        weights = None if sample_weight is None else read_weights(sample_weight, len(keys))
        given = Given(None, outcomes[order], None if weights is None else weights[order])
        try:
            engine.settle(issued, given)
        except RowError as error:
            raise by_key(error, keys, order) from None
        engine.pending.close(keys)
        return self

    @reads_model
    def explain(self, X: Any) -> Any:
        """Show each expert's forecast, and the weight that it really has in each prediction.

        Parameters
        ----------
        X : table
            Forecasts, as for `predict`.

        Returns
        -------
        {explanation}
        """
        engine = self._started()
        lines = lines_of(engine.explain(self._given(X)), engine.names)
        return explained(lines, X, engine.class_labels() or (), is_classes=True)

    @changes_model
    def add_expert(self, name: str) -> Self:
        """Expect one more expert from now on. It sleeps in the rows that are pending.

        Parameters
        ----------
        name : str
            The name of its column. In a table without names, it comes last.

        Returns
        -------
        self : object
            The ensemble.
        """
        return self._change(self._started().add, name)

    @changes_model
    def remove_expert(self, name: str) -> Self:
        """Expect an expert no longer. The others keep what has been learned about them.

        Parameters
        ----------
        name : str
            Its name. Those of an array's columns are x0, x1, and so on.

        Returns
        -------
        self : object
            The ensemble.
        """
        return self._change(self._started().remove, name)

    def _change(self, change: Callable[[str, Any], None], name: str) -> Self:
        old_names = self._engine.names
        change(clean_name(name) if isinstance(name, str) else name, self.rule)
        self._follow_prior(old_names, self._engine.names)
        self._describe_input(hasattr(self, "feature_names_in_"))
        return self
