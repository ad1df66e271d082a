"""Long tables as people have them: each gives the clean result, or names its fault."""

import datetime as dt
import io
import pickle
import unicodedata
from zoneinfo import ZoneInfo

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pools import MODELS, long_table, state

from sqensemble import PanelAggregator

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DF = long_table(4, horizon=3, step=3).reset_index(drop=True)
DF[["y", *MODELS]] = DF[["y", *MODELS]].round(3)  # so that a CSV holds them exactly
EARLY = DF["ds"] < "2024-01-09"
TWO = DF.drop(columns="unique_id").assign(
    store=DF["unique_id"].isin(["s0", "s1"]).map({True: "north", False: "south"}),
    item=DF["unique_id"].str[1].astype(int) % 2,
)


def combine(df, **options):
    return np.array(PanelAggregator(**options).predict_then_fit(df)["Squint"], float)


@pytest.fixture(scope="module")
def clean():
    return combine(DF)


def retimed(change, df=DF):
    return df.assign(ds=change(df["ds"]), cutoff=change(df["cutoff"]))


def arrow(df=DF, **types):
    table = pa.Table.from_pandas(df)
    return pa.table({n: table[n].cast(types.get(n, table[n].type)) for n in table.column_names})


def nanoseconds(times):
    return 1_700_000_000 * 10**9 + 100 * times.dt.day.astype("int64")


def zoned(zone):
    return retimed(lambda t: t.dt.tz_localize(zone))


def with_offsets(times):
    """The same instants, written in two zones by turns."""
    zones = [dt.timezone(dt.timedelta(hours=hours)) for hours in (-3.5, 2)]
    cells = [t.to_pydatetime() for t in times.dt.tz_localize("UTC")]
    return pd.Series([t.astimezone(zones[i % 2]) for i, t in enumerate(cells)], dtype=object)


TEXT = retimed(lambda t: t.astype(str))
PERIODS = retimed(lambda t: (pd.Period("2020-01") + t.dt.day).astype("period[M]"))
VIEWS = arrow(TEXT, unique_id=pa.string_view(), ds=pa.string_view())
SAME = {
    "ISO text": TEXT,
    "ISO text in polars": pl.from_pandas(TEXT),
    "ISO categories": TEXT.astype({"ds": "category"}),
    "slashes and spaces": retimed(lambda t: t.dt.strftime(" %Y/%m/%d %H:%M ")),
    "months as text": retimed(lambda t: t.astype(str), PERIODS),
    "quarters as text": retimed(lambda t: (pd.Period("2020Q1") + t.dt.day).astype(str)),
    "weeks as text": retimed(lambda t: (pd.Period("2020-12-01", "W") + t.dt.day).astype(str)),
    "ISO weeks": retimed(lambda t: t.dt.strftime("2024-W%d")),
    "a separator at each line's end": pl.read_csv(
        DF.to_csv(index=False, lineterminator=",\n").encode()
    ),
    "dates": retimed(lambda t: t.dt.date),
    "periods": PERIODS,
    "periods as objects": PERIODS.astype({"ds": object}),
    "periods in Arrow": arrow(PERIODS),
    "date64": arrow(ds=pa.date64()),
    "date64 in pandas": DF.astype({"ds": "date64[pyarrow]"}),
    "string_view": VIEWS,
    "string_view in pandas": VIEWS.to_pandas(types_mapper=pd.ArrowDtype),
    "ZoneInfo": zoned(ZoneInfo("Asia/Kolkata")),
    "dateutil": zoned(dateutil.tz.gettz("Europe/Paris")),
    "dateutil's offset": zoned(dateutil.tz.tzoffset(None, 3600)),
    "an offset": zoned(dt.timezone(dt.timedelta(hours=-5))),
    "an offset in Arrow": arrow(zoned("+01:00")),
    "a zone in ArrowDtype": zoned("Asia/Tokyo").convert_dtypes(dtype_backend="pyarrow"),
    "a zone in polars": pl.from_pandas(zoned("Asia/Tokyo")),
    "two offsets": retimed(with_offsets),
    "two offsets as text": retimed(lambda t: with_offsets(t).map(str)),
    "100 ns": retimed(lambda t: pd.to_datetime(nanoseconds(t))),
    "100 ns as text": retimed(lambda t: pd.to_datetime(nanoseconds(t)).astype(str)),
    "100 ns as integers": retimed(nanoseconds),
    "the year 1024": retimed(lambda t: t.to_numpy() - np.timedelta64(365_243, "D")),
    "numbers as objects": retimed(lambda t: t.dt.day.astype(object)),
    "a MultiIndex": DF.set_index(["unique_id", "ds", "cutoff"]),
    "an index of times": DF.set_index("ds"),
    "an index that is a column too": DF.set_index("ds", drop=False),
    "other letter case": DF.rename(
        columns={"cutoff": "Cutoff", "unique_id": "Unique ID", "y": "Y"}
    ),
    "Enum": pl.from_pandas(DF).cast({"unique_id": pl.Enum(["s9", "s3", "s2", "s1", "s0"])}),
}


@pytest.mark.parametrize("kind", SAME)
def test_it_gives_the_clean_result(kind, clean):
    np.testing.assert_array_equal(combine(SAME[kind]), clean)


def test_the_index_comes_back():
    given = SAME["a MultiIndex"]
    found = PanelAggregator().predict_then_fit(given)
    pd.testing.assert_frame_equal(found.drop(columns="Squint"), given)


def test_the_type_of_the_dates_may_change_between_calls():
    found, expected = (
        PanelAggregator().fit(first[EARLY]).partial_fit(DF[~EARLY]) for first in (TEXT, DF)
    )
    pd.testing.assert_frame_equal(found.weights_, expected.weights_)


@pytest.mark.parametrize(
    "read",
    [
        lambda text: pd.read_csv(io.StringIO(text)),
        lambda text: pd.read_csv(io.StringIO(text), index_col=[0, 1], parse_dates=["ds"]),
        lambda text: pl.read_csv(text.encode()),
        lambda text: pl.read_csv(text.encode(), try_parse_dates=True).to_arrow(),
    ],
)
def test_empty_rows_keep_their_places(read, clean):
    header, *lines = DF.to_csv(index=False).splitlines()
    text = "\n".join([header, ",,,,,,", *lines[:9], ",,,,,,", *lines[9:], ",,,,,,"])
    expected = np.insert(clean, [0, 9, len(clean)], np.nan)
    np.testing.assert_array_equal(combine(read(text)), expected)
    with pytest.raises(ValueError, match="'ds' is empty or infinite in row 12"):
        combine(read(text.replace(lines[10], "s1,,,1,1,1,1")))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas, arrow, lambda df: df.set_index(["item", "store"])]
)
def test_ids_of_several_columns(convert, clean):
    model = PanelAggregator(["store", "item"])
    np.testing.assert_array_equal(np.array(model.predict_then_fit(convert(TWO))["Squint"]), clean)
    weights = pickle.loads(pickle.dumps(model)).weights_
    assert np.array(weights["store"]).tolist() == ["north", "north", "south", "south"]
    assert np.array(weights["item"]).tolist() == [0, 1, 0, 1]
    np.testing.assert_array_equal(weights["a"], PanelAggregator().fit(DF).weights_["a"])


def test_dask_takes_several_ids_and_empty_rows(clean):
    import dask.dataframe as dd

    df = dd.from_pandas(retimed(lambda t: t.astype(str), TWO).reindex(range(-2, len(DF))), 3)
    found = PanelAggregator(["store", "item"]).predict_then_fit(df).compute()
    np.testing.assert_array_equal(found["Squint"], [np.nan, np.nan, *clean])


def test_weights_keep_the_type_of_the_ids():
    enum = SAME["Enum"]
    model = PanelAggregator().fit(enum)
    assert model.weights_.schema["unique_id"] == enum.schema["unique_id"]
    assert len(enum.join(model.summary(per_series=True), on="unique_id")) > len(enum)
    small = arrow(DF.assign(unique_id=DF["unique_id"].str[1].astype("int16")))
    assert PanelAggregator().fit(small).weights_["unique_id"].type == pa.int16()


@pytest.mark.parametrize(
    ("df", "message"),
    [
        (DF.assign(ds="01/02/2023"), "'01/02/2023'.*dayfirst"),
        (DF.assign(ds="2023-02-30"), "'ds' holds a date that does not exist"),
        (TEXT.assign(ds=TEXT["ds"].where(EARLY, "2024-02-01T00:00Z")), "with a zone.*without"),
        (DF.assign(ds=1e19), "larger unit"),
        (DF.melt(["unique_id", "ds", "cutoff", "y"], var_name="model"), "model_col='model'"),
        (pl.read_csv(DF.to_csv().encode()), "'' has no header.*saved index"),
        (pl.read_csv(DF.to_csv(index=False, lineterminator="\r").encode()), "eol_char"),
        (pl.read_csv(("Keys,,,Values,,,\n" + DF.to_csv(index=False)).encode()), "skip_rows"),
        (DF.assign(y="#DIV/0!"), "Column 'y' holds text.*na_values"),
        (DF.rename(columns={"cutoff": "made"}), "'made' holds dates.*cutoff_col=.*leak"),
        (TEXT.rename(columns={"cutoff": "made"}), "'made' holds text.*cutoff_col="),
        (DF.rename(columns={"ds": "Ds", "a": "DS"}), r"\['Ds', 'DS'\] could each be 'ds'"),
        (pd.read_csv(io.StringIO(DF.to_csv(sep=";", index=False))), "sep=';'"),
        (pd.read_csv(io.StringIO("Forecasts,,,,,,\n" + DF.to_csv(index=False))), "skiprows"),
        (pd.read_csv(io.StringIO(DF.to_csv(na_rep="-", index=False))), "such as '-'.*na_values"),
    ],
)
def test_a_fault_is_named(df, message):
    with pytest.raises(ValueError, match=message):
        combine(df)


AHEAD = (DF["ds"] - DF["cutoff"]).dt.days
NUMBERED = retimed(lambda t: t.dt.day)


@pytest.mark.parametrize(
    ("df", "cause"),
    [
        (DF.sort_values("y").reset_index(), "'index' seems to count"),
        (DF.assign(h=AHEAD), "'h' seems to be the horizon"),
        (DF.assign(year=2024), "'year' seems to count"),
        (DF.assign(quantile=0.5), "'quantile' seems to be for quantile_col="),
        (DF.assign(weight=1.5), "'weight' seems to be for weight_col="),
        (DF.assign(Vorlauf=AHEAD), "'Vorlauf' seems to be the horizon"),
        (DF.assign(**{"a-q-90": DF["a"] + 1}), "'a-q-90' seems to be a quantile"),
        (DF.assign(**{"a_ql0.9": DF["a"] + 1}), "'a_ql0.9' seems to be a quantile"),
        (DF.assign(**{"a.1": DF["a"]}), "'a.1' seems to be a repeated header"),
        (DF.assign(**{"y.1": DF["y"]}), "'y.1' equals the outcome"),
        (pl.from_pandas(DF.assign(promo=EARLY)), "'promo' holds True and False"),
        (NUMBERED.rename(columns={"cutoff": "made"}), "'made' seems to be the cutoff"),
    ],
)
def test_a_column_that_is_no_forecast_is_warned_of(df, cause):
    with pytest.warns(UserWarning, match=rf"{cause}.*models=\['a', 'b', 'c'\]"):
        assert PanelAggregator(guard=False).fit(df).weights_.shape == (4, 5)
    assert PanelAggregator(models=MODELS).fit(df).weights_.shape == (4, 4)


def test_a_model_is_not_taken_for_a_role_in_other_letter_case():
    df = DF.rename(columns={"a": "Y"})
    model = PanelAggregator().fit(df[EARLY])
    later = df[~EARLY].drop(columns=["y", "cutoff"])
    assert "Y" in model.weights_ and "Squint" in model.predict(later)


@pytest.mark.parametrize("form", ["%m.%Y", "%m.%y", "%m%Y", "%d%m%Y"])
def test_dates_that_were_read_as_numbers(form):
    df = DF.drop(columns="cutoff").assign(ds=PERIODS["ds"].dt.strftime(form).astype(float))
    with pytest.warns(UserWarning, match=f"'ds' holds numbers.*format='{form}'"):
        combine(df)


@pytest.mark.parametrize(
    "times",
    [1.2 + DF["ds"].dt.day, 12_000 + DF["ds"].dt.day, DF["ds"].dt.strftime("%Y%m%d").astype(int)],
)
def test_other_numbers_are_times_as_they_stand(times):
    np.testing.assert_array_equal(
        combine(DF.drop(columns="cutoff").assign(ds=times), models=MODELS),
        combine(DF.drop(columns="cutoff")),
    )


def renamed(name, rows):
    return DF[rows].replace({"s0": name})


@pytest.mark.parametrize(("first", "then"), [("A ", "A"), ("A", "\xa0A"), ("A ", " A")])
def test_ids_that_differ_by_spaces_are_refused(first, then):
    model = PanelAggregator().fit(renamed(first, EARLY))
    before = state(model)
    with pytest.raises(ValueError, match="differ only by spaces"):
        model.partial_fit(renamed(then, ~EARLY))
    assert state(model) == before


@pytest.mark.parametrize(
    "then", ["ZÜRICH", unicodedata.normalize("NFD", "Zürich"), "Zürich\u200b", "ZÃ¼rich"]
)
def test_ids_that_look_alike_are_warned_of(then):
    model = PanelAggregator().fit(renamed("Zürich", EARLY))
    with pytest.warns(UserWarning, match="letter case, Unicode form"):
        assert len(model.partial_fit(renamed(then, ~EARLY)).weights_) == 5
    with pytest.warns(UserWarning, match="letter case, Unicode form"):
        PanelAggregator(["store", "item"]).fit(TWO.replace({"north": "Zürich", "south": then}))
