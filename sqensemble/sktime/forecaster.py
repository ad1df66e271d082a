"""An sktime forecaster over a pool of forecasters."""

import copy
import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.base import _HeterogenousMetaEstimator
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._horizons import FARTHEST, HorizonEngine
from sqensemble.ensemble._transaction import changes_model
from sqensemble.experts._choose import named_models
from sqensemble.experts._forecasters import train_each
from sqensemble.mixing._settings import Settings
from sqensemble.report._per_horizon import PerHorizon
from sqensemble.sktime._quantiles import StepQuantiles
from sqensemble.sktime._series import (
    cutoff_at,
    has_steps,
    outcomes_of,
    predictions_of,
    rows_after,
    steps_of,
)

_USUAL_STEPS = np.arange(1, 13)  # to learn weights for, until some `fh` has been given
_OF_ANY_MEMBER = "requires-fh-in-fit", "capability:exogenous"
_OF_ALL_MEMBERS = (
    "capability:insample",
    "capability:missing_values",
    "capability:categorical_in_X",
    "capability:non_contiguous_X",
)


class SquintForecaster(PerHorizon, _HeterogenousMetaEstimator, BaseForecaster):
    """Combine forecasters, and learn how much to trust each at each step ahead.

    `fit` learns weights and intervals from a backtest. `update` goes on from what `predict` issued
    at each earlier cutoff, and from what it would have issued where it was not called.

    Parameters
    ----------
    forecasters
        sktime forecasters, or (name, forecaster) pairs.
    n_windows
        The most cutoffs in the backtest, spread over the second half of the series. Every member is
        fitted once more for each. With 0, learning starts at the first `update`.
    rule, loss, quantile, delta, prior, linearize, guard, on_error, debias
        As for `sqensemble.SquintRegressor`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sqensemble.sktime import SquintForecaster
    >>> pool = [("mean", NaiveForecaster("mean")), ("yearly", NaiveForecaster(sp=12))]
    >>> model = SquintForecaster(pool).fit(load_airline(), fh=[1, 2, 3])
    >>> model.predict_interval(coverage=0.9).shape, model.named_weights_["yearly"][0] > 0.8
    ((3, 2), True)
    """

    _tags: ClassVar = {
        "authors": "sqensemble developers",
        "maintainers": "sqensemble developers",
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
        "visual_block_kind": "parallel",
    }
    _steps_attr, _steps_fitted_attr = "_pairs", "forecasters_"

    # sktime's public methods also move the cutoff, so the transaction goes around them. Even
    # predicting is a change, since the next outcomes will judge what was said.
    fit = changes_model(BaseForecaster.fit)
    fit_predict = changes_model(BaseForecaster.fit_predict)
    predict = changes_model(BaseForecaster.predict)
    predict_interval = changes_model(BaseForecaster.predict_interval)
    predict_proba = changes_model(BaseForecaster.predict_proba)
    predict_quantiles = changes_model(BaseForecaster.predict_quantiles)
    predict_var = changes_model(BaseForecaster.predict_var)
    update = changes_model(BaseForecaster.update)
    update_predict = changes_model(BaseForecaster.update_predict)
    update_predict_single = changes_model(BaseForecaster.update_predict_single)

    def __init__(
        self,
        forecasters: Any,
        n_windows: int = 20,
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
        self.forecasters = forecasters
        self.n_windows = n_windows
        self.rule = rule
        self.loss = loss
        self.quantile = quantile
        self.delta = delta
        self.prior = prior
        self.linearize = linearize
        self.guard = guard
        self.on_error = on_error
        self.debias = debias
        super().__init__()
        for name, model in self._pairs:
            if not isinstance(model, BaseForecaster):
                raise TypeError(f"Member {name!r} must be an sktime forecaster; got {model!r}.")
        for tags, combine in [(_OF_ANY_MEMBER, any), (_OF_ALL_MEMBERS, all)]:
            self.set_tags(**{t: combine(m.get_tag(t) for _, m in self._pairs) for t in tags})

    @property
    def _pairs(self) -> list[tuple[str, Any]]:
        return named_models(self.forecasters)

    @_pairs.setter
    def _pairs(self, pairs: list[tuple[str, Any]]) -> None:
        self.forecasters = pairs

    def _started(self) -> HorizonEngine:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError("Each series has an ensemble of its own: see forecasters_.")
        return self._engine

    def _fit(self, y: pd.Series, X: Any, fh: Any) -> Self:
        names = [name for name, _ in self._pairs]
        self._engine = HorizonEngine(names, Settings.of(self, history=None), self.on_error)
        self._check_names(names)
        check_count("n_windows", self.n_windows, 0)
        outcomes, self._quantiles = outcomes_of(y), StepQuantiles()
        self._name, self._time_name = y.name, y.index.name
        self._usual = _USUAL_STEPS if fh is None else _learnable(steps_of(fh, self.cutoff))
        models = {name: model.clone() for name, model in self._pairs}
        failures = train_each(models, lambda model: model.fit(y, X=X, fh=fh))
        self._engine.report_training(failures, len(y))
        self.forecasters_ = list(models.items())
        # `update` with earlier rows moves the cutoff back. The origin is the last outcome's time.
        self._members_cutoff = self._origin = self.cutoff
        if len(self._usual) and self.n_windows:
            self._backtest(y, X, outcomes)
        return self

    def _backtest(self, y: pd.Series, X: Any, outcomes: Floats) -> None:
        first, last = (len(y) + 1) // 2, len(y) - self._usual[0]
        sizes = np.linspace(last, first, min(self.n_windows, len(y))).round()
        times = steps_of(y.index, self.cutoff)
        for size in range(first, len(y)):
            ahead = times[size : size + FARTHEST] - times[size - 1]
            if size in sizes and (is_usual := np.isin(ahead, self._usual)).any():
                later = y.index[size : size + FARTHEST][is_usual]
                self._try_window(y.iloc[:size], X, ahead[is_usual], later)
            self._settle(outcomes[size], int(ahead[0]))

    def _try_window(self, y: pd.Series, X: Any, steps: Integers, times: pd.Index) -> None:
        cutoff = cutoff_at(y, self.cutoff)
        fh = ForecastingHorizon(steps if has_steps(cutoff) else times, has_steps(cutoff), cutoff)
        models = {name: model.clone() for name, model in self._pairs}
        fresh = {name: models[name] for name in self._fitted_members()}
        past = None if X is None else X.loc[: cutoff[0]]
        with warnings.catch_warnings(action="ignore"):
            train_each(fresh, lambda model: model.fit(y, X=past, fh=fh))
        self._rehearse(models, steps, fh, X, cutoff)

    def _rehearse(self, models: Any, steps: Integers, fh: Any, X: Any, cutoff: pd.Index) -> None:
        """Issue forecasts that nobody asked for. A member that has too little to go on sleeps."""
        with warnings.catch_warnings(action="ignore"):
            forecasts, _ = predictions_of(models, fh, rows_after(X, cutoff), cutoff)
        forecasts[np.isinf(forecasts)] = np.nan
        self._engine.issue_steps(steps, forecasts, [], self._quantiles.scales(steps.tolist()))

    def _settle(self, outcome: float, elapsed: int) -> None:
        self._quantiles.learn(self._engine.settle_next(outcome, elapsed), outcome)

    def _fitted_members(self) -> dict[str, Any]:
        return {name: model for name, model in self.forecasters_ if model.is_fitted}

    def _update(self, y: pd.Series, X: Any = None, update_params: bool = True) -> Self:
        engine, members = self._engine, self._fitted_members()
        keep_attributes(self._quantiles)
        # Otherwise the call is refused only if every member fails, and so learns nothing.
        intact = copy.deepcopy(self.forecasters_) if self.on_error == "raise" else self.forecasters_
        try:
            outcomes, times = outcomes_of(y), steps_of(y.index, self._origin)
            if times[-1] > 0 and not engine.latest and self._members_cutoff.equals(self._origin):
                self._catch_up(X)
            new = times > 0
            for outcome, elapsed in zip(outcomes[new], np.diff(times[new], prepend=0), strict=True):
                self._settle(outcome, int(elapsed))
            failures = train_each(members, lambda m: m.update(y, X=X, update_params=update_params))
            engine.report_training(failures, len(y))
        except BaseException:
            self.forecasters_[:] = intact
            for model in self._fitted_members().values():
                model._set_cutoff(self._members_cutoff)
            raise
        self._members_cutoff = self.cutoff
        self._origin = self.cutoff if times[-1] > 0 else self._origin
        return self

    def _catch_up(self, X: Any) -> None:
        """Issue what `predict` would have at the last cutoff, as far as X reaches."""
        fh, cutoff = self._fh, self._origin
        if not has_steps(cutoff):
            return
        if not self.get_tag("requires-fh-in-fit"):
            is_given = fh is not None and fh.is_relative
            steps = _learnable(steps_of(fh, cutoff)) if is_given else self._usual
            if X is not None:
                steps = np.intersect1d(steps, steps_of(X.index, cutoff))
            if not len(steps):
                return
            fh = ForecastingHorizon(steps, freq=cutoff)
        self._rehearse(dict(self.forecasters_), steps_of(fh, cutoff), fh, X, cutoff)

    def _combine(self, fh: Any, X: Any) -> tuple[Integers, Floats, Floats]:
        """Return the steps, the members' forecasts, and ours."""
        engine, steps = self._engine, steps_of(fh, self.cutoff)
        forecasts, failures = predictions_of(dict(self.forecasters_), fh, X, self.cutoff)
        if not failures:  # in sample, a member may have nothing to say of the first rows
            forecasts[np.isinf(forecasts) & (steps < 1)[:, None]] = np.nan
        earlier = engine.latest
        points = engine.issue_steps(
            steps, forecasts, failures, self._quantiles.scales(steps.tolist())
        )
        if not self.cutoff.equals(self._origin):
            engine.latest = earlier
        return steps, forecasts, points

    def _index(self, fh: Any) -> pd.Index:
        return fh.to_absolute_index(self.cutoff).rename(self._time_name)

    def _predict(self, fh: Any, X: Any) -> pd.Series:
        points = self._combine(fh, X)[2]
        return pd.Series(points, index=self._index(fh), name=self._name)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        rows = []
        for step, forecasts, point in zip(*self._combine(fh, X), strict=True):
            deviations = np.abs(forecasts[np.isfinite(forecasts)] - point)
            spread = float(np.median(deviations)) if len(deviations) else 0.0
            rows.append(self._quantiles.predict(int(step), point, spread, np.array(alpha)))
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(rows, index=self._index(fh), columns=columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the instances that sktime's `check_estimator` tries."""
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import PolynomialTrendForecaster

        pool = [("last", NaiveForecaster()), ("trend", PolynomialTrendForecaster())]
        return [
            {"forecasters": pool, "n_windows": 2},
            {"forecasters": [NaiveForecaster("drift")], "n_windows": 0, "loss": "absolute"},
        ]


def _learnable(steps: Integers) -> Integers:
    return steps[(steps > 0) & (steps <= FARTHEST)]
