"""Sorting and matching by integer keys, against NumPy and a dict."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sqensemble.tables.long._order import lookup, order_by


@given(st.integers(0, 99), st.sampled_from([1, 7, 86_400 * 10**9, 2**60]), st.booleans())
def test_rows_are_ordered_and_matched_on_any_grid(seed, step, off_the_grid):
    rng = np.random.default_rng(seed)
    keys = [rng.integers(-7, 8, 300) * step for _ in range(3)]
    keys[1][1] += off_the_grid
    np.testing.assert_array_equal(order_by(*keys), np.lexsort(keys[::-1]))
    rows = list(zip(*keys, strict=True))
    firsts = {row: i for i, row in reversed(list(enumerate(rows[100:])))}
    found = lookup([key[:100] for key in keys], [key[100:] for key in keys])
    assert found.tolist() == [firsts.get(row, -1) for row in rows[:100]]
