"""Ticks and codes against Python's own exact comparisons."""

import datetime as dt

import narwhals.stable.v2 as nw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqensemble.tables.long._ids import read_ids
from sqensemble.tables.long._times import NEVER, floats_of, read_times, ticks_of_floats, values_of

LIMIT = 4 * 10**18
NUMBERS = st.integers(-LIMIT, LIMIT) | st.floats(-4e18, 4e18) | st.integers(2**53 - 3, 2**53 + 3)
EDGES = [dt.datetime(1970, 1, 1) + dt.timedelta(seconds=s) for s in (-8e9, 8e9)]
NEAR = st.builds(lambda t, n: t + dt.timedelta(0, 0, n), st.sampled_from(EDGES), st.integers(-2, 2))
DATES = st.datetimes() | NEAR


def tick(value):
    return read_times(nw.new_series("ds", [value], backend="polars"))[0][0]


@given(st.tuples(NUMBERS, NUMBERS) | st.tuples(DATES, DATES))
def test_ticks_of_separate_calls_compare_as_their_times(pair):
    a, b = pair
    assert (tick(a) < tick(b), tick(a) == tick(b)) == (a < b, a == b)


@given(DATES)
def test_a_date_comes_back_and_its_text_is_the_same_tick(time):
    assert values_of([tick(time)], "dates").astype("datetime64[us]").item() == time
    assert tick(time.isoformat()) == tick(time)


@given(st.floats(-4e18, 4e18))
def test_floats_come_back(number):
    ticks = ticks_of_floats(np.array([number, -np.inf]), "numbers")
    assert ticks.tolist() == [tick(number), NEVER]
    assert floats_of(ticks, "numbers").tolist() == [number, -np.inf]


def test_a_saved_date_is_the_tick_of_that_date():
    saved = np.array([86_400e6 * 19_723, -86_400e6 * 719_162, -np.inf])
    ticks = ticks_of_floats(saved, "dates")
    assert ticks.tolist() == [tick(dt.date(2024, 1, 1)), tick(dt.date(1, 1, 1)), NEVER]
    np.testing.assert_array_equal(floats_of(ticks, "dates"), saved)


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("run", [1, 10])
def test_ids_are_coded_as_they_first_appear(backend, run):
    stores, items = np.random.default_rng(0).integers(30, size=(2, 5000 // run)).repeat(run, 1)
    cells = [f"s{store}" for store in stores], items.tolist()
    columns = [nw.new_series("id", own, backend=backend) for own in cells]
    for given_columns, rows in [(columns[:1], cells[0]), (columns, [*zip(*cells, strict=True)])]:
        ids, codes = read_ids(given_columns)
        assert ids == list(dict.fromkeys(rows)) and [ids[code] for code in codes] == rows
