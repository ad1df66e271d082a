"""Late outcomes in river under `delayed=True`, where a round has no key but its features."""

import pickle
from collections.abc import Hashable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes, keep_entries
from sqensemble.tables._frames import is_missing

_PLAIN = frozenset([int, str, bool])
# Rows whose outcomes never come show as a backlog of repeats that keeps rising. Its lowest point is
# taken over each window of outcomes, and it must rise by so many rows, so many times.
_WINDOW, _RISE, _N_RISES = 25, 5, 3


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


class _Equals(NamedTuple):
    """The waiting rows that have the same features are numbered from `first` on."""

    first: int
    n_answers: int  # so many have been asked for their prediction
    n_probabilities: int  # and for their probabilities; a row that was asked for both counts once


class Queue(Saved, tag="queue"):
    """Makes the keys of pending rounds: frozen features, and a number to tell equal ones apart."""

    def __init__(self) -> None:
        self.equals: dict[Hashable, _Equals] = {}
        self.n_waiting = self.n_outcomes = self.n_rises = 0
        self.lowest: int | None = None  # backlog in this window
        self.reference: int | None = None  # the lowest of the last window in which it rose or fell

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"equals": {key: tuple(each) for key, each in self.equals.items()}}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self.equals = {key: _Equals(*each) for key, each in saved["equals"].items()}

    def new_key(self, x: Any, for_probabilities: bool = False) -> Hashable | None:
        """Return the key for a row that is asked now; None if it waits from the other question."""
        features = frozen(x)
        first, n_answers, n_probabilities = self.equals.get(features, (0, 0, 0))
        n_before = max(n_answers, n_probabilities)
        if for_probabilities:
            n_probabilities += 1
        else:
            n_answers += 1
        keep_entries(self.equals, [features])
        self.equals[features] = _Equals(first, n_answers, n_probabilities)
        if max(n_answers, n_probabilities) == n_before:
            return None
        keep_attributes(self)
        self.n_waiting += 1
        return features, first + n_before

    def take_up(self, key: Any) -> None:
        """List a key that waits already, after the earlier ones of its kind."""
        features, number = key
        first = self.equals[features].first if features in self.equals else number
        self.equals[features] = _Equals(first, number + 1 - first, number + 1 - first)
        self.n_waiting += 1

    def oldest_key(self, x: Any) -> Hashable | None:
        equals = self.equals.get(features := frozen(x))
        return None if equals is None else (features, equals.first)

    def forget(self, key: Any) -> None:
        """Take out a key, unless it is a user's. It is always the oldest of its kind."""
        if type(key) is not tuple or len(key) != 2 or key[0] not in self.equals:
            return
        keep_attributes(self)
        keep_entries(self.equals, [key[0]])
        first, *counts = self.equals.pop(key[0])
        if max(counts) > 1:
            self.equals[key[0]] = _Equals(first + 1, *(max(count - 1, 0) for count in counts))
        self.n_waiting -= 1

    def falls_behind(self) -> bool:
        """Count an outcome, and tell whether outcomes settle ever older repeats of their rows."""
        keep_attributes(self)
        backlog = self.n_waiting - len(self.equals)
        self.lowest = backlog if self.lowest is None else min(self.lowest, backlog)
        self.n_outcomes += 1
        if self.n_outcomes % _WINDOW == 0:
            if self.reference is None or self.lowest < self.reference:
                self.reference, self.n_rises = self.lowest, 0
            elif self.lowest >= self.reference + _RISE:
                self.reference, self.n_rises = self.lowest, self.n_rises + 1
            self.lowest = None
        return self.n_rises >= _N_RISES
