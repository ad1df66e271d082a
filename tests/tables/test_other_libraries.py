"""Tables as polars, NeuralForecast and spreadsheets write them."""

import warnings

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pools import long_table
from river import dummy, stats
from sklearn.dummy import DummyClassifier, DummyRegressor

from sqensemble import PanelAggregator, SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble.tables._dates import read_dates

TEXTS = ["a", "b", "c"] * 10
Y = np.arange(30.0)
COLUMNS = {
    "text": pl.Series(TEXTS),
    "category": pl.Series(TEXTS, dtype=pl.Categorical),
    "enum": pl.Series(TEXTS, dtype=pl.Enum(TEXTS[:3])),
    "bytes": pl.Series(TEXTS).cast(pl.Binary),
    "list": pl.Series([[text] for text in TEXTS]),
    "struct": pl.Series([{"name": text} for text in TEXTS]),
    "date": pl.Series([f"2024-01-{day:02}" for day in range(1, 31)]),
}


def views(**columns):
    table = pa.table(pl.DataFrame(columns))
    assert "_view" in str(table.schema)
    return table


@pytest.mark.parametrize("kind", COLUMNS)
def test_arrow_tables_made_by_polars(kind):
    table = views(x=Y, other=COLUMNS[kind])
    found = []
    for X in (table, pl.from_arrow(table)):
        model = SquintRegressor([DummyRegressor(), dummy.StatisticRegressor(stats.Mean())])
        model.fit(X, Y).issue(X, range(30))
        model.settle(np.arange(30)[::-1], Y)
        found.append(model.predict_then_fit(X, Y, batch_size=10))
    np.testing.assert_array_equal(*found)


def test_arrow_views_as_labels_keys_and_dates_and_inside_pandas():
    table = views(x=Y, label=TEXTS, date=COLUMNS["date"])
    for X in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        model = SquintClassifier([DummyClassifier()]).fit(X, X["label"])
        model.issue(X, X["date"])
        assert model.settle(X["date"], table["label"]).classes_.tolist() == TEXTS[:3]
    found = SquintAggregator().predict_then_fit(table.drop_columns("label"), Y)
    np.testing.assert_allclose(found, Y)


def test_a_median_owns_the_intervals_unless_there_is_a_mean():
    df = long_table(2).pipe(lambda df: df.assign(**{"a-lo-80": df.a - 9, "a-hi-80": df.a + 9}))

    def ends(table):
        return PanelAggregator(level=[80]).predict_then_fit(table).filter(like="Squint").to_numpy()

    np.testing.assert_array_equal(ends(df.rename(columns={"a": "a-median"})), ends(df))
    np.testing.assert_array_equal(ends(df.rename(columns={"b": "a-median"})), ends(df))


@pytest.mark.parametrize("point", ["a", "a-median"])
@pytest.mark.parametrize("name", ["a-loc", "a-scale", "a-df", "a-std-2", "fold", "cv_fold"])
def test_parameters_and_folds_are_warned_of(point, name):
    df = long_table(2, horizon=3, step=3).rename(columns={"a": point})
    with pytest.warns(UserWarning, match=f"'{name}' seems to .*models="):
        PanelAggregator().fit(df.assign(**{name: df["cutoff"].dt.day}))


def test_a_model_may_be_called_like_a_parameter():
    with warnings.catch_warnings(action="error"):
        PanelAggregator().fit(long_table(2).rename(columns={"a": "large-scale"}))


@pytest.mark.parametrize(
    "form",
    [
        "%d %b %Y",
        "%d-%b-%Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%b. %d %Y",
        "%Y-%b-%d",
        "%A, %d %B %Y",
        "%d %b %Y %H:%M",
        "%b %d, %Y, %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d %b %Y %H:%M +0530",
        "%b %Y",
        "%Y %B",
    ],
)
def test_dates_with_the_name_of_a_month(form):
    texts = pd.Series(pd.date_range("2023-12-30", periods=26, freq="755h").strftime(form))
    found, zoned = read_dates("ds", nw.from_native(texts, series_only=True))
    np.testing.assert_array_equal(
        found, pd.to_datetime(texts, format=form.replace("+0530", "%z")).to_numpy("datetime64[s]")
    )
    assert zoned == form.endswith(("GMT", "0530"))


@pytest.mark.parametrize("text", ["10 Jan 24", "10 Foo 2024", "30 Feb 2024", "Jan 102024"])
def test_doubtful_dates_are_refused(text):
    with pytest.raises(ValueError, match="Column 'ds'"):
        PanelAggregator().fit(pd.DataFrame({"unique_id": [0], "ds": text, "y": 1.0, "a": 1.0}))


def test_levels_that_differ_in_every_row_are_refused():
    df = pd.DataFrame({"unique_id": 0, "ds": range(1001), "y": 1.0, "a": 1.0})
    with pytest.raises(ValueError, match="'q' has more than 1,000 distinct quantile levels"):
        PanelAggregator(quantile_col="q").fit(df.assign(q=np.linspace(0.1, 0.9, 1001)))
