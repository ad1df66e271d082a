"""The keys of late outcomes. One key must be found again, whichever library carried it."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from sqensemble._support._messages import warn
from sqensemble.tables._columns import as_series, without_views
from sqensemble.tables._frames import as_frame, is_missing
from sqensemble.tables._review import check_pairing

_PLAIN = frozenset([int, str])


def read_keys(keys: Any, n_rows: int | None = None) -> list[Hashable]:
    """Return a key per row: from a sequence, from a table's rows, or one key alone."""
    found: list[Hashable]
    if type(keys) in _PLAIN:
        found = [keys]
    elif type(keys) is list and _PLAIN.issuperset(map(type, keys)):
        found = keys.copy()
    else:
        found = [key if type(key) in _PLAIN else _plain(key) for key in _cells(keys)]
    if n_rows is not None and len(found) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows, but there are {len(found)} keys. Give a list with one key per "
            "row; a key may be a tuple."
        )
    return found


def read_due_keys(keys: Any, y: Any, sample_weight: Any) -> list[Hashable]:
    """Return the keys to settle, which may be none, once the outcomes are seen to go with them."""
    found = read_keys(keys)
    if (n_outcomes := _count(y)) != len(found):
        raise ValueError(
            f"keys has {len(found)} entries, but y has {n_outcomes}. Give one outcome per key, in "
            "the same order."
        )
    if len(found) > 1:
        check_pairing(keys, "keys", y=y, sample_weight=sample_weight)
        if isinstance(keys, list | tuple | range | np.ndarray):
            _check_labels(found, y=y, sample_weight=sample_weight)
    return found


def _count(y: Any) -> int:
    if hasattr(y, "shape"):  # a sparse matrix has no length
        return int(y.shape[0]) if y.shape else 1
    return len(y) if hasattr(y, "__len__") and not isinstance(y, str | bytes) else 1


def _check_labels(keys: list[Hashable], **others: Any) -> None:
    """Warn if a pandas object is labelled with these keys in another order."""
    for name, other in others.items():
        index: Any = getattr(other, "index", None)
        if hasattr(index, "nlevels") and not hasattr(index, "step"):  # a range only counts rows
            with suppress(TypeError, ValueError):  # labels that could be no keys
                labels = read_keys(index)
                if labels == keys or set(labels) != set(keys):
                    continue
                warn(
                    f"{name} is labelled with the keys in another order, and rows are paired by "
                    f"position. Pass {name}.index as the keys to pair them by label."
                )


def _cells(keys: Any) -> Iterable[Any]:
    if isinstance(keys, list | tuple | range):
        return keys
    if isinstance(keys, np.ndarray):  # `tolist` would make numbers of nanoseconds
        return np.atleast_1d(keys) if keys.dtype.kind in "mM" else np.atleast_1d(keys).tolist()
    if isinstance(keys, Set | Mapping):
        raise TypeError(f"keys must have the order of the rows; got a {type(keys).__name__}.")
    if (frame := as_frame(keys)) is not None:
        return [row if len(row) > 1 else row[0] for row in without_views(frame).iter_rows()]
    if (series := as_series(keys)) is not None:
        return list(series.to_list())
    return keys if isinstance(keys, Iterable) and not isinstance(keys, str | bytes) else [keys]


def _plain(key: Any) -> Hashable:
    if isinstance(key, tuple | list | np.ndarray):
        return tuple(map(_plain, key))
    if isinstance(key, np.datetime64 | np.timedelta64):
        coarse = key.astype(f"{key.dtype.kind}8[us]")
        key = coarse.item() if coarse == key or np.isnat(key) else key
    elif isinstance(key, np.generic):
        key = key.item()
    if is_missing(key):
        raise ValueError("A key is missing (None, NaN or NaT). Give every row a key.")
    if getattr(key, "nanosecond", 0) and key.tzinfo is None:
        return key.to_datetime64()
    if isinstance(key, datetime.date) and not isinstance(key, datetime.datetime):
        return datetime.datetime(key.year, key.month, key.day)
    if not isinstance(key, Hashable):
        raise TypeError(f"A key must be a number, a text, a time or a tuple of them; got {key!r}.")
    return key
