"""The store of pending rounds against a plain dict, with and without a rollback."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sqensemble._support import _undo
from sqensemble.ensemble._pending import Pending
from sqensemble.mixing._rounds import Rounds

KEYS = st.lists(st.integers(0, 30), unique=True, max_size=20)


def contents(pending):
    keys = list(pending.places)
    if not keys:
        return {}
    rounds, owners = pending.find(keys)
    return {keys[i]: rounds.numbers[owners == i].tolist() for i in dict.fromkeys(owners.tolist())}


@given(st.lists(st.tuples(KEYS, KEYS, st.booleans()), max_size=12), st.booleans())
def test_it_keeps_what_a_dict_would(calls, several_a_key):
    pending, expected, n_issued = Pending(), {}, 0
    for to_add, to_close, is_undone in calls:
        before = dict(expected)
        _undo.current.log = log = {}
        try:
            pending.close(closed := [key for key in to_close if key in expected])
            expected = {key: numbers for key, numbers in expected.items() if key not in closed}
            new = [key for key in to_add if key not in expected]
            sizes = [1 + key % 3 if several_a_key else 1 for key in new]
            rounds = Rounds(numbers=n_issued + np.arange(sum(sizes)))
            pending.add(new, rounds, np.array(sizes) if several_a_key else None)
            for key, size in zip(new, sizes, strict=True):
                expected[key] = list(range(n_issued, n_issued := n_issued + size))
            if not several_a_key:
                assert pending.drop_oldest(15) == list(expected)[:-15]
                expected = dict(list(expected.items())[-15:])
        finally:
            _undo.current.log = None
        if is_undone:
            _undo.roll_back(log)
            expected = before
        assert list(contents(pending).items()) == list(expected.items())
        assert len(pending) == sum(map(len, expected.values()))
