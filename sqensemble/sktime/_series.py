"""sktime's tables and horizons, as series of steps and numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, Integers

Instance = tuple[Any, ...]  # a row's index without its time; empty unless the table is a panel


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


def instances_of(table: Any) -> dict[Instance, Any]:
    """Cut a panel or a hierarchy into tables that have only times in their index."""
    if table.index.nlevels == 1:
        return {(): table}
    levels = list(range(table.index.nlevels - 1))
    groups = table.groupby(level=levels, sort=False, observed=True)
    return {part.index[0][:-1]: part.droplevel(levels) for _, part in groups}


def joined_index(times: Mapping[Instance, pd.Index], names: list[Any]) -> pd.Index:
    """Return the index of a table that has these times for each instance."""
    if len(names) == 1:
        return times[()].rename(names[0])
    parts = {instance: pd.Series(0, index) for instance, index in times.items()}
    return pd.concat(parts).index.set_names(names)


def times_of(table: Any) -> pd.Index:
    """Return the time of each row."""
    return table.index.get_level_values(-1)


def cutoff_at(times: pd.Index, like: pd.Index) -> pd.Index:
    """Return the last of some times, with the frequency of another cutoff."""
    last = times[-1:]
    if last.equals(like):
        return like
    return pd.DatetimeIndex(last, freq=like.freq) if isinstance(last, pd.DatetimeIndex) else last


def rows_after(X: Any, cutoff: pd.Index) -> Any:
    return None if X is None else X[times_of(X) > cutoff[0]]


def rows_until(table: Any, cutoff: pd.Index) -> Any:
    if table is None:
        return None
    if table.index.nlevels == 1:
        return table.loc[: cutoff[0]]  # a slice keeps the index's frequency
    return table[times_of(table) <= cutoff[0]]


def values_of(table: Any, variables: pd.Index) -> Floats:
    """Return a column per variable: by name if the table has these names, else by position."""
    if table.ndim == 2 and len(variables) > 1 and set(table.columns) == set(variables):
        table = table[variables]
    values: Floats = table.to_numpy(dtype=float, na_value=np.nan).reshape(len(table), -1)
    if values.shape[1] != len(variables):
        raise ValueError(f"Expected the columns {list(variables)}; got {values.shape[1]} columns.")
    return values


def outcomes_of(y: Any, variables: pd.Index) -> Floats:
    values = values_of(y, variables)
    if len(wrong := np.argwhere(np.abs(values) > LARGEST)):
        row, column = wrong[0]
        raise ValueError(
            f"y must be finite, and at most {LARGEST:g} in size; got {values[row, column]:g} at "
            f"{y.index[row]}."
        )
    return values
