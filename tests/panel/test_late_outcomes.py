"""The weekly job: issue, and settle later."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import KINDS, actuals_of, ours, table_of, weekly
from pools import MODELS, state

from sqensemble import PanelAggregator, SquintAggregator
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, Squint

DAY = pd.Timestamp("2024-01-06")


def reopened(model):
    return pickle.loads(pickle.dumps(model))


def check_loop_equals_backtest(df, between=lambda model: model, **options):
    whole = PanelAggregator(**options)
    expected = whole.predict_then_fit(df)
    model, issued = weekly(PanelAggregator(**options), df, between=between)
    np.testing.assert_array_equal(ours(issued), ours(expected))
    pd.testing.assert_frame_equal(model.weights_, whole.weights_, check_exact=True)
    for by in ({"per_series": True}, {"per_horizon": True}):
        pd.testing.assert_frame_equal(model.summary(**by), whole.summary(**by))
    assert model.n_pending_ == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_loop_equals_the_backtest_through_pickles(kind):
    check_loop_equals_backtest(table_of(kind, 3, step=2), reopened, **KINDS[kind])


@settings(max_examples=4)
@given(st.integers(0, 99), st.integers(1, 5), st.integers(2, 6), st.booleans())
def test_the_loop_equals_the_backtest_for_any_windows(seed, horizon, step, share):
    check_loop_equals_backtest(table_of("alone", 3, seed, horizon, step), share=share)


def test_a_backtest_leaves_its_open_windows_pending():
    df = table_of("shared")
    whole, model = PanelAggregator(share=True), PanelAggregator(share=True)
    expected, early = whole.predict_then_fit(df), df["cutoff"] <= DAY
    model.fit(df[early].assign(y=df["y"].where(df["ds"] <= DAY)))
    assert model.n_pending_ == (early & (df["ds"] > DAY)).sum()
    actuals, following = actuals_of(df), DAY + pd.Timedelta(days=1)
    model.settle(actuals[actuals["ds"] <= following])
    window = df["cutoff"] == following
    found = model.predict(df[window].drop(columns="y"))
    np.testing.assert_array_equal(ours(found), ours(expected[window]))


def test_outcomes_may_come_in_any_order():
    df = table_of("alone", 1, horizon=4, step=99).sort_values("ds")
    model, single = PanelAggregator(rule=Squint()), SquintAggregator(Squint())
    model.issue(df.drop(columns="y"))
    single.partial_fit(df[MODELS][::-1], df["y"][::-1])
    for i in reversed(range(len(df))):
        model.settle(df[i : i + 1])
    np.testing.assert_allclose(model.weights_[MODELS].iloc[0], single.weights_)


@pytest.mark.filterwarnings("error")
def test_outcomes_that_nobody_awaits_are_skipped():
    df = table_of("alone", step=99)
    model = PanelAggregator().settle(actuals_of(df))
    model.issue(df.drop(columns="y"))
    before, actuals = state(model), actuals_of(df)
    for other in [
        actuals.assign(ds=actuals["ds"] - pd.Timedelta(days=99)),
        actuals.assign(ds=actuals["ds"] + pd.Timedelta(days=99)),
        actuals.assign(y=np.nan),
        actuals[:0],
    ]:
        assert state(model.settle(other)) == before
    with pytest.warns(UserWarning, match="none of the given ids is known, such as 'unknown'"):
        assert state(model.settle(actuals.assign(unique_id="unknown"))) == before
    with pytest.warns(UserWarning, match="waits for 2024-01-0., and the actuals have .*T12"):
        model.settle(actuals.assign(ds=actuals["ds"] + pd.Timedelta(hours=12)))
    settled = state(model.settle(pd.concat([actuals, actuals]).assign(note="revised")))
    assert model.n_pending_ == 0 and state(model.settle(actuals)) == settled


@pytest.mark.parametrize("options", [{}, {"share": True}, {"rule": ComponentIProd(Subsets(2))}])
def test_a_refused_call_leaves_the_pending_rounds(options):
    df = table_of("alone", step=99)
    model, window = PanelAggregator(loss="percentage", **options), df.drop(columns="y")
    model.issue(window)
    before, last = state(model), df["ds"] == df["ds"].max()
    for method, table, message in [
        (model.issue, window, "already issued"),
        (model.settle, pd.concat([df, df.assign(y=1.0)]), "different outcomes"),
        (model.settle, df.assign(y=df["y"].mask(last, 0)), "outcome 0"),
        (model.settle, window, "needs one column 'y'"),
    ]:
        with pytest.raises(ValueError, match=message):
            method(table)
        assert state(model) == before
    with pytest.raises(ValueError, match="already settled"):
        model.settle(df).issue(window)


def test_past_max_pending_the_oldest_are_dropped_with_one_warning():
    df = table_of("alone", 6).dropna().query("cutoff <= @DAY")
    model = PanelAggregator(max_pending=5)
    with pytest.warns(UserWarning, match="max_pending=5") as caught:
        for _, window in df.drop(columns="y").groupby("cutoff"):
            model.issue(window)
            assert model.n_pending_ <= 5
    assert len(caught) == 1 and model.n_pending_ == 5
    newest = df.sort_values(["cutoff", "ds"])["ds"].iloc[-5]
    assert model.settle(df[df["ds"] < newest]).n_pending_ == 5
    assert model.settle(df).n_pending_ == 0


@pytest.mark.parametrize("kind", ["alone", "shared", "quantiles", "intervals"])
def test_pending_rounds_survive_a_change_of_the_pool(kind):
    df = table_of(kind, step=4).fillna(10)
    early, later = df[df["cutoff"] < DAY], df[df["cutoff"] > DAY + pd.Timedelta(days=2)]
    model = PanelAggregator(**KINDS[kind])
    issued = model.issue(early.drop(columns="y"))
    model = reopened(model.add_expert("d").remove_expert("a")).settle(early)
    scores = model.summary().set_index("expert")
    assert scores["awake"][["b", "c", "d"]].tolist() == [1, 1, 0]
    error = issued["Squint"] - early["y"]
    loss = error * ((error > 0) - early["q"]) if "q" in df else error**2
    assert scores["mean_loss"]["(ensemble)"] == pytest.approx(loss.mean())
    before = model.mean_weights_["d"].item()
    model.partial_fit(later.drop(columns="a").assign(d=later["y"]))
    assert list(model.weights_)[1:] == ["b", "c", "d"] and model.mean_weights_["d"].item() > before
