"""A river forecaster over a pool of forecasters."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from river import time_series

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._horizons import HorizonEngine
from sqensemble.ensemble._transaction import changes_model
from sqensemble.experts._choose import named_models
from sqensemble.experts._failures import Failure
from sqensemble.experts._forecasters import forecasts_of, train_each
from sqensemble.experts._steps import final_model
from sqensemble.mixing._settings import Settings
from sqensemble.report._per_horizon import PerHorizon
from sqensemble.river._base import check_outcome
from sqensemble.river._late_start import starts_late


@fill_in_docstrings
class SquintForecaster(PerHorizon, time_series.base.Forecaster):
    """Train a pool of forecasters on a series, and learn how much to trust each at each step ahead.

    Each forecast is remembered, and judged when its outcome reaches `learn_one`. The models that
    are passed in are trained in place.

    Parameters
    ----------
    models : list of models or of (name, model) pairs, or dict by name
        river forecasters, or pipelines that end in one.
    horizon : int, default=1
        How many steps ahead to learn weights for where `forecast` is not called between two
        outcomes, as when training on a history. With features, only one step can be learned so.
    rule : "auto", Squint or IProd, default="auto"
        How losses become weights. The default starts near the median, and blends several memories.
    {loss}
    {quantile}
    {delta}
    {prior}
    {linearize}
    {guard}
    {on_error}
    debias : bool, default=False
        Also learn to remove an error that all members share. The forecast may then lie outside
        their range.

    Attributes
    ----------
    models : list of (name, model) pairs
        The members, with all that they have learned.
    weights_ : ndarray of shape (n_steps, n_members)
        A row per step ahead. Later steps use the last row.
    named_weights_ : dict of str to list of float
        The same columns by name.
    selected_ : list of str
        The names of the members that the next forecast uses.
    failures_ : dict of str to int
        Per member, the rows that it failed to forecast or to learn.
    n_pending_ : int
        The number of forecasts, one per origin and step, that wait for their outcomes.

    Examples
    --------
    >>> from river import datasets, time_series
    >>> seasonal = time_series.HoltWinters(0.3, 0.1, 0.6, seasonality=12, multiplicative=True)
    >>> model = SquintForecaster({"flat": time_series.HoltWinters(0.9), "seasonal": seasonal})
    >>> for _, y in datasets.AirlinePassengers():
    ...     forecast = model.forecast(horizon=6)
    ...     model.learn_one(y)
    >>> model.weights_.shape, model.named_weights_["seasonal"][5] > 0.8
    ((6, 2), True)
    """

    _mean_vote = 0.0  # see `starts_late`

    def __init__(
        self,
        models: Any,
        *,
        horizon: int = 1,
        rule: Any = "auto",
        loss: Any = "squared",
        quantile: float = 0.5,
        delta: float = 1.0,
        prior: Any = None,
        linearize: bool = True,
        guard: bool = True,
        on_error: str = "warn",
        debias: bool = False,
    ) -> None:
        self.horizon = check_count("horizon", horizon)
        self.rule = rule
        self.loss = loss
        self.quantile = quantile
        self.delta = delta
        self.prior = prior
        self.linearize = linearize
        self.guard = guard
        self.on_error = on_error
        self.debias = debias
        pairs = named_models(models)
        names = [name for name, _ in pairs]
        self._engine = HorizonEngine(names, Settings.of(self, history=None), on_error)
        self._members = {name: _checked(name, model) for name, model in pairs}
        self._ready: list[str] = []  # those that have given a forecast
        self._last = 0.0
        # The features that the forecast before the last outcome began with, and the one after it.
        self._first_rows: tuple[Any, Any] = None, None
        self._skipped = 0

    def _started(self) -> HorizonEngine:
        self._engine.reporter.follow(self.on_error)
        return self._engine

    @property
    def models(self) -> list[tuple[str, Any]]:
        """The members as they are now, as (name, model) pairs."""
        return list(self._members.items())

    @changes_model
    def forecast(self, horizon: int, xs: Any = None) -> list[float]:
        """Combine the members' forecasts. Until one is ready, repeat the last outcome, or 0.

        Parameters
        ----------
        horizon : int
            The number of steps ahead.
        xs : list of dict, optional
            The features of each of those steps.

        Returns
        -------
        list of float
            A forecast per step.
        """
        check_count("horizon", horizon, 0)
        if xs is not None and len(xs := list(xs)) != horizon:
            raise ValueError(f"xs must have a row for each of the {horizon} steps; got {len(xs)}.")
        if not horizon:
            return []
        issued = self._started().issue_steps(np.arange(1, horizon + 1), *self._ask(horizon, xs))
        self._first_rows = self._first_rows[0], xs and copy.copy(xs[0])
        return [
            self._last if math.isnan(value) else value
            for value in issued.predictions[:, 0].tolist()
        ]

    @changes_model
    def learn_one(self, y: float, x: Any = None) -> None:
        """Judge the forecasts that were made for this outcome, then train the members on it.

        Parameters
        ----------
        y : float
            The next outcome of the series.
        x : dict, optional
            The features that belong to it.
        """
        check_outcome(y)
        engine, (previous, latest) = self._started(), self._first_rows
        is_late, mean_vote = starts_late(x, previous, latest, bool(self._skipped), self._mean_vote)
        if not engine.latest:
            self._rehearse(x)
        engine.settle_next(float(y), skipped=int(is_late))
        if failures := train_each(self._members, lambda m: m.learn_one(y=y, x=x and copy.copy(x))):
            engine.report_training(failures, 1)
        self._last = float(y)
        self._skipped, self._mean_vote = int(is_late), mean_vote
        self._first_rows = latest, None

    def _rehearse(self, x: Any) -> None:
        """Issue a forecast that nobody asked for. If all fail in it, they must still be trained."""
        n = 1 if x else self.horizon
        forecasts, failures = self._ask(n, None if x is None else [x] * n)
        forecasts[~np.any(np.isfinite(forecasts), axis=1)] = np.nan
        self._engine.issue_steps(np.arange(1, n + 1), forecasts, failures)

    def _ask(self, horizon: int, xs: Sequence[Any] | None) -> tuple[Floats, list[Failure]]:
        def ask(name: str, model: Any) -> Any:
            try:
                answer = model.forecast(horizon, xs and [copy.copy(x) for x in xs])
            except IndexError:  # how river's forecasters say that they have seen too little
                if name in self._ready:
                    raise
                return None
            if name not in self._ready:
                self._ready = [*self._ready, name]
            return answer

        return forecasts_of(self._members, horizon, ask)

    @changes_model
    def add_expert(self, name: str, model: Any) -> Self:
        """Add a forecaster, with any training it has, as the last member.

        Parameters
        ----------
        name : str
            A name that is not yet in the pool.
        model : river forecaster
            It is trained in place from now on.

        Returns
        -------
        SquintForecaster
            This ensemble.
        """
        _checked(name, model)
        self._engine.add(name, self.rule)
        self._follow_prior(list(self._members), self._engine.names)
        self._members = self._members | {name: model}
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
        SquintForecaster
            This ensemble.
        """
        self._engine.remove(name, self.rule)
        self._follow_prior(list(self._members), self._engine.names)
        self._members = {other: self._members[other] for other in self._engine.names}
        self._ready = [other for other in self._ready if other != name]
        return self

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return an ensemble of untrained members, or with `include_attributes` a full copy.

        A full copy with new parameters keeps its members' training, and learns its weights afresh.

        Parameters
        ----------
        new_params : dict, optional
            Arguments of the constructor that the clone gets in place of this ensemble's.
        include_attributes : bool, default=False
            Whether to copy what has been learned.

        Returns
        -------
        SquintForecaster
            The clone.
        """
        if include_attributes and not new_params:
            return copy.deepcopy(self)
        params = dict(new_params or {})
        pairs = named_models(params.get("models", self.models))
        fresh = not include_attributes
        params["models"] = [
            (n, m.clone() if fresh and hasattr(m, "clone") else m) for n, m in pairs
        ]
        return super().clone(params)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"models": [time_series.HoltWinters(0.5), time_series.SNARIMAX(1, 1, 0)]}


def _checked(name: str, model: Any) -> Any:
    last = final_model(model)
    if isinstance(model, type) or not (hasattr(last, "forecast") and hasattr(last, "learn_one")):
        raise TypeError(
            f"Member {name!r} must be an instance of a river forecaster, with learn_one and "
            f"forecast; got {model!r}. A regressor becomes one as SNARIMAX(..., regressor=model)."
        )
    return model
