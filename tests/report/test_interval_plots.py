"""The intervals in the plots, and their coverage by the size of the forecast."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pictures import assert_legible, entries
from pools import noisy_forecasts

from sqensemble import PanelAggregator, SquintAggregator
from sqensemble.report import ForecastDisplay

pyplot.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def part(figure, name):
    return next(ax for ax in figure.axes if ax.get_label() == name)


def test_a_stream_shows_the_intervals_that_it_issued():
    X, y = noisy_forecasts(700, 3)
    model = SquintAggregator(level=[80]).partial_fit(X[:100], y[:100])
    said, ends = [], []
    for rows in np.arange(100, 700).reshape(6, 100):
        said.append(model.predict(X[rows]))
        ends.append(model.predict_interval(X[rows]))
        model = pickle.loads(pickle.dumps(model.partial_fit(X[rows], y[rows])))
    ax = ForecastDisplay.from_estimator(model).ax_
    assert "80% interval" in entries(ax)
    rounds, heights = ax.collections[0].get_paths()[0].vertices.T
    ends, later = np.concatenate(ends), rounds > 100
    distances = np.abs(ends[rounds[later].astype(int) - 101] - heights[later, None])
    assert later.sum() > 500 and distances.min(axis=1).max() < 1e-9
    latest = part(model.plot(), "intervals")
    np.testing.assert_allclose(latest.lines[0].get_ydata(), np.concatenate(said)[-150:])
    heights = latest.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(heights), np.unique(ends[-150:]))


def test_a_streams_coverage_is_by_fifths_of_its_forecasts():
    X, y = noisy_forecasts(500, 3)
    model = SquintAggregator(level=[80]).partial_fit(X[:100], y[:100])
    sample = model._engine.issued_intervals.sample()
    said = np.concatenate([sample["predictions"], model.predict(X[100:])])
    low, high = np.concatenate([sample["ends"], model.predict_interval(X[100:])]).T
    figure = model.partial_fit(X[100:], y[100:]).plot()
    held = pd.Series((low <= y) & (y <= high)).groupby(pd.qcut(said, 5, labels=False)).mean()
    np.testing.assert_allclose(part(figure, "coverage").lines[0].get_ydata(), 100 * held)
    assert_legible(figure)


def test_the_sample_is_bounded_and_starts_afresh_with_other_levels():
    X, y = noisy_forecasts(8192, 2)
    short, long = (SquintAggregator(level=[80]).fit(X[:n], y[:n]) for n in (2048, 8192))
    assert len(pickle.dumps(short)) == len(pickle.dumps(long))
    long._engine.follow_level([50, 90], 1)
    long.partial_fit(X[:99], y[:99])
    assert entries(part(long.plot(), "coverage"))[:2] == ["90% interval", "50% interval"]


def test_a_panels_forecasts_are_ranked_within_their_series():
    X, y = noisy_forecasts(300, 2)
    scale = np.repeat([1, 10, 1000], 100)
    df = pd.DataFrame(X * scale[:, None]).add_prefix("x")
    df = df.assign(unique_id=scale, ds=np.tile(np.arange(100), 3), y=y * scale)
    model = PanelAggregator(level=[80])
    out = model.predict_then_fit(df).dropna()
    by_series = out.groupby("unique_id")["Squint"]
    percentiles = (100 * (by_series.rank() - 0.5) / by_series.transform("size")).round()
    held = out["y"].between(out["Squint-lo-80"], out["Squint-hi-80"])
    expected = held.groupby(pd.qcut(percentiles, 5, labels=False)).mean()
    np.testing.assert_allclose(part(model.plot(), "size").lines[0].get_ydata(), 100 * expected)
