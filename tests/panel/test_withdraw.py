"""Corrections of what a panel has issued."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from panels import KINDS, actuals_of, ours, table_of
from pools import state

from sqensemble import PanelAggregator


def issued(kind, **options):
    """Return a model, the window that it has issued, and the whole table."""
    df = table_of(kind)
    model = PanelAggregator(**KINDS[kind], **options).fit(df[df["ds"] <= "2024-01-08"])
    model.issue(window := df[df["cutoff"] == "2024-01-08"].drop(columns="y"))
    return model, window, df


@pytest.mark.parametrize("kind", KINDS)
def test_a_corrected_forecast_leaves_no_trace_of_the_wrong_one(kind):
    (clean, window, df), (model, _, _) = issued(kind), issued(kind)
    with pytest.raises(ValueError, match=r"already issued.*withdraw"):
        model.issue(window)
    numbers = window.select_dtypes(float).columns.drop("q", errors="ignore")
    model.withdraw(window).issue(window.assign(**window[numbers] + 5))
    expected = ours(clean.predict(window))
    np.testing.assert_array_equal(ours(model.withdraw(window).issue(window)), expected)
    for each in (model, clean):
        each.settle(actuals_of(df))
    pd.testing.assert_frame_equal(model.summary(), clean.summary())


@pytest.mark.parametrize("options", [{}, {"n_partitions": 2}])
def test_ids_alone_or_with_times_say_what_goes(options):
    model, window, _ = issued("alone", **options)
    of_one = window["unique_id"] == "s1"
    at_one_time = ~of_one & (window["ds"] == "2024-01-10")
    assert model.withdraw(pl.DataFrame({"unique_id": ["s1", "gone"]})).n_pending_ == (~of_one).sum()
    model.withdraw(window.loc[at_one_time, ["unique_id", "ds"]])
    assert model.n_pending_ == (~of_one & ~at_one_time).sum() > 0


def test_what_matches_nothing_is_warned_of_or_refused():
    model, window, _ = issued("alone")
    before = state(model)
    with pytest.warns(UserWarning, match="none was withdrawn"):
        model.withdraw(window.assign(cutoff=window["cutoff"] - pd.Timedelta(days=1)))
    with pytest.raises(ValueError, match="needs one column 'unique_id'"):
        model.withdraw(window.drop(columns="unique_id"))
    with pytest.raises(ValueError, match="'ds' held dates"):
        model.withdraw(window.assign(ds=1))
    assert state(model.withdraw(window[:0])) == before
