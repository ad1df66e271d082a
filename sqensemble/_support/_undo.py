"""The undo log of the call that is changing a model.

Code that is about to change something notes here how to put it back. The transaction around the
call runs those notes if the call is refused or interrupted. Each note is made before its change,
so an interrupt may come at any point. Outside a transaction nothing is noted.
"""

import threading
from collections.abc import Callable, Iterable
from typing import Any

Log = dict[Any, tuple[Callable[..., None], Any, Any]]  # a function and its two arguments


class _Current(threading.local):
    log: Log | None = None


current = _Current()


def keep_attributes(owner: Any, **copies: Any) -> None:
    """Call this before attributes are assigned. `copies` are of those that change in place."""
    log = current.log
    if log is not None and id(owner) not in log:
        log[id(owner)] = _put_back_attributes, owner, owner.__dict__ | copies


def keep_values(values: Any, part: Any = None) -> None:
    """Call this before an array or a list is changed in place.

    For a view that is made anew each time, `part` says which it is, so that it is copied once.
    """
    log, key = current.log, part or id(values)
    if log is not None and key not in log:
        log[key] = _put_back_values, values, values.copy()


def keep_rows(array: Any, rows: Any) -> None:
    """Call this before a few rows of a large array are changed in place."""
    if current.log is not None:
        current.log[object()] = _put_back_rows, array, (rows, array[rows].copy())


def keep_entries(mapping: dict[Any, Any], keys: Iterable[Any]) -> None:
    """Call this before entries of a large dict are set or deleted. No value may be None."""
    if current.log is not None:
        current.log[object()] = _put_back_entries, mapping, {key: mapping.get(key) for key in keys}


def keep_copies(mapping: dict[Any, Any], copies: dict[Any, Any]) -> None:
    """Call this before some values of a large dict change in place, with copies of them."""
    if current.log is not None:
        current.log[object()] = _put_back_entries, mapping, copies


def roll_back(log: Log) -> None:
    for put_back, owner, before in reversed(log.values()):
        put_back(owner, before)


def _put_back_attributes(owner: Any, before: dict[str, Any]) -> None:
    owner.__dict__ = before


def _put_back_values(values: Any, before: Any) -> None:
    values[:] = before


def _put_back_rows(array: Any, before: tuple[Any, Any]) -> None:
    rows, values = before
    array[rows] = values


def _put_back_entries(mapping: dict[Any, Any], before: dict[Any, Any]) -> None:
    for key, value in before.items():
        if value is None:
            mapping.pop(key, None)
        else:
            mapping[key] = value
