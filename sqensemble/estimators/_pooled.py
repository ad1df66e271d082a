"""The flow of fitting and predicting that the regressor and the classifier share."""

import copy
from collections.abc import Callable, Hashable
from functools import partial
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError
from sklearn.utils import Bunch

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble._support._messages import progress_bar
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._folds import Folds
from sqensemble.ensemble._pending import by_key
from sqensemble.ensemble._pool_engine import Batch, PoolEngine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.ensemble.budget._choose import pool_engine, within_budget
from sqensemble.estimators._members import NamedMembers
from sqensemble.estimators._splits import splits_of
from sqensemble.experts._choose import named_models
from sqensemble.experts._failures import naming_columns
from sqensemble.experts._params import Params
from sqensemble.experts._pool import Pool
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import untrained
from sqensemble.experts._target import Target
from sqensemble.mixing._rounds import RowError
from sqensemble.mixing._settings import Settings
from sqensemble.report._explanation import explained, lines_of
from sqensemble.tables._dates import dates_of
from sqensemble.tables._frames import clean_name, is_missing, match_columns
from sqensemble.tables._keys import read_due_keys, read_keys
from sqensemble.tables._order import review_order
from sqensemble.tables._outcomes import read_weights, require_some_weight

# Takes the number of rows and the present target, if any; returns the outcomes and the target.
ReadOutcomes = Callable[[int, Target | None], tuple[NDArray[Any], Target]]


@fill_in_docstrings
class PooledEnsemble(NamedMembers):
    """An ensemble over models."""

    # The ensemble always has a use for weights, so routing need not be asked for them.
    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": True}

    loss: Any
    window: int
    refit_every: int
    n_jobs: int | None
    verbose: bool
    budget: int | None = None  # also for a model that was saved before it had this argument
    _columns: list[Any] | None

    @property
    def estimators_(self) -> list[Any]:
        """The trained members, in the order of the pool."""
        return list(self.named_estimators_.values())

    @property
    @reads_model
    def named_estimators_(self) -> Bunch:
        """The trained members by name."""
        return Bunch(**{name: m.model for name, m in self._started().pool.members.items()})

    @property
    @reads_model
    def running_(self) -> list[str]:
        """The names of the members that the next batch asks and trains: all, without a budget."""
        return list(self._started().running)

    @reads_model
    def explain(self, X: Any) -> Any:
        """Show each member's forecast, and the weight that it really has in each prediction.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, as for `predict`.

        Returns
        -------
        {explanation}
        """
        engine, rows = self._started(), self._rows(X, check=True)
        with naming_columns(rows):
            lines = lines_of(engine.explain_rows(rows, self.n_jobs), engine.names, engine.running)
        target = engine.pool.target
        return explained(lines, X, target.labels, target.is_classes)

    @changes_model
    def add_expert(self, name: str, model: Any) -> Self:
        """Add a copy of a model, with any training it has, as the last member.

        Parameters
        ----------
        name : str
            The member's name.
        model : estimator
            A scikit-learn or river model.

        Returns
        -------
        self : object
            The ensemble.
        """
        self._check_name(name)
        members = named_models(self.estimators)
        self._started().add_model(name, copy.deepcopy(model), self.rule)
        self._pool_changed(members, [*members, (name, model)])
        self._engine = within_budget(self._engine, self.budget, self._engine_over)
        return self

    @changes_model
    def remove_expert(self, name: str) -> Self:
        """Remove a member. The others keep what they have learned.

        Parameters
        ----------
        name : str
            The member's name.

        Returns
        -------
        self : object
            The ensemble.
        """
        members = named_models(self.estimators)
        self._started().remove(name, self.rule)
        return self._pool_changed(members, [pair for pair in members if pair[0] != name])

    def _pool_changed(self, old: list[tuple[str, Any]], new: list[tuple[str, Any]]) -> Self:
        self._follow_prior([name for name, _ in old], [name for name, _ in new])
        self.estimators = new
        return self

    def _new_engine(self, target: Target) -> PoolEngine:
        members = named_models(self.estimators)
        for name, _ in members:
            self._check_name(name)
        clones = [(name, untrained(model)) for name, model in members]
        return self._engine_over(Pool(clones, target, self.window, self.refit_every))

    def _engine_over(self, pool: Pool) -> PoolEngine:
        target = pool.target
        n_outputs = None if target.is_classes else target.width
        settings = Settings.of(self)
        check_count("max_pending", self.max_pending)
        new_stages = partial(
            stream_stages,
            n_outputs=n_outputs,
            level=self.level,
            context=self.context,
            is_multilabel=target.is_multilabel,
        )
        return pool_engine(pool, self.budget, settings, self.on_error, new_stages)

    def _rows(self, X: Any, check: bool) -> Rows:
        rows = Rows(X)
        if getattr(rows.data, "ndim", None) == 0:
            raise ValueError(
                f"X must be a table with a row per sample; got a {type(X).__name__}. Put a single "
                "row in a frame or a list, or use the classes in sqensemble.river for dicts."
            )
        if not len(rows):
            raise ValueError("X has 0 samples, while a minimum of 1 is required.")
        if not check:
            return rows
        if rows.frame is not None and self._columns is not None:
            found, expected = rows.frame.columns, self._columns
            if found != expected:
                order = match_columns([*map(clean_name, found)], [*map(clean_name, expected)])
                frame = rows.frame[:, order]
                if frame.columns != expected:
                    frame = frame.rename(dict(zip(frame.columns, expected, strict=True)))
                return Rows(frame.to_native())
        elif hasattr(self, "n_features_in_"):
            if rows.width is None:
                raise ValueError(
                    f"Expected a 2D table with {self.n_features_in_} features. Reshape your data "
                    "with reshape(1, -1) if it is a single row."
                )
            self._check_width(rows.width)
            if rows.frame is not None or self._columns is not None:  # a frame in place of an array
                rows.keys = self._columns or range(rows.width)
        return rows

    def _adopt(self, engine: PoolEngine, rows: Rows) -> None:
        self._engine, self._columns = engine, None if rows.frame is None else rows.frame.columns
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if rows.width is not None:
            self.n_features_in_ = rows.width
        if rows.frame is not None and all(isinstance(name, str) for name in rows.frame.columns):
            self.feature_names_in_ = np.array(rows.frame.columns, dtype=object)

    def _fit(self, X: Any, read: ReadOutcomes, sample_weight: Any, params: Params) -> Self:
        rows = self._rows(X, check=False)
        y, target = read(len(rows), None)
        weights = read_weights(sample_weight, len(y))
        require_some_weight(weights)
        for_splitter, params = self._for_splitter(weights, params)
        engine, routed = self._new_engine(target), self._route("fit", weights, params)
        folds, dates = None, None
        if self.cv is None:
            dates = dates_of(X)
            review_order(rows.data, y, target.is_classes, has_dates=dates is not None)
        else:
            settings, names = Settings.of(self), engine.names
            folds = Folds(
                splits_of(self.cv, rows.data, y, target.is_classes, for_splitter),
                settings.checked_loss(target.classifies),
                dict(zip(names, settings.prior_over(names).tolist(), strict=True)),
            )
        with progress_bar(len(y), self.verbose) as progress, naming_columns(rows):
            engine.fit(Batch(rows, y, weights, routed, dates), self.n_jobs, progress, folds)
        self._adopt(engine, rows)
        return self

    def _engine_for(self, read: ReadOutcomes, n_rows: int) -> tuple[NDArray[Any], PoolEngine]:
        """Read the outcomes, and return the engine that is to learn them. It may be a new one."""
        engine = self._started() if self.__sklearn_is_fitted__() else None
        y, target = read(n_rows, engine.pool.target if engine and engine.knows_outputs else None)
        if engine and target == engine.pool.target:
            return y, engine
        new = self._new_engine(target)
        if engine:
            new.take_over(engine)
        return y, new

    def _keep(self, engine: PoolEngine) -> None:
        if not engine.knows_outputs:
            keep_attributes(engine)
            engine.knows_outputs = True
        self._engine = engine

    def _stream(
        self,
        X: Any,
        read: ReadOutcomes,
        sample_weight: Any,
        params: Params,
        batch_size: int | None,
        delay: int = 0,
    ) -> Floats:
        """Predict and learn batch by batch. Without a batch size, all rows are one batch."""
        is_new, delay = not self.__sklearn_is_fitted__(), check_count("delay", delay, 0)
        rows = self._rows(X, check=not is_new)
        y, engine = self._engine_for(read, len(rows))
        weights = read_weights(sample_weight, len(y))
        table = Batch(rows, y, weights, self._route("partial_fit", weights, params), dates_of(X))
        if batch_size is None or (batch_size >= len(y) and not delay):
            with naming_columns(rows):
                predictions = engine.partial_fit(table, self.n_jobs)
        else:
            # A late batch may be refused after members have learned from the early ones.
            engine = engine if is_new else copy.deepcopy(engine)
            with progress_bar(len(y), self.verbose) as progress, naming_columns(rows):
                predictions = engine.in_batches(table, batch_size, delay, self.n_jobs, progress)
        if is_new:
            self._adopt(engine, rows)
        self._keep(engine)
        return predictions

    def _issue(self, X: Any, keys: Any, target: Target) -> Floats:
        """The target is for an ensemble that has not started."""
        is_new = not self.__sklearn_is_fitted__()
        rows = self._rows(X, check=not is_new)
        keys = read_keys(keys, len(rows))
        engine = self._new_engine(target) if is_new else self._started()
        engine.pending.check_new(keys, self.max_pending)
        with naming_columns(rows):
            issued = engine.issue_rows(rows, dates_of(X), self.n_jobs)
        stored = Rows(rows.tail(len(rows)), keys=rows.keys)
        engine.wait_for(keys, issued.replace(features=stored), self.max_pending)
        if is_new:
            engine.knows_outputs = target.is_classes
            self._adopt(engine, rows)
        return issued.predictions.copy()

    def _settle(self, keys: Any, y: Any, sample_weight: Any, read: Callable[..., Any]) -> Self:
        """Give up the rows without an outcome, and learn from the rest. `read` takes y first."""
        if not (keys := read_due_keys(keys, y, sample_weight)):
            return self
        pending, cells = self._started().pending, np.atleast_1d(np.asarray(y, dtype=object))
        weights, given_up = read_weights(sample_weight, len(keys)), []
        if cells.size == len(keys) and (gaps := np.array([*map(is_missing, cells.flat)])).any():
            pending.find(keys)  # which refuses bad keys before anything is learned
            given_up, keys = list(compress(keys, gaps)), list(compress(keys, ~gaps))
            y, weights = cells[~gaps].tolist(), None if weights is None else weights[~gaps]
        if keys:
            self._learn_late(keys, partial(read, y), weights)
        self._engine.pending.close(keys + given_up)
        return self

    def _learn_late(self, keys: list[Hashable], read: ReadOutcomes, weights: Floats | None) -> None:
        y, engine = self._engine_for(read, len(keys))
        issued, order = engine.pending.find(keys)
        rows: Any = issued.features
        weights = None if weights is None else weights[order]
        params = self._route("partial_fit", weights, {})
        try:
            with naming_columns(rows):
                batch = Batch(rows, y[order], weights, params, None)
                engine.settle_batch(issued, batch, self.n_jobs)
        except RowError as error:
            raise by_key(error, keys, order) from None
        self._keep(engine)

    def _predict_interval(self, X: Any, level: Any) -> Floats:
        ends = self._started().ends_of(level)
        return self._predict(X, with_ends=True)[..., ends]

    def _predict(self, X: Any, with_ends: bool = False) -> Floats:
        engine, rows = self._started(), self._rows(X, check=True)
        with naming_columns(rows):
            answer = engine.predict_rows(rows, self.n_jobs, with_ends)
        if np.isnan(answer).any():
            raise NotFittedError(
                "No member that is ready to predict could do so. Call partial_fit with more rows."
            )
        return answer
