"""The user's Dask frame on its way into the shuffle, and back."""

import pickle
from collections.abc import Sequence
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from sqensemble._support._messages import warn
from sqensemble.tables.long._roles import intervals
from sqensemble.tables.long._table import Table

_PARTITIONS_SEEN = 3  # in the search for repeated row labels
_LABELS_SEEN = 10_000  # of each of those


def from_parts(parts: Sequence[Any], meta: Any, divisions: Any = None) -> Any:
    """Make a frame of delayed partitions. Columns of objects keep their cells as they are."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)


def unfused_parts(frame: Any) -> list[Any]:
    """Return the partitions as the user sees them. Dask's optimizer would join small files."""
    simpler = frame.simplify()  # reads only the columns and rows that are needed
    if simpler.npartitions == frame.npartitions:
        frame = simpler
    return list(frame.to_delayed(optimize_graph=False))


def warn_of_repeated_labels(parts: Sequence[Any]) -> None:
    """Dask pairs two frames' rows by label, and says nothing where a label has several rows."""
    seen = dask.compute(*map(dask.delayed(_first_labels), parts[:_PARTITIONS_SEEN]))
    if len(parts) > 1 and seen[0].append(list(seen[1:])).has_duplicates:
        warn(
            "Row labels repeat in this Dask frame, as they do when it is read from several files. "
            "Go on with the frame that is returned, which has all your rows and columns in their "
            "places. Do not assign its columns to your own frame: Dask would pair the rows by "
            "label, and scramble them. With labels that differ, that is safe too."
        )


def _first_labels(part: Any) -> Any:
    return part.index[:_LABELS_SEEN]


def unused_columns(frame: Any, table: Table) -> list[Any]:
    """Return the columns that play no role and hold no forecasts."""
    columns, roles = list(frame.columns), table.roles
    used = {*roles.experts(columns), *intervals(columns)} if table.forecasts else set()
    return [name for name in columns if name not in used and not roles.plays_role(name)]


def packed(part: Any, names: Sequence[Any]) -> Any:
    """Pickle the cells of some columns, since a cluster's shuffle takes only what Arrow does."""
    part = part.copy(deep=False)
    for name in names:
        # Missing cells stay missing, so that a wholly empty row is still seen to be one.
        cells = part[name].map(pickle.dumps, na_action="ignore").astype(object)
        part[name] = cells.where(cells.notna(), None)
    return part


def unpacked(part: Any, names: Sequence[Any]) -> Any:
    """Undo `packed`, for those of the columns that are still there."""
    part = part.copy(deep=False)
    for name in set(names) & set(part.columns):
        cells = [pickle.loads(cell) if isinstance(cell, bytes) else None for cell in part[name]]
        part[name] = pd.Series(cells, part.index, object)
    return part
