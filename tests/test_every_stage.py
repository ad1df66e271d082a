"""A few rows through every stage and front end. CI also runs this uncompiled, to check bounds."""

import pickle

import numpy as np
import pytest
from front_ends import FRONT_ENDS, n_learned
from panels import KINDS, ours, table_of, weekly

from sqensemble import PanelAggregator


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_a_front_end_goes_on_through_a_pickle_and_a_changed_pool(name):
    front = FRONT_ENDS[name]
    front.learn(model := front.new(), 0)
    front.learn(model, 1)
    front.issue(model, 2)
    twin, n_before = pickle.loads(pickle.dumps(model)), n_learned(model)
    for each in (model, twin):
        each.remove_expert(each._engine.names[-1])
        front.settle(each, 2)
    assert n_learned(model) == n_learned(twin) > n_before
    np.testing.assert_array_equal(model.weights_, twin.weights_)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "hub"])
def test_a_small_panel_with_contexts_gives_its_backtest_week_by_week(kind):
    df = table_of(kind, n_series=2, horizon=2).query("cutoff < '2024-01-06'")
    df, options = df.assign(day=df["ds"].dt.day % 2), KINDS[kind] | {"context_col": "day"}
    expected = ours(PanelAggregator(**options).predict_then_fit(df))
    np.testing.assert_allclose(ours(weekly(PanelAggregator(**options), df)[1]), expected, rtol=1e-9)
