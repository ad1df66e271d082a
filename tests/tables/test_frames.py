"""Tables as users really have them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pools import AGENCIES, polls

from sqensemble import SquintAggregator

X, Y = (np.round(4 * part) for part in polls(60))
COLUMNS = dict(zip(AGENCIES, X.T, strict=True))
FRAME = pd.DataFrame(COLUMNS)


def combine(table, y=Y):
    return SquintAggregator().predict_then_fit(table, y)


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
        X.tolist(),
        X.astype("f4"),
        X.astype(int),
        X.astype(">f8"),
        np.asfortranarray(X),
        FRAME.astype("Int64"),
        FRAME.astype("double[pyarrow]"),
        FRAME.astype(object),
        FRAME.set_axis(range(5), axis=1),
        FRAME.set_axis(np.arange(60)[::-1] // 2),
        pl.DataFrame(COLUMNS).cast(pl.Decimal(10, 2)),
    ],
)
def test_every_container_gives_the_same(table):
    np.testing.assert_array_equal(combine(table), combine(X))


@pytest.mark.parametrize(
    "y", [Y.tolist(), pd.DataFrame({"y": Y}), pd.Series(Y, dtype="Int32"), pl.DataFrame({"y": Y})]
)
def test_every_kind_of_target_gives_the_same(y):
    np.testing.assert_array_equal(combine(X, y), combine(X))


@pytest.mark.parametrize("repeats", [1, 100])
def test_every_kind_of_gap_is_sleep(repeats):
    gappy, y = np.tile(np.where(X % 5 == 0, np.nan, X), (repeats, 1)), np.tile(Y, repeats)
    frame = pd.DataFrame(gappy, columns=AGENCIES)
    for table in [
        frame.astype("Int64"),
        frame.astype("Float32"),
        frame.astype("Int64").astype(object),
        pl.from_pandas(frame),
        pa.Table.from_pandas(frame.astype("Int64")),
        np.ma.masked_invalid(gappy),
        np.where(np.isnan(gappy), None, gappy).tolist(),
    ]:
        np.testing.assert_array_equal(combine(table, y), combine(gappy, y))


def test_a_row_without_an_outcome_is_predicted_and_not_learned_from():
    kept = np.arange(60) % 4 > 0
    found = combine(X, pd.Series(Y, dtype="Float64").where(kept))
    np.testing.assert_array_equal(found[kept], combine(X[kept], Y[kept]))
    assert np.isfinite(found).all()


def test_columns_are_matched_by_name():
    model = SquintAggregator().fit(FRAME, Y)
    reversed_polars = pl.DataFrame(COLUMNS).select(AGENCIES[::-1])
    np.testing.assert_array_equal(model.predict(reversed_polars), model.predict(FRAME))
    model.add_expert("new").remove_expert("ipsos")
    assert model.predict(FRAME.rename(columns={"ipsos": "new"})).shape == (60,)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.drop(columns="ipsos"), r"lacks the columns \['ipsos'\]"),
        (FRAME.assign(extra=1), r"unknown columns \['extra'\]"),
        (FRAME.assign(day=pd.Timestamp("2020")), "'day' holds dates"),
        (FRAME.assign(day=pd.Period("2020")), "'day' holds dates"),
        (FRAME.assign(day="2020-01-31"), "'day' holds text"),
        (FRAME.assign(ipsos="41,5"), "'ipsos' holds text.*decimal=','"),
        (pl.DataFrame(COLUMNS).with_columns(ipsos=pl.lit("41,5")), "'ipsos'.*decimal"),
        (FRAME.rename(columns={"ipsos": "gallup "}), "'gallup' appears 2 times"),
        (FRAME.rename(columns={"ipsos": "gallup"}), "gallup"),
        (pd.read_csv(io.StringIO(FRAME.to_csv())), "'Unnamed: 0' has no header"),
        (pd.read_csv(io.StringIO(FRAME.to_csv(sep=";", index=False))), "sep=';'"),
        (X[:, :4], "X has 4 features"),
    ],
)
def test_errors_name_the_column(table, message):
    with pytest.raises(ValueError, match=message):
        SquintAggregator().fit(FRAME, Y).partial_fit(table, Y)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_table_as_a_spreadsheet_saves_it(encoding):
    lines = FRAME.assign(y=Y).to_csv(sep=";", decimal=",", index=False).splitlines()
    lines[0] = "\ufeff" + lines[0].replace(";", " ; ")
    text = "".join(line + ";\r\n" for line in [*lines[:30], ";;;;;", *lines[30:], ";;;;;"])
    saved = pd.read_csv(io.BytesIO(text.encode()), sep=";", decimal=",", encoding=encoding)
    model = SquintAggregator()
    found = model.predict_then_fit(saved.drop(columns=" y"), saved[" y"])
    np.testing.assert_array_equal(found[~np.isnan(found)], combine(X))
    assert list(model.named_weights_) == AGENCIES
