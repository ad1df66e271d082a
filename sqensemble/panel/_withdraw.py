"""Giving up pending forecasts: those of some series, or of some of their times and cutoffs."""

from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Integers
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._states import SeriesStates, SomeSeries
from sqensemble.tables._columns import without_views
from sqensemble.tables._frames import as_frame
from sqensemble.tables.long._ids import read_ids
from sqensemble.tables.long._order import lookup
from sqensemble.tables.long._roles import Roles
from sqensemble.tables.long._rows import filled_rows, with_levels
from sqensemble.tables.long._times import read_times


class Withdrawal(NamedTuple):
    ids: list[Any]
    keys: dict[str, Integers]  # per row: "series", a position in `ids`; perhaps "times", "cutoffs"


def read_withdrawal(df: Any, roles: Roles, clock: str) -> Withdrawal:
    if (given := as_frame(df)) is None:
        raise TypeError(
            f"Expected a data frame with the column {roles.id_col!r}; got a {type(df).__name__}."
        )
    frame = without_views(with_levels(given, roles.plays_role))
    id_names = roles.find_ids(frame.columns)
    if len(frame) and (filled := filled_rows(frame, id_names[0])) is not None:
        frame = frame[filled]
    if not len(frame):
        return Withdrawal([], {})
    ids, codes = read_ids([frame.get_column(name) for name in id_names])
    keys = {"series": codes.astype(np.int64)}
    for role, field in [("time_col", "times"), ("cutoff_col", "cutoffs")]:
        if (name := roles.find(frame.columns, role, required=False)) is not None:
            keys[field], found = read_times(frame.get_column(name))
            if found != clock:
                raise ValueError(
                    f"Column {name!r} held {clock}, and now holds {found}. Convert it."
                )
    return Withdrawal(ids, keys)


def without(states: SeriesStates, stages: Stages, withdrawal: Withdrawal) -> SomeSeries:
    """Return the series that have pending rounds to give up, without those."""
    positions = [i for i, key in enumerate(withdrawal.ids) if key in states.pending.places]
    some = states.take([withdrawal.ids[i] for i in positions], stages)
    if positions:
        pending = some.pending.replace(series=np.array(positions)[some.pending.series])
        keys = [getattr(pending, field) for field in withdrawal.keys]
        some.pending = some.pending[lookup(keys, list(withdrawal.keys.values())) < 0]
    return some
