"""sktime's series, horizons and members, as arrays of steps and numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, Integers
from sqensemble.experts._failures import Failure
from sqensemble.experts._forecasters import forecasts_of


def outcomes_of(y: pd.Series) -> Floats:
    values: Floats = y.to_numpy(dtype=float, na_value=np.nan)
    if len(wrong := np.flatnonzero(np.abs(values) > LARGEST)):
        raise ValueError(
            f"y must be finite, and at most {LARGEST:g} in size; got {values[wrong[0]]:g} at "
            f"{y.index[wrong[0]]}."
        )
    return values


def has_steps(cutoff: pd.Index) -> bool:
    """Tell whether the time that lies some steps after a cutoff is known."""
    return not isinstance(cutoff, pd.DatetimeIndex) or cutoff.freq is not None


def steps_of(times: Any, cutoff: pd.Index) -> Integers:
    """Say how far a horizon or an index lies after the cutoff. Irregular times are a step each."""
    if isinstance(times, ForecastingHorizon):
        if times.is_relative:
            return np.asarray(times.to_relative(cutoff).to_numpy(), dtype=np.int64)
        times = times.to_pandas()
    if not (isinstance(times, pd.DatetimeIndex) and isinstance(cutoff, pd.DatetimeIndex)):
        return steps_of(ForecastingHorizon(times, False, cutoff).to_relative(cutoff), cutoff)
    # sktime would count in periods, which some offsets lack, and in which an autumn hour repeats.
    grid = times.union(cutoff)
    if isinstance(cutoff.freq, pd.offsets.Tick):
        return np.asarray(np.ceil((times - cutoff[0]) / pd.Timedelta(cutoff.freq)), dtype=np.int64)
    if cutoff.freq is not None:
        grid = grid.union(pd.date_range(grid[0], grid[-1], freq=cutoff.freq))
    return np.asarray(grid.searchsorted(times) - grid.searchsorted(cutoff[0]), dtype=np.int64)


def cutoff_at(y: pd.Series, like: pd.Index) -> pd.Index:
    """Return the last time of `y`, with the frequency of another cutoff."""
    last = y.index[-1:]
    return pd.DatetimeIndex(last, freq=like.freq) if isinstance(last, pd.DatetimeIndex) else last


def rows_after(X: Any, cutoff: pd.Index) -> Any:
    return None if X is None else X[X.index > cutoff[0]]


def predictions_of(
    models: Mapping[str, Any], fh: Any, X: Any, cutoff: pd.Index
) -> tuple[Floats, list[Failure]]:
    """Ask the members that are fitted. One that answers for other times has failed."""
    wanted = fh.to_absolute_index(cutoff)

    def ask(_: str, model: Any) -> Any:
        if not model.is_fitted:
            return None
        answer = model.predict(fh=fh, X=X)
        if not answer.index.equals(wanted):
            raise ValueError(f"it forecast {list(answer.index[:3])}, not {list(wanted[:3])}")
        return answer.to_numpy(dtype=float).ravel()

    return forecasts_of(models, len(wanted), ask)
