"""Late outcomes in river, where a round has no key but its features."""

import pickle
from collections.abc import Hashable, Mapping, Set
from typing import Any

import numpy as np

from sqensemble.ensemble._issued import Issued
from sqensemble.ensemble._ledger import Ledger
from sqensemble.tables._frames import is_missing

_PLAIN = frozenset([int, str, bool])


def frozen(x: Any) -> Hashable:
    """Return a value that is equal for equal features, and that later edits cannot reach."""
    if type(x) in _PLAIN or (type(x) is float and x == x):
        return x
    if isinstance(x, Mapping):
        return frozenset([(name, frozen(value)) for name, value in x.items()])
    if isinstance(x, np.ndarray):
        return frozen(x.tolist())
    if isinstance(x, list | tuple):
        return tuple(map(frozen, x))
    if isinstance(x, Set):
        return frozenset(x)
    if is_missing(x):  # NaN does not equal itself
        return None
    by_value = isinstance(x, Hashable) and type(x).__eq__ is not object.__eq__
    return x if by_value else pickle.dumps(x)


class Queue:
    """Keeps a ledger whose keys are frozen features, and a number to tell equal ones apart."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._numbers: dict[Hashable, range] = {}
        for key in ledger.waiting:
            self._note(key)

    def new_key(self, x: Any) -> Hashable:
        numbers = self._numbers.get(features := frozen(x))
        return features, numbers.stop if numbers else 0

    def oldest_key(self, x: Any) -> Hashable | None:
        numbers = self._numbers.get(features := frozen(x))
        return (features, numbers.start) if numbers else None

    def add(self, key: Hashable, issued: Issued, max_pending: int) -> None:
        self._note(key)
        for dropped in self.ledger.add([key], issued, max_pending):
            self._forget(dropped)

    def close(self, key: Hashable) -> None:
        self.ledger.close([key])
        self._forget(key)

    def _note(self, key: Any) -> None:
        features, number = key
        self._numbers[features] = range(self._numbers.get(features, [number])[0], number + 1)

    def _forget(self, key: Any) -> None:
        if rest := self._numbers.pop(key[0])[1:]:  # it is always the oldest of its kind
            self._numbers[key[0]] = rest
