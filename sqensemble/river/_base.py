"""What the river regressor and classifier share."""

import copy
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from river import base

from sqensemble._support._checks import LARGEST, check_choice, check_count
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._queue import Queue
from sqensemble.ensemble._row_engine import Answer, RowEngine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.ensemble._transaction import changes_model, reads_model
from sqensemble.ensemble.budget._choose import row_engine, within_budget
from sqensemble.experts._choose import named_models
from sqensemble.experts._pool import Pool
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import untrained
from sqensemble.experts._target import Target
from sqensemble.mixing._rounds import RowError
from sqensemble.mixing._settings import Settings
from sqensemble.report._explanation import explained, lines_of
from sqensemble.report._reporting import Reporting
from sqensemble.tables._frames import as_frame, is_missing
from sqensemble.tables._keys import read_keys
from sqensemble.tables._outcomes import read_weights


@fill_in_docstrings
class RiverEnsemble(Reporting, base.Estimator):
    """As in river's own ensembles, the models that are passed in are trained in place."""

    loss: Any
    on_error: str
    window: int
    refit_every: int
    seed: int | None
    delayed = False  # also for a model that was saved before it had this argument
    budget: int | None = None  # likewise
    _engine: RowEngine

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if not isinstance(self._engine, RowEngine):  # format 1 had one engine for rows and batches
            self._engine.__class__, self._engine.queue = RowEngine, Queue()

    def _start(self, models: Any, target: Target) -> None:
        self._weigh(Pool(named_models(models), target, self.window, self.refit_every))
        self._named = isinstance(models, Mapping) or any(
            isinstance(m, tuple | list) for m in models
        )

    def _settings(self) -> Settings:
        return Settings.of(self, random_state=self.seed)

    def _weigh(self, pool: Pool) -> None:
        self._engine = self._engine_over(pool)
        self._follow_arguments()

    def _engine_over(self, pool: Pool) -> RowEngine:
        n_outputs = None if pool.target.is_classes else pool.target.width
        new_stages = partial(
            stream_stages,
            n_outputs=n_outputs,
            level=self.level,
            context=self.context,
            is_multilabel=pool.target.is_multilabel,
        )
        return row_engine(pool, self.budget, self._settings(), self.on_error, new_stages)

    def _follow_arguments(self) -> None:
        """Check and apply the arguments that may change while the weights stay."""
        check_choice("delayed", self.delayed, (True, False))
        check_count("max_pending", self.max_pending)
        self._started().follow_level(self.level, self._engine.pool.target.width)

    def _predict(self, x: Any, for_probabilities: bool = False) -> Answer:
        if self.delayed:
            return self._issue_delayed(x, for_probabilities)
        return self._predict_now(x)

    @reads_model
    def _predict_now(self, x: Any) -> Answer:
        return self._started().predict_one(x)

    @changes_model
    def _issue_delayed(self, x: Any, for_probabilities: bool) -> Answer:
        return self._started().issue_delayed(x, self.max_pending, for_probabilities)

    def _issue(self, x: Any, key: Any) -> Answer:
        return self._started().issue_one(x, read_keys([key])[0], self.max_pending)

    @changes_model
    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Score the members on a row, and then train them on it.

        Parameters
        ----------
        x : dict
            The features.
        y : number, class label or dict
            The outcome. A dict has an entry for each output, or a boolean for each label.
        w : float, default=1.0
            The weight of the row.
        """
        w, y = check_weight(w), self._outcome(y)
        if self.delayed:
            self._started().settle_delayed(x, y, w)
        else:
            self._started().learn_one(x, y, w)

    @changes_model
    def settle_one(self, key: Any, y: Any, w: float = 1.0) -> None:
        """Score the members on what they said under a key, and then train them on that row.

        Parameters
        ----------
        key : hashable
            The key that the row was issued under. Keys may be settled in any order.
        y : number, class label, dict or None
            The outcome, as for `learn_one`. None or NaN gives the row up.
        w : float, default=1.0
            The weight of the row.
        """
        w, key = check_weight(w), read_keys([key])[0]
        if is_missing(y):
            self._started().give_up(key)
            return
        y = self._outcome(y)
        try:
            self._started().settle_one(key, y, w)
        except RowError as error:
            raise ValueError(error.at(f"row with the key {key!r}")) from None

    @reads_model
    def explain_one(self, x: Any) -> Any:
        """Show each member's forecast, and the weight that it really has in this prediction.

        It issues nothing, and needs pandas.

        Parameters
        ----------
        x : dict
            The features.

        Returns
        -------
        {explanation}
        """
        engine = self._started()
        explanation, labels = engine.explain_one(x)
        lines = lines_of(explanation, engine.names, engine.running)
        return explained(lines, None, labels, engine.pool.target.is_classes)

    def _outcome(self, y: Any) -> Any:
        """Check an outcome, and return it as the engine takes it. The first names the outputs."""
        raise NotImplementedError

    def _start_over(self, target: Target) -> None:
        """Start with other outputs, and go on waiting for the rows that were issued."""
        engine = self._engine
        self._start(self.models, target)
        self._engine.take_over(engine)

    def _started(self) -> RowEngine:
        self._engine.reporter.follow(self.on_error)
        return self._engine

    @property
    @reads_model
    def models(self) -> list[Any]:
        """The members as they are now: (name, model) pairs if they were given names."""
        pairs = [(name, member.model) for name, member in self._engine.pool.members.items()]
        return pairs if self._named else [model for _, model in pairs]

    @property
    @reads_model
    def running_(self) -> list[str]:
        """The names of the members that the next row asks and trains: all, without a budget."""
        return list(self._engine.running)

    @changes_model
    def add_expert(self, name: str, model: Any) -> Self:
        """Add a model, with any training it has, as the last member.

        Parameters
        ----------
        name : str
            The member's name.
        model : estimator
            A river or scikit-learn model, which is trained in place.

        Returns
        -------
        self : object
            The ensemble.
        """
        old_names = self._engine.names
        self._engine.add_model(name, model, self.rule)
        self._pool_changed(old_names)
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
        old_names = self._engine.names
        self._engine.remove(name, self.rule)
        return self._pool_changed(old_names)

    def _pool_changed(self, old_names: list[str]) -> Self:
        self._named = True
        self._follow_prior(old_names, self._engine.names)
        return self

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return an ensemble of untrained members, or with `include_attributes` a full copy.

        A full copy with new `models`, or with a new way to weigh them such as another `loss`,
        learns its weights afresh, and forgets what is pending. Its members keep their training.

        Parameters
        ----------
        new_params : dict, optional
            Arguments to change.
        include_attributes : bool, default=False
            Whether to keep what has been learned.

        Returns
        -------
        object
            The copy.
        """
        if include_attributes:
            twin = copy.deepcopy(self)
            twin._take_up(copy.deepcopy(new_params or {}))
            return twin
        params = dict(new_params or {})
        models = params.get("models", self.models)
        params["models"] = [
            (entry[0], _untrained(entry[1])) if isinstance(entry, tuple) else _untrained(entry)
            for entry in (models.items() if isinstance(models, Mapping) else models)
        ]
        return super().clone(params)

    def _take_up(self, params: dict[str, Any]) -> None:
        if unknown := sorted(params.keys() - (valid := list(self._get_params()))):
            raise TypeError(f"{type(self).__name__} has no parameters {unknown}; it has {valid}.")
        before, others, pool = self._settings(), (self.budget, self.context), self._engine.pool
        models = params.pop("models", None)
        vars(self).update(params)
        pool.reschedule(self.window, self.refit_every)
        if models is not None:
            self._start(models, pool.target)
        elif others != (self.budget, self.context) or _differ(before, self._settings()):
            self._weigh(pool)
        else:
            self._follow_arguments()

    @changes_model
    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Call `learn_one` on each row in turn. A refused call changes nothing.

        Parameters
        ----------
        X : data frame or array
            The features of several rows.
        y : series, frame or array
            Their outcomes.
        w : array-like, optional
            Their weights.
        """
        rows = Rows(X).dicts
        outcomes, weights = self._read_many(y, len(rows)), read_weights(w, len(rows))
        kept: set[str] = set()
        for i, (x, outcome) in enumerate(zip(rows, outcomes, strict=True)):
            if not kept.issuperset(running := self._engine.running):
                self._engine.pool.keep_in_place([name for name in running if name not in kept])
                kept.update(running)
            self.learn_one(x, outcome, 1.0 if weights is None else float(weights[i]))

    def _read_many(self, y: Any, n_rows: int) -> list[Any]:
        raise NotImplementedError


def check_outcome(y: Any) -> None:
    if not (isinstance(y, float | numbers.Number) and float(abs(y)) <= LARGEST):  # type: ignore
        raise ValueError(
            f"y must be a finite number, at most {LARGEST:g} in size; got {y!r}. Skip learn_one "
            "for a row without an outcome."
        )


def check_weight(w: Any) -> float:
    if not (w >= 0 and float(w) <= LARGEST):
        raise ValueError(f"The weight w must be finite and not negative; got {w!r}.")
    return float(w)


def _differ(old: Settings, new: Settings) -> bool:
    """Tell whether weights learned under one setting mean nothing under the other."""
    names = vars(old).keys() - ({"random_state"} if new.play != "sample" else set())
    pairs = [(getattr(old, name), getattr(new, name)) for name in names]
    return not all(a is b or np.array_equal(a, b) for a, b in pairs)


def _untrained(model: Any) -> Any:
    if isinstance(model, list):  # a copy per output
        return _untrained(model[0])
    return model.clone() if isinstance(model, base.Base) else untrained(model)


def _library(X: Any) -> tuple[Any, Any]:
    """Return the frame library and the index of X. Anything but a frame is answered in pandas."""
    like = as_frame(X)
    if like is None:
        return nw.Implementation.PANDAS, getattr(X, "index", None) if hasattr(X, "iloc") else None
    return like.implementation, nw.maybe_get_index(like)


def series_like(X: Any, values: list[Any]) -> Any:
    """Return a series of X's library, with X's index."""
    library, index = _library(X)
    if library.is_pandas_like():
        return library.to_native_namespace().Series(values, index=index)
    return nw.new_series("prediction", values, backend=library).to_native()


def frame_like(X: Any, rows: list[dict[Any, float]], absent: float) -> Any:
    """Return a frame of X's library, with X's index and a column per key."""
    library, index = _library(X)
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key, absent) for row in rows] for key in keys}
    if library.is_pandas_like():
        return library.to_native_namespace().DataFrame(columns, index=index)
    return nw.from_dict({str(key): c for key, c in columns.items()}, backend=library).to_native()
