"""Sharing, quantile curves, intervals and a row per model."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from panels import KEYS, KINDS, LEVELS, ours, table_of
from pools import MODELS, state
from sklearn.metrics import mean_pinball_loss
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import coverage, mse

from sqensemble import PanelAggregator
from sqensemble.panel import _history, _run

DAY = pd.Timestamp("2024-01-09")


@pytest.mark.parametrize("kind", KINDS)
def test_row_order_threads_and_library_change_nothing(kind, monkeypatch):
    df, one = table_of(kind, 7), PanelAggregator(**KINDS[kind])
    expected = ours(one.predict_then_fit(df))
    monkeypatch.setattr(_run, "_CELLS_WORTH_A_THREAD", 0)
    for convert in (pl.from_pandas, pa.Table.from_pandas):
        other = PanelAggregator(n_jobs=3, **KINDS[kind])
        found = other.predict_then_fit(convert(df[::-1].reset_index(drop=True)))
        np.testing.assert_array_equal(ours(found.to_pandas()), expected)
        np.testing.assert_array_equal(other.weights_["b"], one.weights_["b"])
    np.testing.assert_allclose(one.weights_[MODELS].sum(axis=1), 1)


@pytest.mark.parametrize("kind", list(KINDS)[1:])
def test_no_series_later_outcome_changes_a_forecast(kind):
    df = table_of(kind)
    altered = df.assign(y=df["y"].where(df["ds"] <= DAY, 12))
    first, second = (PanelAggregator(**KINDS[kind]).predict_then_fit(t) for t in (df, altered))
    np.testing.assert_array_equal(*(ours(t[t["cutoff"] <= DAY]) for t in (first, second)))
    assert not np.allclose(ours(first), ours(second), equal_nan=True)


def test_a_new_series_starts_from_what_the_others_learned():
    df = table_of("shared", 20).dropna()
    df = df.assign(a=df["y"] + 2, b=df["y"] + 0.01, c=df["y"] + 3)
    new = pd.DataFrame({"unique_id": ["new"], "ds": pd.Timestamp("2025"), "a": 2, "b": 0, "c": 3})
    model = PanelAggregator(share=True).fit(df)
    assert model.predict(new)["Squint"].item() < 0.5 < model.mean_weights_["b"].item()
    assert PanelAggregator().fit(df).predict(new)["Squint"].item() > 1.5
    with pytest.warns(UserWarning, match="As a backtest, the result is too good"):
        model.predict_then_fit(df.assign(unique_id="x" + df["unique_id"]))


def test_curves_never_cross_though_models_do_or_lack_levels():
    df = table_of("quantiles")
    df = df.assign(a=20 - df["a"], b=df["b"].where(df["q"] != 0.25), c=df["c"].fillna(10))
    found = PanelAggregator(quantile_col="q").predict_then_fit(df)
    assert (np.diff(ours(found).reshape(-1, len(LEVELS))) >= 0).all()


def test_a_row_per_model_gives_what_a_column_per_model_gives():
    hub = table_of("hub").assign(target="cases", team=lambda df: df["model"] + " team")
    hub = hub[(hub["model"] != "c") | (hub["cutoff"] > DAY)]
    wide = hub.pivot(index=[*KEYS, "q", "y"], columns="model", values="value").reset_index()
    found = PanelAggregator(**KINDS["hub"]).predict_then_fit(hub.astype({"q": str}))
    expected = PanelAggregator(quantile_col="q").predict_then_fit(wide)
    np.testing.assert_array_equal(ours(found), ours(expected))
    assert list(found) == list(hub.drop(columns="team")) and set(found["model"]) == {"Squint"}


def test_a_hubs_model_joins_when_it_first_appears():
    hub, model = table_of("hub", step=4), PanelAggregator(**KINDS["hub"])
    model.fit(hub[(hub["model"] != "a") & (hub["ds"] < DAY)])
    assert list(model.mean_weights_) == ["b", "c"]
    model.issue(hub[hub["cutoff"] > DAY].drop(columns="y"))
    assert list(model.mean_weights_) == MODELS
    with pytest.warns(UserWarning, match="'A' and 'a' differ only by letter case"):
        model.predict(hub[hub["cutoff"] > DAY].replace("a", "A"))


def test_the_summary_scores_curves_as_the_hubs_do():
    df, model = table_of("quantiles").dropna(), PanelAggregator(quantile_col="q")
    df = model.predict_then_fit(df).assign(median=df[MODELS].median(axis=1))
    scores = model.summary().set_index("expert")
    for row, column in {"a": "a", "(ensemble)": "Squint", "(plain median)": "median"}.items():
        curves = df.pivot(index=[*KEYS, "y"], columns="q", values=column)
        y = curves.index.get_level_values("y").to_numpy()
        total = np.abs(y - curves[0.5]) / 2  # equation 1 of Bracher and others (2021)
        for alpha, low, high in [
            (0.2, curves[0.1], curves[0.9]),
            (0.5, curves[0.25], curves[0.75]),
        ]:
            outside = np.maximum(low - y, 0) + np.maximum(y - high, 0)
            total += alpha / 2 * (high - low + 2 / alpha * outside)
        pinball = np.mean([mean_pinball_loss(y, curves[q], alpha=q) for q in LEVELS])
        covered = (low <= y) & (y <= high)
        expected = [total.mean() / 2.5, pinball, covered.mean(), (high - low).mean()]
        found = scores.loc[row, ["wis", "mean_loss", "coverage_50", "width_50"]]
        assert found.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("with_intervals", [True, False])
def test_utilsforecast_takes_the_intervals_as_they_are(with_intervals):
    df = table_of("intervals", 8).dropna()
    df, model = df if with_intervals else df[[*KEYS, "y", *MODELS]], PanelAggregator(level=[80, 50])
    found = model.predict_then_fit(df)
    added = ["Squint", "Squint-lo-80", "Squint-lo-50", "Squint-hi-50", "Squint-hi-80"]
    assert list(found) == [*df, *added]
    assert (np.diff(found[[*added[1:3], "Squint", *added[3:]]]) >= 0).all()
    alone = PanelAggregator().predict_then_fit(df)
    np.testing.assert_array_equal(found["Squint"], alone["Squint"])
    table = found.drop(columns="cutoff")
    theirs = evaluate(table, [mse, coverage], models=["Squint"], level=[80])
    theirs = theirs.pivot(index="unique_id", columns="metric", values="Squint")
    own = model.summary(per_series=True).query("expert == '(ensemble)'")
    np.testing.assert_allclose(own[["coverage_80", "mean_loss"]], theirs)


@pytest.mark.parametrize(("share", "freq", "n_more"), [(False, "D", 0), (True, "MS", 11)])
def test_the_summary_by_horizon_has_the_plain_mean_and_median(share, freq, n_more):
    df = table_of("alone").dropna(subset=MODELS, how="all")
    df, horizon = df[df["unique_id"] != "s0"], (df["ds"] - df["cutoff"]).dt.days
    times = pd.date_range("2020", periods=40, freq=freq)
    df = df.assign(ds=times[df["ds"].dt.day], cutoff=times[df["cutoff"].dt.day])
    df = df.assign(**{f"more {k}": df["a"] + np.sin(k) for k in range(n_more)})
    model, forecasts = PanelAggregator(share=share), df.drop(columns=[*KEYS, "y"])
    df["(ensemble)"] = model.predict_then_fit(df)["Squint"]
    df["(plain average)"], df["(plain median)"] = forecasts.mean(axis=1), forecasts.median(axis=1)
    errors = df.drop(columns=[*KEYS, "y"]).sub(df["y"], axis=0)
    found = model.summary(per_horizon=True).set_index(["horizon", "expert"])["mean_loss"]
    expected = (errors**2).groupby(horizon).mean().stack()
    assert found.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.parametrize(
    ("kind", "options", "spoil", "message"),
    [
        ("quantiles", {}, {"q": lambda df: 100 * df["q"]}, "divide percentages by 100"),
        ("quantiles", {}, {"q": lambda df: df["q"].replace(0.9, 1.5)}, "levels from 0 to 1"),
        ("quantiles", {}, {"q": lambda df: df["q"].replace(0.9, 0.75)}, "repeated level"),
        ("quantiles", {}, {"q": lambda df: df["q"].replace(0.9, 0.99)}, "0.99.*never tracked"),
        ("quantiles", {}, {"q": lambda df: df["q"].replace(0.9, np.nan)}, "'q' is empty"),
        ("quantiles", {}, {"y": lambda df: df["q"]}, "different outcomes"),
        ("quantiles", {"level": [80]}, {}, "use quantile_col= alone"),
        ("intervals", {"level": [0.8]}, {}, r"such as \[80, 95\]"),
        ("intervals", {"level": [80, 80]}, {}, "repeated"),
        ("intervals", {"level": [95]}, {}, "never tracked"),
        ("hub", {"value_col": None}, {}, "both model_col"),
        ("hub", {}, {"model": "a"}, "duplicate for one model"),
    ],
)
def test_bad_levels_are_refused_and_change_nothing(kind, options, spoil, message):
    df = table_of(kind, 2, step=4)
    model = PanelAggregator(**KINDS[kind]).fit(df[df["ds"] < DAY]).set_params(**options)
    before = state(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(df[df["cutoff"] > DAY].assign(**spoil))
    assert state(model) == before


def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(_history, "N_SERIES", 3)
    monkeypatch.setattr(_history, "N_WATCHED", 2)
    model, sizes = PanelAggregator(), []
    for start in range(0, 4000, 500):
        times = np.tile(np.arange(start, start + 500), 5)
        df = pd.DataFrame({"unique_id": np.arange(5).repeat(500), "ds": times, "a": 0, "b": 1})
        history = model.partial_fit(df.assign(y=np.sin(times)))._engine.history
        sizes.append((len(history.rounds), len(history.snapshots)))
    assert max(sizes)[0] == 3 * 400 and max(n for _, n in sizes) <= 2 * 101
    past = model._past()
    assert past.rounds(2)["times"].tolist() == list(range(3600, 4000))
    np.testing.assert_allclose(past.weights_over_time()[1][-1], model.weights_.iloc[0, 1:])


def test_a_removed_model_that_still_has_rows_joins_again_with_a_warning():
    df = pd.DataFrame({"unique_id": 0, "ds": range(6), "y": 1.0, "a": 0.0, "b": 3.0})
    df = df.melt(["unique_id", "ds", "y"], var_name="model")
    model = PanelAggregator(model_col="model", value_col="value").fit(df[df["ds"] < 3])
    model = pickle.loads(pickle.dumps(model.remove_expert("b")))
    with pytest.warns(UserWarning, match=r"removed models \['b'\]"):
        model.partial_fit(df[df["ds"] == 3])
    with warnings.catch_warnings(action="error"):
        assert model.partial_fit(df[df["ds"] == 4]).weights_["b"].item() > 0


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("freq", ["B", "D"])
@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-05"])
def test_horizons_count_weekdays_where_a_series_skips_weekends(start, freq, zone):
    days = pd.date_range(start, periods=23, freq=freq, tz=zone)
    rows = [(0, days[t], days[t + h], 0.0, -h, 2.5 * h) for t in range(20) for h in (1, 2, 3)]
    df = pd.DataFrame(rows, columns=["unique_id", "cutoff", "ds", "y", "a", "b"])
    scores = PanelAggregator().fit(df).summary(per_horizon=True).query("expert == 'a'")
    assert dict(zip(scores["horizon"], scores["mean_loss"], strict=True)) == {1: 1, 2: 4, 3: 9}


@pytest.mark.parametrize("share", [False, True])
@pytest.mark.parametrize("best", [0.1, 1, 2])
def test_a_poor_newcomer_does_not_inherit_a_removed_champions_place(best, share):
    rng = np.random.default_rng(0)
    y, noise = 100 + rng.normal(size=1000).cumsum(), rng.normal(size=(1000, 4)) * [best, 2, 3, 8]
    df = pd.DataFrame(y[:, None] + noise, columns=list("abcd"))
    df = df.assign(unique_id=0, ds=range(1000), y=y)
    model = PanelAggregator(share=share)
    model.predict_then_fit(df[:500].drop(columns="d"))
    found = model.remove_expert("a").add_expert("d").predict(df[500:].drop(columns="a"))
    assert ((found["Squint"] - y[500:]) ** 2).mean() < 64 / 4  # its own loss is 64
    assert model.weights_["d"].item() < 0.6


def test_the_interval_of_a_series_that_is_always_hit_shrinks():
    df = pd.DataFrame({"unique_id": 0, "ds": range(200), "y": 5.0, "a": 5.0, "b": 5.0})
    found = PanelAggregator(level=[95]).predict_then_fit(df)
    widths = (found["Squint-hi-95"] - found["Squint-lo-95"]).to_numpy()
    assert 0 < widths[-1] < widths[0] / 100


def test_the_levels_zero_and_one_get_the_median_of_the_models():
    levels, times = np.tile([0.0, 0.5, 1.0], 20), np.repeat(np.arange(20), 3)
    df = pd.DataFrame({"unique_id": "only", "ds": times, "q": levels, "y": 50.0 + times % 3})
    df = df.assign(a=10 + 80 * levels, b=20 + 60 * levels, c=5 + 94 * levels)
    found = PanelAggregator(quantile_col="q").predict_then_fit(df)["Squint"].to_numpy()
    assert found[0::3] == pytest.approx(10) and found[2::3] == pytest.approx(90)
