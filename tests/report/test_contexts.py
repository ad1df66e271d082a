"""The weights by context, in the summary and in the plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pictures import assert_legible, entries

from sqensemble import PanelAggregator, SquintAggregator

pyplot.switch_backend("Agg")

NOISE = np.random.default_rng(0).normal(size=(2, 600))
IS_DAY = np.arange(600) % 3 == 0
X = pd.DataFrame(
    {
        "sun": np.where(IS_DAY, 0.01, 3) * NOISE[0],
        "moon": np.where(IS_DAY, 3, 0.01) * NOISE[1],
        "time": np.where(IS_DAY, "<day>", "$night$"),
    }
)


def test_the_summary_has_each_contexts_weights():
    model = SquintAggregator(context="time").fit(X, np.zeros(600))
    rows = {line.split()[0]: line.split()[1:] for line in str(model.summary()).split("\n") if line}
    assert rows["context"] == ["rounds", "sun", "moon"]
    assert rows["<day>"][0] == "200" and float(rows["<day>"][1]) > 0.9
    assert rows["$night$"][0] == "400" and float(rows["$night$"][2]) > 0.9
    page = model.summary()._repr_html_()
    assert "&lt;day&gt;" in page and "$night$" not in page


@pytest.mark.parametrize(
    "model",
    [
        lambda: SquintAggregator(context="time").fit(X, np.zeros(600)),
        lambda: PanelAggregator(context_col="time").fit(X.assign(unique_id=0, ds=range(600), y=0)),
    ],
)
def test_the_plot_has_each_contexts_weights(model):
    figure = model().plot()
    assert_legible(figure)
    ax = figure.axes[-1]
    layers = dict(zip(entries(ax)[::-1], ax.collections, strict=False))
    for place, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        leader = {"<day>": "sun", "$night$": "moon"}[label.get_text()]
        assert layers[leader].get_paths()[0].contains_point((place, 0.5))
    pyplot.close(figure)
