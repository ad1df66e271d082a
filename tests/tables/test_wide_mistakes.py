"""Wide tables that would be misread in silence, and tables like them that are right."""

import datetime as dt
import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pools import AGENCIES, polls
from sklearn.linear_model import Ridge

from sqensemble import SquintAggregator, SquintRegressor
from sqensemble.report import best_expert
from sqensemble.tables._dates import dates_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = polls(60)
DAYS = pd.date_range("2024-03-01", periods=60)
FRAME = pd.DataFrame(X, columns=AGENCIES)
DATED, TARGET = FRAME.set_axis(DAYS), pd.Series(Y, DAYS, name="y")


def combine(table, y=Y):
    return SquintAggregator().predict_then_fit(table, y)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (read("a;b\n1,5;2,5\n3,5;4,5"), "one column, 'a;b'.*sep=';'.*decimal=','"),
        (read("a\tb\n1.5\t2.5\n3\t4"), r"sep='\\t'"),
        (read("a|b\n1|2\n3|4"), r"sep='\|'"),
        (read("a,b\n1.5,2\n-,3"), r"'a' holds text, such as '-'.*na_values=\['-'\]"),
        (pl.read_csv(b"a,b\n1e-3,2\nNA,3"), "such as 'NA'.*null_values"),
        (read('a,b\n"1,234.5",2\n1,3'), "thousands=','"),
        (read("a,b\n1.5,2\na,b"), "repeats the header"),
        (read("a,b\n1.5,2\n3 kW,4"), "'3 kW'.*units"),
        (pl.read_csv(b"a,b\n1, 2\n3, 4"), "' 2'.*Strip"),
        (read("Report,\na,b\n1,2"), "'Report', seems to be a title.*skiprows"),
        (read("Report\na,b\n1,2"), "not numbers. The first line, 'Report', seems to be a title"),
        (pl.read_csv(b"day,a\n3 Jan 24,1"), "seem to be dates"),
        (read("Report;\na;b\n1;2", sep=";"), "title"),
        (pl.read_csv("a,b\n1,2".encode("utf-16"), encoding="utf8-lossy"), "utf-16"),
        (read("day,a\n2024-01-01,1\n2024-01-02,2"), "'day' holds text.*dates.*index"),
        (pd.DataFrame({"day": DAYS.date[:2], "a": 1}), "'day' holds dates.*index"),
    ],
)
def test_a_misread_file_is_refused_with_its_cause(table, message):
    with pytest.raises(ValueError, match=message):
        combine(table, np.ones(len(table)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.assign(actual=Y), "'actual' equals the outcome"),
        (np.column_stack([X, Y]), "'x5' equals the outcome"),
        (FRAME.assign(copy=np.where(Y > 44, np.nan, Y).astype("f4")), "'copy' equals the outcome"),
        (FRAME.assign(date=45_000 + 7 * np.arange(60)), "'date' seems to count"),
        (FRAME.set_axis([*DAYS[:59].astype(str), "Total"]), "last row is labelled 'Total'"),
        (FRAME.set_axis(DAYS.strftime("%d/%m/%Y")[::-1]), "newest first"),
        (FRAME.reset_index(), "'index' seems to count"),
        (FRAME.assign(t=np.arange(60)), "'t' seems to count"),
        (FRAME.assign(holiday=Y > 44), "'holiday' holds True and False"),
        (FRAME.assign(**{"ipsos-lo-90": Y - 3}), "'ipsos-lo-90' seems to be a quantile"),
        (read(FRAME.to_csv(index=False).replace("ipsos", "gallup")), "'gallup.1'.*repeated"),
        (
            pl.read_csv(FRAME.to_csv(index=False).replace("ipsos", "gallup").encode()),
            "'gallup_duplicated_0'.*repeated",
        ),
        (FRAME[["ipsos"]].set_axis(["a;b"], axis=1), "sep=';'"),
        (DATED[::-1], "newest first.*sort_index"),
        (FRAME.set_axis(DAYS.strftime("%Y-%m-%d")[::-1]), "newest first"),
        (FRAME.set_axis(DAYS.to_period("D")[::-1]), "newest first"),
        (FRAME.set_axis(pd.MultiIndex.from_product([["a"], DAYS[::-1]])), "newest first"),
    ],
)
def test_a_likely_mistake_is_warned_of_and_used_as_it_stands(table, message):
    with pytest.warns(UserWarning, match=message) as caught:
        found = SquintAggregator(guard=False).predict_then_fit(table, Y)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="ignore"):
        plain = SquintAggregator(guard=False).predict_then_fit(np.array(table, float), Y)
    np.testing.assert_array_equal(found, plain)


def test_one_row_shows_the_outcome_by_its_name():
    row = DATED.assign(y=Y)[:1]
    with pytest.warns(UserWarning, match="'y' equals the outcome"):
        SquintAggregator().partial_fit(row, Y[:1])
    row = row.rename(columns={"y": "load"})
    with pytest.warns(UserWarning, match="'load' equals the outcome"):
        SquintAggregator().partial_fit(row, row["load"])


def test_an_oracle_notices_outcomes_in_another_order():
    with pytest.warns(UserWarning, match="another order"):
        best_expert(DATED, TARGET[::-1])


@pytest.mark.parametrize("model", [SquintAggregator(), SquintRegressor([Ridge(), Ridge(9)])])
def test_outcomes_in_another_order(model):
    y = TARGET
    with pytest.warns(UserWarning, match=r"y has the index of X in another order.*y\.loc"):
        model.fit(DATED, y.sample(frac=1, random_state=0))
    with pytest.warns(UserWarning, match="sample_weight has the index"):
        model.fit(DATED, y, sample_weight=TARGET[::-1])
    with pytest.warns(UserWarning, match="newest first"):
        model.fit(DATED[::-1], y[::-1])


@pytest.mark.parametrize(
    ("table", "y"),
    [
        (DATED, TARGET.shift(1, "D")),
        (DATED, TARGET.reset_index(drop=True)),
        (FRAME.set_axis(DAYS[:30].append(DAYS[:30])), Y),
        (FRAME.set_axis(["ridge 0", "ridge 0.1", "index", "h", "a;b"], axis=1), Y),
        (FRAME.add_suffix("-q-90"), Y),
        (FRAME.set_axis(DAYS.strftime("%m/%d/%Y")), Y),
        (FRAME.assign(week=np.roll(Y, 7).round()), Y),
        (FRAME > 44, Y > 44),
        (FRAME.assign(zero=0), np.zeros(60)),
        (FRAME.assign(trend=np.arange(60)), np.arange(60) + 0.5),
    ],
)
def test_tables_that_are_right_get_no_warning(table, y):
    assert np.isfinite(combine(table, y)).all()


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("days", [DAYS.date, DAYS.astype(str)])
def test_a_frame_without_an_index_may_have_a_column_of_dates(convert, days):
    table = convert(FRAME.assign(day=days))
    np.testing.assert_array_equal(combine(table), combine(X))
    np.testing.assert_array_equal(dates_of(table), DAYS)
    with pytest.warns(UserWarning, match="column 'day' have the newest first"):
        combine(convert(FRAME.assign(day=days[::-1])))


@pytest.mark.parametrize("convert", [str, lambda day: dt.datetime.fromisoformat(str(day))])
def test_an_index_whose_offset_changes_keeps_its_local_dates(convert):
    index = pd.Index([*map(convert, DAYS.tz_localize("Europe/Paris")), None], dtype=object)
    found = dates_of(pd.DataFrame({"a": 1}, index))
    np.testing.assert_array_equal(found, np.append(DAYS, np.datetime64("NaT")))
