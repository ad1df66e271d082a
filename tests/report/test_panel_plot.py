"""What a panel's figure holds."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from pictures import assert_legible, entries
from pools import MODELS, long_table

from sqensemble import PanelAggregator
from sqensemble.report import WeightsDisplay

pyplot.switch_backend("Agg")
pytestmark = pytest.mark.filterwarnings("error", "ignore::sqensemble.ExpertFailureWarning")

DF = long_table(4, horizon=3, step=1).reset_index(drop=True).fillna({"y": 10})
STEPS = long_table(4).reset_index(drop=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def parts(figure):
    return {ax.get_label(): ax for ax in figure.axes}


@pytest.fixture(scope="module")
def backtest():
    model = PanelAggregator(level=[80])
    out = model.predict_then_fit(pl.from_pandas(DF)).to_pandas()
    return model, out.assign(h=(out["ds"] - out["cutoff"]).dt.days), parts(model.plot("s2"))


def test_the_fan_shows_what_was_issued(backtest):
    _, out, axes = backtest
    own = out[out["unique_id"] == "s2"].set_index(["cutoff", "ds"]).sort_index()
    *windows, outcomes = axes["fan"].lines
    for line, band in zip(windows, axes["fan"].collections, strict=True):
        times = line.get_xdata()
        issued = own.loc[times[0] - pd.Timedelta(days=1)]
        np.testing.assert_array_equal(times, issued.index)
        np.testing.assert_allclose(line.get_ydata(), issued["Squint"])
        ends = issued[["Squint-lo-80", "Squint-hi-80"]].dropna().to_numpy()
        assert set(ends.flat) == {y for path in band.get_paths() for y in path.vertices[:, 1]}
    times = np.concatenate([line.get_xdata() for line in windows])
    assert len(windows) > 2 and (np.diff(times) == np.timedelta64(1, "D")).all()
    assert set(own["y"].dropna()) <= set(outcomes.get_ydata())


def test_a_very_wide_interval_does_not_flatten_the_fan():
    wide = DF.assign(a=DF["a"] + 1e4, b=DF["b"] + 1e4, c=DF["c"] + 1e4, q=0.9)
    df = pd.concat([DF.assign(q=0.1), DF.assign(q=0.5), wide])
    fan = parts(PanelAggregator(quantile_col="q", guard=False).fit(df).plot())["fan"]
    assert fan.get_ylim()[1] < 100 and "cut off" in fan.get_title("left")


def test_skill_and_coverage_are_those_of_the_backtest(backtest):
    _, out, axes = backtest
    out = out.dropna(subset=["y", "Squint"])
    lines = dict(zip(entries(axes["skill"]), axes["skill"].lines, strict=True))
    ours, median = (
        ((forecast - out["y"]) ** 2).groupby(out["h"]).sum()
        for forecast in (out["Squint"], out[MODELS].median(axis=1))
    )
    np.testing.assert_allclose(lines["ensemble"].get_xydata(), (ours / median).reset_index())
    out = out.dropna(subset="Squint-lo-80")
    held = out["y"].between(out["Squint-lo-80"], out["Squint-hi-80"]).groupby(out["h"]).mean()
    np.testing.assert_allclose(axes["coverage"].lines[0].get_ydata(), 100 * held)
    assert_legible(backtest[0].plot())


def test_the_fan_ends_with_the_forecast_that_is_pending():
    model = PanelAggregator().fit(DF)
    days = pd.date_range("2024-02-01", periods=4)
    week = pd.DataFrame({"unique_id": "s1", "ds": days[1:], "cutoff": days[0]})
    issued = model.issue(week.assign(a=[1, 2, 3], b=2, c=5))
    last = parts(model.plot("s1"))["fan"].lines[-2]
    np.testing.assert_array_equal(last.get_ydata(), issued["Squint"])


def test_each_series_has_its_own_weights_over_its_name(backtest):
    model, _, axes = backtest
    ax, weights = axes["series"], model.weights_.to_pandas().set_index("unique_id")
    lowest = ax.collections[0].get_paths()[0]
    for x, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        weight = weights.loc[label.get_text(), entries(ax)[-1]]
        assert lowest.contains_point((x, 0.999 * weight))
        assert not lowest.contains_point((x, 1.001 * weight))


def test_many_models_and_long_names_stay_legible():
    rng = np.random.default_rng(0)
    names = [f"$team_{{ with a very long name, model {k}, version two" for k in range(40)]
    errors = pd.DataFrame(rng.normal(size=(len(DF), 40)) * np.geomspace(1, 99, 40), columns=names)
    df = DF.drop(columns=MODELS).join(errors.add(DF["y"], axis=0))
    df["unique_id"] = r"$\a warehouse far away, number " + df["unique_id"] + "$"
    figure = PanelAggregator().fit(df).plot()
    assert_legible(figure)
    assert "others (31)" in entries(parts(figure)["time"])


@pytest.mark.parametrize(
    "model",
    [
        lambda: PanelAggregator().fit(STEPS.dropna()[:1]),
        lambda: PanelAggregator(share=True).fit(DF.assign(y=0.0, a=0.0, b=0.0, c=np.nan)),
        lambda: PanelAggregator().fit(DF.assign(c=1e30)).remove_expert("a").add_expert("new"),
        lambda: PanelAggregator(["unique_id", "item"]).fit(STEPS.assign(item=1)),
        lambda: PanelAggregator(quantile_col="q").fit(DF.assign(q=0.9)),
    ],
)
def test_odd_panels_are_drawn_without_a_warning(model):
    figure = model().plot()
    figure.canvas.draw()
    assert all(parts(figure)[name].has_data() for name in ("fan", "skill", "series"))


def test_refusals_say_what_to_do(backtest):
    with pytest.raises(ValueError, match=r"no history of series 'S2'.*'s\d'"):
        backtest[0].plot("S2")
    with pytest.raises(TypeError, match=r"call its plot\(\)"):
        WeightsDisplay.from_estimator(backtest[0])
    waiting = PanelAggregator()
    waiting.issue(DF.drop(columns="y"))
    with pytest.raises(ValueError, match=r"nothing to plot yet.*settle"):
        waiting.plot()
    assert not pyplot.get_fignums()
