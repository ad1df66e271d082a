"""What the plots hold."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.colors import to_hex
from pictures import assert_legible, entries
from pools import RiverColumn, dicts, linear_stream, noisy_forecasts, progressive
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier
from sqensemble.concepts import Subsets
from sqensemble.report import (
    ForecastDisplay,
    LossDisplay,
    RegretDisplay,
    UsageDisplay,
    WeightsDisplay,
)
from sqensemble.report._cast import short_names
from sqensemble.rules import ComponentIProd, IProd, Squint

pyplot.switch_backend("Agg")
pytestmark = pytest.mark.filterwarnings("error", "ignore::sqensemble.ExpertFailureWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_names_stay_text_and_keep_their_colours():
    X, y = noisy_forecasts(100, 4)
    names = ["<b>x</b>", "$a$", "_hidden", r"$\broken{$"]
    figure = SquintAggregator().fit(pd.DataFrame(X, columns=names), y).plot()
    figure.canvas.draw()
    _, weights, losses, regret = figure.axes
    ticks = [tick.get_text() for tick in losses.get_yticklabels()]
    for name in names:
        colours = [
            weights.get_legend().legend_handles[entries(weights).index(name)].get_facecolor(),
            regret.get_legend().legend_handles[entries(regret).index(name)].get_color(),
            losses.patches[ticks.index(name)].get_facecolor(),
        ]
        assert len(set(map(to_hex, colours))) == 1
    assert not any(text.get_parse_math() for text in weights.get_legend().get_texts())


def test_many_experts_and_a_wild_one_stay_readable():
    X, y = noisy_forecasts(300, 65)
    X[:, 7] = 1e12
    forecast, weights, losses, regret = SquintAggregator().fit(X, y).plot().axes
    assert len(entries(weights)) == 10 and "others (56)" in entries(weights)
    limits = [*forecast.get_ylim(), *losses.get_xlim(), *regret.get_ylim()]
    assert np.abs(limits).max() < 1e4


def test_sixty_experts_do_not_flatten_the_regret():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 60)) * np.geomspace(0.5, 20, 60)
    ax = RegretDisplay.from_estimator(SquintAggregator().fit(X, np.zeros(1000))).ax_
    ends = [(0, line.get_ydata()[-1]) for line in ax.lines[:9]]
    heights = (ax.transData + ax.transAxes.inverted()).transform([(0, 0), *ends])[:, 1]
    assert np.ptp(heights) > 0.25 and heights.min() >= 0


def test_long_names_and_marks_overprint_nothing():
    X, y = noisy_forecasts(200, 12)
    X[100:, 0], X[:100, 0] = np.nan, y[:100] + 0.01
    names = [f"Pipeline(StandardScaler, Boosting(max_depth={k}, rate=0.05))" for k in range(12)]
    figure = SquintAggregator().fit(pd.DataFrame(X, columns=names), y).plot()
    assert_legible(figure)
    losses = figure.axes[2]
    assert any("depth=0," in label.get_text() for label in losses.get_yticklabels())
    marks = losses.transData.transform(losses.lines[0].get_xydata())
    boxes = [text.get_window_extent().padded(3) for text in losses.texts]
    assert np.isfinite(marks).any() and not any(box.count_contains(marks) for box in boxes)


@given(st.lists(st.text("ab \n", max_size=9), unique=True), st.integers(0, 40), st.integers(0, 40))
def test_labels_are_short_and_distinct(middles, before, after):
    labels = short_names(["x" * before + middle + "y" * after for middle in middles])
    assert len(set(labels)) == len(middles)
    assert all(len(label) <= 33 and "\n" not in label for label in labels)


@pytest.mark.parametrize("rule", ["auto", Squint(), IProd(), ComponentIProd(Subsets(1))])
def test_the_curves_end_where_the_summary_is(rule):
    X, y = noisy_forecasts(1203, 3)
    X[:, 0] = y + (X[:, 0] - y) / 10
    model = SquintAggregator(rule, linearize=False).fit(X[:100], y[:100])
    if rule == "auto":
        model.remove_expert("x2").add_expert("x2")
    model.predict_then_fit(X[100:], y[100:])
    ax = pyplot.subplots()[1]
    assert RegretDisplay.from_estimator(model, ax=ax).ax_ is ax
    ends = dict(zip(entries(ax), (line.get_ydata()[-1] for line in ax.lines), strict=False))
    summary = model.summary()
    assert ends["x1"] == pytest.approx(summary.to_frame()["regret"]["x1"])
    assert (ends["theorem's regret"], ends["its bound"]) == pytest.approx(summary.guarantees[0][2:])


def test_no_bound_is_drawn_for_batches():
    model = SquintAggregator().partial_fit(*noisy_forecasts(50, 2))
    assert sorted(entries(RegretDisplay.from_estimator(model).ax_)) == ["x0", "x1"]


def test_dates_come_from_the_frame_or_the_row():
    X, y = noisy_forecasts(40, 2)
    days = pd.date_range("2021-03-01", periods=40, tz="Europe/Paris")
    stream = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)])
    progressive(stream, [x | {"day": day} for x, day in zip(dicts(X), days, strict=True)], y)
    frames = pd.DataFrame(X, index=days), pl.DataFrame(X).with_columns(day=pl.Series(days))
    for model in [stream, *(SquintAggregator().fit(frame, y) for frame in frames)]:
        outcomes = ForecastDisplay.from_estimator(model).ax_.lines[1]
        np.testing.assert_array_equal(outcomes.get_xdata(), days.tz_localize(None))
        np.testing.assert_array_equal(outcomes.get_ydata(), y)


def test_a_river_stream_keeps_its_dates_once_the_history_is_thinned():
    X, y = noisy_forecasts(608, 2)
    days = pd.date_range("2021", periods=608)
    rows = [x | {"day": day} for x, day in zip(dicts(X), days, strict=True)]
    model = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)])
    progressive(model, rows[:600], y[:600])
    for t in range(600, 608):
        model.learn_one(rows[t], y[t])
        assert RegretDisplay.from_estimator(model).ax_.lines[0].get_xdata()[-1] == days[t]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-26", periods=300, freq="15min", tz="Europe/Paris"),
        pd.Index(pd.date_range("2024", periods=300).date),
        pd.date_range("2024", periods=300).astype("timestamp[us][pyarrow]"),
        pd.period_range("2024", periods=300, freq="M"),
    ],
)
def test_any_index_of_dates_is_used(index):
    X, y = noisy_forecasts(300, 2)
    model = SquintAggregator().fit(pd.DataFrame(X, index=index), y)
    assert str(ForecastDisplay.from_estimator(model).ax_.lines[0].get_xdata()[0])[:4] == "2024"


def test_usage_shows_the_chosen_on_top():
    X, y = noisy_forecasts(300, 30)
    X[:, [4, 9]] = y[:, None] + [0.01, -0.01]
    model = SquintAggregator(ComponentIProd(Subsets(2)), play="best").fit(X, y)
    labels = UsageDisplay.from_estimator(model).ax_.get_yticklabels()
    assert {label.get_text() for label in labels[:2]} == {"x4", "x9"}


@pytest.mark.parametrize(
    "model",
    [
        lambda: SquintAggregator().fit([[1.0]], [1.0]),
        lambda: SquintAggregator().fit(pd.DataFrame({"long name " * 12: [1, 2], "b": 0}), [1, 1]),
        lambda: SquintAggregator().fit([[1, 2, np.nan]] * 5, [0] * 5),
        lambda: SquintAggregator().fit(np.zeros((5, 12)), np.zeros(5)),
        lambda: SquintAggregator().fit(*noisy_forecasts(30, 3)).remove_expert("x0").add_expert("n"),
        lambda: SquintClassifier([GaussianNB()]).fit(linear_stream(99)[0], np.arange(99) % 3),
    ],
)
def test_odd_ensembles_are_drawn_without_a_warning(model):
    fitted = model()
    figure = fitted.plot()
    figure.canvas.draw()
    n_plots = 6 if isinstance(fitted, SquintClassifier) else 4
    assert [ax.has_data() for ax in figure.axes] == [True] * n_plots


def test_refusals_say_what_to_do(monkeypatch):
    model = SquintAggregator(history=None).fit(*noisy_forecasts(20, 2))
    assert len(LossDisplay.from_estimator(model).ax_.patches) == 5  # with the three peers
    with pytest.raises(ValueError, match="history='thinned'"):
        WeightsDisplay.from_estimator(model)
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        WeightsDisplay.from_estimator(make_pipeline(model))
    with pytest.raises(ValueError, match="ComponentIProd"):
        UsageDisplay.from_estimator(SquintAggregator().fit([[1, 2]], [1]))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        LossDisplay.from_estimator(model)
