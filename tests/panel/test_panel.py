"""PanelAggregator against a SquintAggregator for each series."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import MODELS, long_table, mse, polls, state

from sqensemble import ExpertFailureWarning, PanelAggregator, SquintAggregator
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, Squint

OPTIONS = [
    {},
    {"rule": Squint(memory=9), "loss": "pinball", "quantile": 0.8, "prior": [1, 2, 3]},
    {"rule": ComponentIProd(Subsets(2)), "play": "sample", "random_state": 0},
    {"loss": lambda y, p: abs(y - p) ** 1.5},
]


def separately(df, batch_size=1, **options):
    predictions, models = pd.Series(np.nan, df.index), {}
    for key, rows in df.sort_values("ds").groupby("unique_id"):
        models[key] = model = SquintAggregator(**options)
        predictions[rows.index] = model.predict_then_fit(
            rows[MODELS], rows["y"], batch_size, rows.get("w")
        )
    return predictions, models


def by_cutoff(df, **options):
    """At each cutoff, learn the outcomes up to it and then predict."""
    predictions = pd.Series(np.nan, df.index)
    for _, rows in df.sort_values(["ds", "cutoff"]).groupby("unique_id"):
        model = SquintAggregator(**options).partial_fit(rows[MODELS][:1], [np.nan])
        learned = rows["cutoff"].min()
        for cutoff, window in rows.groupby("cutoff"):
            known = rows[(rows["ds"] > learned) & (rows["ds"] <= cutoff)]
            if len(known):
                model.partial_fit(known[MODELS], known["y"])
            predictions[window.index], learned = model.predict(window[MODELS]), cutoff
    return predictions


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("options", OPTIONS)
def test_each_series_gets_what_its_own_aggregator_gives(options, batch_size):
    df = long_table(7)
    df["w"] = np.arange(len(df)) % 4
    model = PanelAggregator(weight_col="w", n_jobs=2, **options)
    found, (expected, models) = (
        model.predict_then_fit(df, batch_size),
        separately(df, batch_size, **options),
    )
    pd.testing.assert_frame_equal(found, df.assign(Squint=expected), check_exact=True)
    np.testing.assert_array_equal(model.weights_[MODELS], [m.weights_ for m in models.values()])
    assert model.weights_["unique_id"].tolist() == list(models)
    own = model.summary(per_series=True).set_index(["unique_id", "expert"]).loc["s3"]
    pd.testing.assert_frame_equal(own, models["s3"].summary().to_frame())


@given(st.integers(0, 99), st.integers(1, 5), st.integers(1, 6), st.sampled_from(OPTIONS))
def test_a_forecast_uses_only_the_outcomes_up_to_its_cutoff(seed, horizon, step, options):
    df = long_table(2, seed, horizon, step)
    if horizon > step:  # the blend is then scored on what it issued, which a loop cannot imitate
        options = {"rule": Squint()} | options
    model = PanelAggregator(**options)
    found = model.predict_then_fit(df)
    np.testing.assert_array_equal(found["Squint"], by_cutoff(df, **options))
    if "loss" not in options:
        issued = ((found["Squint"] - found["y"]) ** 2).mean()
        assert model.summary()["mean_loss"].iloc[-3] == pytest.approx(issued)


def test_later_outcomes_change_no_forecast_of_overlapping_windows():
    df, day = long_table(3, horizon=5, step=1), pd.Timestamp("2024-01-08")
    altered = df.assign(y=df["y"].where(df["ds"] <= day, -df["y"]))
    first, second = (PanelAggregator().predict_then_fit(t)["Squint"] for t in (df, altered))
    early = df["cutoff"] <= day
    np.testing.assert_array_equal(first[early], second[early])
    assert not np.allclose(first[~early], second[~early], equal_nan=True)


def test_overlapping_windows_do_not_reward_a_memory_too_short_for_them():
    series = polls()[0][:, 0]
    cutoff, ds = np.array([(c, c + h) for c in range(400, 700) for h in range(1, 7)]).T
    df = pd.DataFrame({"unique_id": 0, "cutoff": cutoff, "ds": ds, "y": series[ds]})
    df[MODELS] = np.column_stack([series[cutoff], series[ds - 24], np.full(len(df), 40)])
    found = PanelAggregator().predict_then_fit(df)["Squint"]
    assert mse(found, df["y"]) < 1.05 * min(mse(df[model], df["y"]) for model in MODELS)
    custom = PanelAggregator(loss=(lambda y, p: (p - y) ** 2, lambda y, p: 2 * (p - y)))
    np.testing.assert_allclose(custom.predict_then_fit(df[:120])["Squint"], found[:120], atol=1e-9)


def test_windows_that_do_not_overlap_are_batches():
    df = long_table(3, horizon=4, step=4)
    found = PanelAggregator().predict_then_fit(df)["Squint"]
    np.testing.assert_array_equal(found, separately(df, 4)[0])


@pytest.mark.parametrize("options", OPTIONS[:3])
def test_it_goes_on_after_a_pickle_with_new_series(options):
    df = long_table(6)
    early = (df["ds"] < "2024-01-09") & (df["unique_id"] != "s2")
    model = pickle.loads(pickle.dumps(PanelAggregator(**options).fit(df[early])))
    found = model.predict_then_fit(df[~early].iloc[:, ::-1])["Squint"]
    np.testing.assert_array_equal(found, separately(df, **options)[0][~early])


def test_partial_fit_is_one_batch_and_predict_learns_nothing():
    df = long_table(3)
    model, (_, models) = PanelAggregator().partial_fit(df), separately(df, 1000)
    future = pd.DataFrame({"unique_id": ["new", "s1"], "ds": pd.Timestamp("2030")})
    future[MODELS], before = [[9.0, 10, 14]] * 2, state(model)
    # For a new series, 14 has a closeness of 1/4. The weighted mean and the median are both 10.
    expected = [(9 + 10 + 14 / 4) / (2 + 1 / 4), models["s1"].predict(future[MODELS])[1]]
    np.testing.assert_allclose(model.predict(future)["Squint"], expected, rtol=1e-15)
    assert state(model) == before


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda df: pa.Table.from_pandas(df.astype({"unique_id": "category"})),
        lambda df: df.assign(unique_id=df["unique_id"].str[1:].astype("Int64")),
        lambda df: df.astype({"unique_id": object}),
        lambda df: df.assign(unique_id=df["unique_id"].str[1:].astype(int) + 10**17),
        lambda df: pl.from_pandas(df).cast(
            {"ds": pl.Date, "cutoff": pl.Date, "unique_id": pl.Categorical}
        ),
        lambda df: df.astype({"unique_id": "category", "a": "Float64"}).set_axis([0] * len(df)),
        lambda df: df.assign(**{c: df[c].dt.tz_localize("Asia/Tokyo") for c in ("ds", "cutoff")}),
        lambda df: df.assign(**{c: df[c].dt.day_of_year for c in ("ds", "cutoff")}),
        lambda df: df.assign(**{"a-lo-90": 0.0, "a-hi-97.5": 99.0, "Squint": 1.0}),
        lambda df: df.rename(columns={"unique_id": "\ufeffunique_id", "y": " y ", "b": "b "}),
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_frames_as_they_come(convert):
    df = long_table(4, horizon=3, step=3).reset_index(drop=True)
    given, model = convert(df), PanelAggregator()
    found = model.predict_then_fit(given)
    assert type(found) is type(given) is type(model.weights_) is type(model.summary(True))
    np.testing.assert_array_equal(np.array(found["Squint"], float), by_cutoff(df))
    assert np.sum([model.mean_weights_[name] for name in MODELS]) == pytest.approx(1)


LATER = pd.Timedelta(days=99)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda df: pd.concat([df, df[:1]]), r"series 's\d' at 2024-0.* is a duplicate"),
        (lambda df: df.assign(ds=df["ds"] - LATER), "not later than.*up to 2024-01"),
        (lambda df: df.assign(cutoff=df["ds"]), "must lie after its cutoff"),
        (lambda df: df.assign(cutoff=1), "'cutoff' holds numbers"),
        (
            lambda df: df.assign(ds=df["ds"].dt.strftime("%d/%m/%Y")),
            "'ds' must hold dates.*dayfirst",
        ),
        (lambda df: df.assign(ds=np.arange(len(df))), "'ds' held dates, and now holds numbers"),
        (lambda df: df.assign(ds=df["ds"].shift()), "'ds' is empty"),
        (lambda df: df.assign(unique_id=df["unique_id"].shift()), "'unique_id' is empty"),
        (lambda df: df.assign(unique_id=np.arange(len(df))), "ids were like 's"),
        (lambda df: df.assign(unique_id=df["unique_id"] + " "), "differ only by spaces"),
        (lambda df: df.set_index("unique_id").rename_axis(None), "reset_index"),
        (lambda df: df.drop(columns="b"), r"lacks the columns \['b'\]"),
        (lambda df: df.assign(store="north"), "'store' holds text.*models="),
        (lambda df: df.assign(y=0), "outcome 0 in the row of series 's"),
        (lambda df: df.assign(a=np.inf, b=np.inf, c=np.inf), "Every expert failed"),
        (lambda df: df[:0], "no rows"),
    ],
)
def test_a_refused_frame_changes_nothing(spoil, message):
    df = long_table(3)
    model = PanelAggregator(loss="percentage", n_jobs=2).fit(df)
    before = state(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(spoil(df.assign(ds=df["ds"] + LATER)))
    assert state(model) == before


def test_overlapping_windows_can_be_learned_day_by_day():
    df = long_table(2, horizon=3, step=1)
    model, whole = PanelAggregator(rule=Squint()), PanelAggregator(rule=Squint()).fit(df)
    for _, rows in df.groupby("ds"):
        model.partial_fit(rows)
    pd.testing.assert_frame_equal(model.weights_, whole.weights_)
    with pytest.raises(ValueError, match="only outcomes up to its cutoff"):
        model.predict(df)


def test_weights_join_a_polars_frame_of_categories():
    df = pl.from_pandas(long_table(3)).cast({"unique_id": pl.Categorical})
    assert len(df.join(PanelAggregator().fit(df).weights_, on="unique_id")) == len(df)


def test_quantiles_point_to_the_interval_columns():
    df = long_table(2).rename(columns={"a": "a-hi-80", "b": "b-hi-80"})
    options = {"loss": "pinball", "quantile": 0.9}
    with pytest.warns(UserWarning, match="models="):
        PanelAggregator(**options).fit(df)
    model = PanelAggregator(models=["a-hi-80", "b-hi-80"], **options).fit(df)
    assert list(model.weights_) == ["unique_id", "a-hi-80", "b-hi-80"]


def test_a_failing_model_is_reported_once_for_all_series():
    df = long_table(5).dropna().assign(b=np.inf)
    with pytest.warns(ExpertFailureWarning, match="'b'") as caught:
        model = PanelAggregator().fit(df)
    assert len(caught) == 1 and model.failures_ == {"a": 0, "b": len(df), "c": 0}
    with pytest.raises(ValueError, match="'b'"):
        PanelAggregator(on_error="raise").fit(df)


def test_many_chunks_and_threads_change_nothing():
    df = long_table(2500).assign(unused="text")
    one, two = (PanelAggregator(models=MODELS, n_jobs=n).predict_then_fit(df) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    some = df["unique_id"].isin(["s0", "s1234", "s2499"])
    np.testing.assert_array_equal(two["Squint"][some], separately(df[some])[0])
