"""The printed summary of a large pool, and what a notebook shows."""

from collections import Counter

import numpy as np
import pytest
import saved
import sklearn
from IPython.core.formatters import DisplayFormatter
from matplotlib import pyplot
from pictures import assert_legible
from pools import RiverColumn, dicts, linear_stream, noisy_forecasts, progressive
from river import linear_model, multiclass, optim, preprocessing
from sklearn.ensemble import BaggingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sqensemble.river
from sqensemble import SquintAggregator, SquintRegressor
from sqensemble.report._parameters import differences


def test_the_print_has_the_leaders_and_counts_the_rest():
    X = np.random.default_rng(0).normal(size=(300, 100)) * np.geomspace(0.1, 100, 100)
    summary = SquintAggregator().fit(X, np.zeros(300)).summary()
    table, lines = summary.to_frame(), str(summary).splitlines()
    leaders = table["mean_loss"][:100].nsmallest(10).index.tolist()
    shown = [line.split()[0] for line in lines if line.startswith("x") and "  " in line]
    assert shown[:10] == leaders and len(lines) < 35 and len(table) == 103
    (rest,) = (line for line in lines if line.startswith(f"({100 - len(shown)} more)"))
    assert rest.split()[2] == f"{table['weight'].drop(shown).sum():.3f}"
    assert summary._repr_html_().count("<tr>") == len(shown) + 5


def test_an_expert_with_much_weight_is_printed_whatever_its_loss():
    X, y = noisy_forecasts(600, 30)
    X[:, 7] = y + np.where(np.arange(600) < 300, 9, 0.001)
    model = SquintAggregator()
    model.predict_then_fit(X, y)
    assert model.summary().to_frame()["mean_loss"].idxmax() == "x7"
    assert "\nx7 " in str(model.summary())


def test_members_are_printed_with_the_parameters_in_which_they_differ():
    pool = [Ridge(alpha, solver="svd") for alpha in (0.5, 2.0)]
    printed = str(SquintRegressor(pool).fit(*linear_stream(50)).summary())
    (line,) = (line for line in printed.splitlines() if line.startswith("ridge-2  "))
    assert line.endswith("  alpha=2") and "svd" not in printed


def test_a_budget_says_how_much_each_member_ran_and_when():
    X, y = linear_stream(400)
    pool = [linear_model.LinearRegression(optim.SGD(r)) for r in np.geomspace(1e-5, 0.05, 20)]
    model, counts = sqensemble.river.SquintRegressor(pool, budget=4, seed=0), Counter()
    for x, outcome in zip(dicts(X), y, strict=True):
        counts.update(model.running_)
        model.learn_one(x, outcome)
    table = model.summary().to_frame()
    assert table["ran"][:20].to_dict() == {name: counts[name] / 400 for name in table.index[:20]}
    assert table["mean_weight"].sum() == pytest.approx(1)
    assert not table["mean_weight"][table["ran"] == 0].any()
    assert "lr=" in str(model.summary())

    pyplot.switch_backend("Agg")
    figure = model.plot()
    assert_legible(figure)
    mesh = figure.axes[-1].collections[-1]
    drawn = mesh.get_array() @ np.diff(mesh.get_coordinates()[0, :, 0])
    np.testing.assert_allclose(drawn, sorted(400 * table["ran"][:20], reverse=True))
    pyplot.close(figure)


def in_river(optimizer, l2=0.0, with_std=True):
    inner = multiclass.OneVsRestClassifier(linear_model.LogisticRegression(optimizer, l2=l2))
    return preprocessing.StandardScaler(with_std=with_std) | inner


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        ([Ridge(1), Ridge(2), Lasso(3)], ["Ridge, alpha=1", "Ridge, alpha=2", "Lasso"]),
        (
            [make_pipeline(StandardScaler(), BaggingRegressor(Ridge(a))) for a in (1, 0.1)],
            ["alpha=1", "alpha=0.1"],
        ),
        (
            [BaggingRegressor(Ridge(random_state=s), random_state=s) for s in (0, 1)],
            [f"Ridge.random_state={s}, BaggingRegressor.random_state={s}" for s in (0, 1)],
        ),
        ([FrozenEstimator(Ridge(a).fit([[0]], [0])) for a in (1, 2)], ["alpha=1", "alpha=2"]),
        (
            [in_river(optim.SGD(0.1)), in_river(optim.SGD(0.2), with_std=False)],
            ["with_std=True, lr=0.1", "with_std=False, lr=0.2"],
        ),
        (
            [in_river(optim.SGD(0.1)), in_river(optim.Adam(0.3), l2=0.5)],
            [
                "optimizer=SGD, lr=0.1, l2=0",
                "optimizer=Adam, lr=0.3, l2=0.5",
            ],
        ),
        ([object(), object()], ["", ""]),
    ],
)
def test_parameters_are_found_inside_pipelines_and_wrappers(models, expected):
    assert differences(models) == expected


def in_notebook(model):
    return DisplayFormatter().format(model)[0].get("text/html")


def test_a_notebook_shows_the_weights_once_there_are_any():
    X, y = noisy_forecasts(30, 2)
    batch = SquintAggregator()
    stream = sqensemble.river.SquintRegressor([("<b>", RiverColumn(0)), ("b", RiverColumn(1))])
    forecaster = sqensemble.river.SquintForecaster([saved.Drift(), saved.Drift(1)])
    for model in (batch, stream, forecaster):
        assert "mean loss" not in in_notebook(model)
    batch.fit(X, y)
    progressive(stream, dicts(X), y)
    for value in y:
        forecaster.forecast(1)
        forecaster.learn_one(value)
    for model in (batch, stream, forecaster):
        page = in_notebook(model)
        assert f">{np.ravel(model.weights_)[0]:.3f}<" in page and type(model).__name__ in page
    assert "&lt;b&gt;" in stream._repr_html_()
    with sklearn.config_context(display="text"):
        assert in_notebook(batch) is None
