"""An sktime forecaster over a pool of forecasters."""

import copy
import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.base import _HeterogenousMetaEstimator
from sktime.datatypes import mtype_to_scitype
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._docstrings import fill_in_docstrings
from sqensemble.ensemble._horizons import FARTHEST, HorizonEngine
from sqensemble.ensemble._transaction import changes_model
from sqensemble.experts._choose import named_models
from sqensemble.experts._failures import Failure, Reporter
from sqensemble.experts._forecasters import train_each
from sqensemble.mixing._settings import Settings
from sqensemble.report._per_horizon import PerHorizon
from sqensemble.sktime._answers import Answers, ask_members
from sqensemble.sktime._one_series import SeriesEnsemble
from sqensemble.sktime._quantiles import PERCENTS, quantiles_of
from sqensemble.sktime._series import (
    Instance,
    cutoff_at,
    has_steps,
    instances_of,
    joined_index,
    outcomes_of,
    rows_after,
    rows_until,
    steps_of,
    times_of,
)

_USUAL_STEPS = np.arange(1, 13)  # to learn weights for, until some `fh` has been given
_PANELS = "pd-multiindex", "pd_multiindex_hier"
_OF_ANY_MEMBER = "requires-fh-in-fit", "capability:exogenous"
_OF_ALL_MEMBERS = (
    "capability:insample",
    "capability:missing_values",
    "capability:categorical_in_X",
    "capability:non_contiguous_X",
)


@fill_in_docstrings
class SquintForecaster(PerHorizon, _HeterogenousMetaEstimator, BaseForecaster):
    """Combine forecasters, and learn how much to trust each at each step ahead.

    `fit` learns weights and intervals from a backtest. `update` goes on from what `predict` issued
    at each earlier cutoff, and from what it would have issued where it was not called.

    The members see y as they would alone, so global and multivariate forecasters learn across
    series. Each series has its own weights and intervals. The methods are those of sktime's
    `BaseForecaster`; with `update_params=False`, only the cutoff moves.

    Parameters
    ----------
    forecasters : list of forecasters or of (name, forecaster) pairs, or dict by name
        sktime forecasters. Clones of them are fitted.
    n_windows : int, default=20
        The most cutoffs in the backtest, spread over the second half of the series. Every member is
        fitted once more for each. With 0, learning starts at the first `update`.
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
    forecasters_ : list of (name, forecaster) pairs, or DataFrame
        The fitted members. If y has several series, a table with a row per instance and a column
        per variable. Each cell then has the attributes listed here, and `summary`.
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
    _steps_attr = "_pairs"
    _steps_fitted_attr = "forecasters_"
    forecasters_: Any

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
        self._accept_what_members_do()

    @property
    def _pairs(self) -> list[tuple[str, Any]]:
        return named_models(self.forecasters)

    @_pairs.setter
    def _pairs(self, pairs: list[tuple[str, Any]]) -> None:
        self.forecasters = pairs

    def _accept_what_members_do(self) -> None:
        """Keep sktime from cutting y into single series, if some member can use more than one."""
        members = [model for _, model in self._pairs]
        is_multivariate = any(model.get_tag("capability:multivariate") for model in members)
        has_panels = any(_takes_panels(model) for model in members)
        if is_multivariate or has_panels:
            mtypes = ["pd.DataFrame", *_PANELS] if has_panels else ["pd.DataFrame"]
            self.set_tags(y_inner_mtype=mtypes, X_inner_mtype=mtypes)
            self.set_tags(**{"capability:multivariate": is_multivariate})

    def _started(self) -> HorizonEngine:
        self.check_is_fitted()
        if isinstance(self.forecasters_, pd.DataFrame):
            raise AttributeError("Each series has an ensemble of its own: see forecasters_.")
        return self._ensembles[()][0].engine

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._reporter = Reporter(self.on_error)
        self._variables = y.columns if y.ndim == 2 else pd.Index([y.name], tupleize_cols=False)
        self._index_names = list(y.index.names)
        self._ensembles = {instance: self._new_ensembles() for instance in instances_of(y)}
        self._check_names([name for name, _ in self._pairs])
        check_count("n_windows", self.n_windows, 0)
        outcomes_of(y, self._variables)  # refuses bad outcomes before any member is fitted
        self._usual = _USUAL_STEPS if fh is None else _learnable(steps_of(fh, self.cutoff))
        self._members = [(name, model.clone()) for name, model in self._pairs]
        failures = train_each(dict(self._members), lambda model: model.fit(y, X=X, fh=fh))
        self._report_training(failures, y)
        self._members_cutoff = self.cutoff
        unseen = self._backtest(y, X) if len(self._usual) and self.n_windows else y
        self._observe(unseen)
        self._publish()
        return self

    def _new_ensembles(self) -> list[SeriesEnsemble]:
        """Return an ensemble per variable. All share a reporter, so a failure is said once."""
        names, settings = [name for name, _ in self._pairs], Settings.of(self, history=None)
        engines = [HorizonEngine(names, settings, self.on_error, PERCENTS) for _ in self._variables]
        for engine in engines:
            engine.reporter = self._reporter
        return [SeriesEnsemble(engine) for engine in engines]

    def _publish(self) -> None:
        """Set `forecasters_`. For several series it is the table that sktime would have made."""
        is_panel, is_multivariate = len(self._index_names) > 1, len(self._variables) > 1
        if not (is_panel or is_multivariate):
            self.forecasters_ = self._members
            return
        for ensembles in self._ensembles.values():
            for ensemble in ensembles:
                ensemble.forecasters_ = self._members
        index = pd.Index(["forecasters"])
        if is_panel:
            index = pd.MultiIndex.from_tuples(self._ensembles, names=self._index_names[:-1])
            index = index if index.nlevels > 1 else index.get_level_values(0)
        columns = self._variables if is_multivariate else ["forecasters"]
        self.forecasters_ = pd.DataFrame(list(self._ensembles.values()), index, columns)

    def _get_fitted_params(self) -> dict[str, Any]:
        if isinstance(self.forecasters_, pd.DataFrame):
            return {"forecasters": self.forecasters_, **dict(self._members)}
        return dict(super()._get_fitted_params())

    def _report_training(self, failures: list[Failure], y: Any) -> None:
        if failures:
            for instance, rows in instances_of(y).items():
                for ensemble in self._ensembles[instance]:
                    ensemble.engine.report_training(failures, len(rows))

    def _observe(self, y: Any, learns: bool = True) -> None:
        """Move each series in y on to its last row."""
        for instance, rows in instances_of(y).items():
            outcomes = outcomes_of(rows, self._variables)
            if not learns:
                outcomes = np.full_like(outcomes, np.nan)
            if instance not in self._ensembles:
                self._ensembles = self._ensembles | {instance: self._new_ensembles()}
                self._publish()
            for ensemble, column in zip(self._ensembles[instance], outcomes.T, strict=True):
                ensemble.observe(rows.index, column, self.cutoff)

    def _backtest(self, y: Any, X: Any) -> Any:
        """Issue from cutoffs in the second half of y. Return the rows after the last of them."""
        times = times_of(y).unique().sort_values()
        steps, unseen = steps_of(times, self.cutoff), y
        first, last = (len(times) + 1) // 2, len(times) - self._usual[0]
        sizes = np.linspace(last, first, min(self.n_windows, len(times))).round().astype(int)
        for size in np.unique(sizes[sizes >= first]).tolist():
            ahead = steps[size : size + FARTHEST] - steps[size - 1]
            if not (is_usual := np.isin(ahead, self._usual)).any():
                continue
            cutoff = cutoff_at(times[:size], self.cutoff)
            self._observe(rows_until(unseen, cutoff))
            unseen = rows_after(unseen, cutoff)
            if has_steps(cutoff):
                fh = ForecastingHorizon(ahead[is_usual], True, cutoff)
            else:
                fh = ForecastingHorizon(times[size : size + FARTHEST][is_usual], False, cutoff)
            members = self._fitted_on(rows_until(y, cutoff), rows_until(X, cutoff), fh)
            self._rehearse(members, fh, X, cutoff, ahead[is_usual])
        return unseen

    def _fitted_on(self, y: Any, X: Any, fh: Any) -> dict[str, Any]:
        """Return clones of the members, fitted on the first rows where that works."""
        clones = {name: model.clone() for name, model in self._pairs}
        wanted = {name: clones[name] for name in self._fitted_members()}
        with warnings.catch_warnings(action="ignore"):
            train_each(wanted, lambda model: model.fit(y, X=X, fh=fh))
        return clones

    def _fitted_members(self) -> dict[str, Any]:
        return {name: model for name, model in self._members if model.is_fitted}

    def _ask(
        self, members: dict[str, Any], fh: Any, X: Any, cutoff: pd.Index
    ) -> tuple[dict[Instance, Answers], list[Failure]]:
        own_cutoffs = {
            instance: ensembles[0].cutoff
            for instance, ensembles in self._ensembles.items()
            if ensembles[0].cutoff is not None
        }
        return ask_members(members, fh, X, cutoff, own_cutoffs, self._variables)

    def _rehearse(
        self, members: dict[str, Any], fh: Any, X: Any, cutoff: pd.Index, steps: Integers
    ) -> None:
        """Issue forecasts that nobody asked for. A member that has too little to go on sleeps.

        `steps` says how far the times of `fh` lie after the cutoff.
        """
        with warnings.catch_warnings(action="ignore"):
            answers, _ = self._ask(members, fh, rows_after(X, cutoff), cutoff)
        for instance, (times, forecasts) in answers.items():
            forecasts[np.isinf(forecasts)] = np.nan
            for k, ensemble in enumerate(self._ensembles.get(instance, ())):
                if ensemble.awaits_forecast():
                    is_level = ensemble.cutoff.equals(cutoff)
                    own_steps = steps if is_level else steps_of(times, ensemble.cutoff)
                    ensemble.issue(own_steps, forecasts[k], [])

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        # Otherwise the call is refused only if every member fails, and so learns nothing.
        intact = copy.deepcopy(self._members) if self.on_error == "raise" else self._members
        try:
            if update_params and self.cutoff[0] > self._members_cutoff[0]:
                self._catch_up(X)
            self._observe(y, learns=update_params)
            failures = train_each(
                self._fitted_members(), lambda m: m.update(y, X=X, update_params=update_params)
            )
            self._report_training(failures, y)
        except BaseException:
            self._members[:] = intact
            self._set_cutoff(self._members_cutoff)
            raise
        self._members_cutoff = self.cutoff
        return self

    def _set_cutoff(self, cutoff: Any) -> None:
        """`update_predict` moves the cutoff without any rows, and the members' must follow."""
        super()._set_cutoff(cutoff)
        if self.is_fitted and not self._is_vectorized:
            for model in self._fitted_members().values():
                model._set_cutoff(cutoff)

    def _catch_up(self, X: Any) -> None:
        """Issue what `predict` would have at the last cutoff, as far as X reaches."""
        fh, cutoff = self._fh, self._members_cutoff
        is_due = any(ensembles[0].awaits_forecast() for ensembles in self._ensembles.values())
        if not (is_due and has_steps(cutoff)):
            return
        if not self.get_tag("requires-fh-in-fit"):
            is_given = fh is not None and fh.is_relative
            steps = _learnable(steps_of(fh, cutoff)) if is_given else self._usual
            if X is not None:
                steps = np.intersect1d(steps, steps_of(times_of(X).unique(), cutoff))
            if not len(steps):
                return
            fh = ForecastingHorizon(steps, freq=cutoff)
        self._rehearse(dict(self._members), fh, X, cutoff, steps_of(fh, cutoff))

    def _combine(self, fh: Any, X: Any, levels: Floats | None) -> tuple[Floats, pd.Index]:
        """Return our points, or our quantiles at some levels, and the index of their rows."""
        answers, failures = self._ask(dict(self._members), fh, X, self.cutoff)
        was_moved_back = self.cutoff[0] < self._members_cutoff[0]
        blocks = []
        for instance, (times, forecasts) in answers.items():
            columns = []
            # A member may add series of its own, such as the totals of a hierarchy.
            ensembles = self._ensembles.get(instance) or self._new_ensembles()
            cutoff = ensembles[0].cutoff
            if cutoff is None or was_moved_back:
                cutoff = self.cutoff
            is_as_asked = cutoff.equals(self.cutoff) and len(times) == len(fh)
            steps = steps_of(fh if is_as_asked else times, cutoff)
            if not failures:  # in sample, a member may have nothing to say of the first rows
                forecasts[np.isinf(forecasts) & (steps < 1)[:, None]] = np.nan
            for ensemble, rows in zip(ensembles, forecasts, strict=True):
                if cutoff.equals(ensemble.origin):
                    issued = ensemble.issue(steps, rows, failures)
                else:
                    issued = ensemble.combine(steps, rows, failures)
                if levels is None:
                    columns.append(issued.predictions)
                else:
                    columns.append(quantiles_of(issued, levels))
            blocks.append(np.column_stack(columns))
        times_by_instance = {instance: found.times for instance, found in answers.items()}
        return np.vstack(blocks), joined_index(times_by_instance, self._index_names)

    def _predict(self, fh: Any, X: Any) -> Any:
        points, index = self._combine(fh, X, None)
        if self.get_tag("y_inner_mtype") == "pd.Series":
            return pd.Series(points[:, 0], index, name=self._variables.tolist()[0])
        return pd.DataFrame(points, index, self._variables)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        quantiles, index = self._combine(fh, X, np.array(alpha))
        return pd.DataFrame(quantiles, index, self._get_columns("predict_quantiles", alpha=alpha))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state: Any = vars(self)
        state.update(saved)
        if "_engine" in saved:  # format 2 held one series, in the forecaster itself
            ensemble = SeriesEnsemble(state.pop("_engine"))
            ensemble.engine.start_intervals(PERCENTS, state.pop("_quantiles").states_by_step)
            ensemble.origin = state.pop("_origin")
            ensemble.cutoff = self._members_cutoff
            self._ensembles, self._reporter = {(): [ensemble]}, ensemble.engine.reporter
            self._variables = pd.Index([state.pop("_name")], tupleize_cols=False)
            self._index_names = [state.pop("_time_name")]
            self._members = self.forecasters_

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the instances that sktime's `check_estimator` tries.

        Parameters
        ----------
        parameter_set : str, default="default"
            sktime's name for a set of instances. There is only one here.

        Returns
        -------
        list of dict
            The constructor's arguments for each instance.
        """
        from sklearn.linear_model import Ridge
        from sktime.forecasting.compose import make_reduction
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import PolynomialTrendForecaster

        pooled = make_reduction(Ridge(), window_length=2, pooling="global")
        pool = [("last", NaiveForecaster()), ("trend", PolynomialTrendForecaster())]
        return [
            {"forecasters": pool, "n_windows": 2},
            {"forecasters": [NaiveForecaster("drift")], "n_windows": 0, "loss": "absolute"},
            {"forecasters": [*pool, ("pooled", pooled)], "n_windows": 1},
        ]


def _learnable(steps: Integers) -> Integers:
    return steps[(steps > 0) & (steps <= FARTHEST)]


def _takes_panels(model: Any) -> bool:
    scitypes = mtype_to_scitype(model.get_tag("y_inner_mtype"), coerce_to_list=True)
    return any(scitype != "Series" for scitype in scitypes)
