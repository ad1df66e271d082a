"""Weights by context, and the explanation of each prediction."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from panels import KINDS, ours, table_of, weekly
from pools import MODELS, mse, state
from scipy.special import expit
from sklearn.linear_model import SGDRegressor

from sqensemble import PanelAggregator, ProbabilityAggregator, SquintAggregator, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, Squint


def by_hour(n_rows=900, seed=0):
    """Three experts, each of which is good in one of three hours."""
    rng = np.random.default_rng(seed)
    hours, y = rng.integers(0, 3, n_rows), 10 + rng.normal(size=n_rows)
    noise = rng.normal(size=(n_rows, 3)) * np.where(hours[:, None] == np.arange(3), 0.1, 1.0)
    return pd.DataFrame(y[:, None] + noise, columns=MODELS).assign(hour=hours), y


X, Y = by_hour()


def combined(X, y=Y, context="hour", **options):
    return SquintAggregator(context=context, **options).predict_then_fit(X, y, delay=2)


def test_it_gains_where_the_context_matters_and_costs_little_elsewhere():
    blind = mse(combined(X[MODELS], context=None)[300:], Y[300:])
    assert mse(combined(X)[300:], Y[300:]) < 0.15 * blind
    assert mse(combined(X.assign(hour=np.arange(900) % 7))[300:], Y[300:]) < 1.05 * blind
    model = SquintAggregator(context="hour").fit(X, Y)
    by_context = model._engine.weights_by_context()
    assert [weights.argmax() for _, weights in by_context.values()] == [0, 1, 2]
    assert list(model.named_weights_) == MODELS and not model.summary().guarantees


def test_the_answer_lies_between_the_overall_one_and_that_of_the_context_alone():
    rule, found = Squint(), SquintAggregator(Squint(), context="hour").predict_then_fit(X, Y)
    overall, own = SquintAggregator(rule).predict_then_fit(X[MODELS], Y), np.empty(len(Y))
    for rows in X.groupby("hour").indices.values():
        own[rows] = SquintAggregator(rule).predict_then_fit(X[MODELS].iloc[rows], Y[rows])
    share, n_seen = (found - overall)[9:] / (own - overall)[9:], X.groupby("hour").cumcount()[9:]
    assert (share > 0).all() and (share <= n_seen / (n_seen + 10) + 1e-6).all()


def test_a_new_value_starts_from_the_overall_weights():
    model, blind = SquintAggregator(context="hour").fit(X, Y), SquintAggregator().fit(X[MODELS], Y)
    new = X[:5].assign(hour=99)
    np.testing.assert_array_equal(model.predict(new), blind.predict(new[MODELS]))
    np.testing.assert_array_equal(model.issue(new, range(5)), blind.predict(new[MODELS]))


def test_every_way_of_writing_the_same_contexts_agrees():
    expected, hours = combined(X), X["hour"]
    names = hours.map({0: "night", 1: " day", 2: None})
    for column in [
        names,
        names.astype("category"),
        hours.where(hours > 0).astype("Int64"),
        hours.where(hours > 0),
        hours.map({0: True, 1: False, 2: None}),
        pd.cut(hours + 0.5, 3),
    ]:
        np.testing.assert_array_equal(combined(X.assign(hour=column)), expected)
    np.testing.assert_array_equal(combined(pl.from_pandas(X.assign(hour=names))), expected)
    np.testing.assert_array_equal(combined(X.to_numpy(), context=-1), expected)
    two = X.assign(hour=hours > 0, late=hours > 1)
    np.testing.assert_array_equal(combined(two, context=["hour", "late"]), expected)


@pytest.mark.parametrize("rule", ["auto", ComponentIProd(Subsets(2))])
def test_single_rows_with_keys_and_pickles_give_what_a_table_gives(rule):
    model, found = SquintAggregator(rule, context="hour", level=[80]), []
    for t in range(30):
        found.append(model.issue(X[t : t + 1], t)[0])
        if t >= 2:
            model.settle(t - 2, Y[t - 2])
        model = pickle.loads(pickle.dumps(model)) if t % 9 == 4 else model
    np.testing.assert_allclose(found, combined(X[:30], Y[:30], rule=rule), rtol=1e-9)
    model.add_expert("d").settle([28, 29], Y[28:30])
    assert np.isfinite(model.predict_interval(X[:3].assign(d=10.0))).all()


def test_bad_contexts_are_refused_and_too_many_share_the_overall_weights():
    before = state(model := SquintAggregator(context="hour", loss="percentage").fit(X, Y))
    for table, y, message in [
        (X.assign(hour=Y), Y, "'hour' holds .* continuous.*bins"),
        (X.assign(hour=pd.date_range("2024", periods=900)), Y, "its hour or its weekday"),
        (X[MODELS], Y, "needs the column 'hour'"),
        (X.to_numpy(), Y, "X has no names"),
        (X.assign(hour=7), np.r_[Y[1:], 0], "outcome 0"),
        (X[:1], [0.0], "outcome 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(table, y)
        assert state(model) == before
    with pytest.warns(UserWarning, match="more than 200 values") as caught:
        for start in (0, 1000):
            model.partial_fit(X.assign(hour=start + np.arange(900)), Y)
    assert len(caught) == 1 and len(model._engine.weights_by_context()) == 200


@pytest.mark.parametrize("share", [False, True])
def test_a_panel_learns_by_context_too(share):
    df = X.assign(y=Y, unique_id=np.arange(900) % 6, ds=np.arange(900) // 6)
    blind = PanelAggregator(share=share, models=MODELS).predict_then_fit(df)["Squint"]
    model = PanelAggregator(share=share, context_col="hour")
    found = model.predict_then_fit(df)["Squint"]
    assert mse(found[450:], Y[450:]) < 0.6 * mse(blind[450:], Y[450:])
    assert [w.argmax() for _, w in model._engine.weights_by_context().values()] == [0, 1, 2]
    if not share:
        rows = df["unique_id"] == 2
        alone = SquintAggregator(context="hour").predict_then_fit(X[rows], Y[rows])
        np.testing.assert_allclose(found[rows], alone, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_panels_weekly_job_equals_its_backtest(kind):
    df = table_of(kind).assign(day=lambda df: df["ds"].dt.day % 3)
    options = KINDS[kind] | {"context_col": "day"}
    expected = ours(PanelAggregator(**options).predict_then_fit(df))
    _, found = weekly(
        PanelAggregator(**options), df, between=lambda m: pickle.loads(pickle.dumps(m))
    )
    np.testing.assert_allclose(ours(found), expected, rtol=1e-9)
    if kind == "shared":
        on_dask = PanelAggregator(**options).predict_then_fit(dd.from_pandas(df, 2))
        np.testing.assert_allclose(ours(on_dask.compute()), expected, rtol=1e-9)


def sums(parts, *more):
    return (parts["forecast"] * parts["weight"]).groupby([parts[n] for n in ("row", *more)]).sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"debias": True}, {"history": None}, {"rule": ComponentIProd(Subsets(2))}],
)
@pytest.mark.parametrize("context", [None, "hour"])
def test_forecast_times_weight_sums_to_the_prediction(options, context):
    table = X if context else X[MODELS]
    model, new = SquintAggregator(context=context, **options).fit(table, Y), table[:9].copy()
    new.loc[1, "a"], new.loc[2, "b"], new.loc[3, "c"] = np.nan, np.inf, 1e6
    parts = model.explain(new)
    np.testing.assert_allclose(sums(parts), model.predict(new), rtol=1e-9)
    experts = parts[parts["expert"] != "(adjustment)"]
    assert (len(experts) < len(parts)) == ("debias" in options)
    np.testing.assert_allclose(experts.groupby("row")["weight"].sum(), 1)
    left_out = experts[experts["weight"] == 0]
    assert left_out[["row", "expert"]].to_numpy().tolist() == [[1, "a"], [2, "b"], [3, "c"]]
    assert left_out["note"].tolist() == ["asleep", "failed", "damped"]
    in_polars = model.explain(pl.from_pandas(new))
    assert (in_polars["forecast"] * in_polars["weight"]).sum() == pytest.approx(sums(parts).sum())


def test_probabilities_are_explained_by_class():
    table = X.assign(**expit(4 * (X[MODELS] - 10)))
    model = ProbabilityAggregator(debias=True, context="hour").fit(table, Y > 10)
    found = sums(model.explain(table[:5]), "class").unstack()
    np.testing.assert_allclose(found, model.predict_proba(table[:5]))
    assert list(found.columns) == [False, True]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("context_col", [None, "day"])
def test_a_panel_is_explained_row_by_row(kind, context_col):
    df = table_of(kind)
    df = df.assign(day=df["ds"].dt.day % 2) if context_col else df
    model = PanelAggregator(**KINDS[kind], context_col=context_col)
    model.fit(df[df["ds"] <= "2024-01-09"])
    parts, predicted = (f(df[df["cutoff"] == "2024-01-09"]) for f in (model.explain, model.predict))
    answers = predicted["value" if kind == "hub" else "Squint"]
    np.testing.assert_allclose(sums(parts), answers.fillna(0), rtol=1e-9)
    for key in ("unique_id", "ds"):
        assert parts.groupby("row")[key].first().tolist() == predicted[key].tolist()


def test_a_context_that_was_read_as_text_is_the_same():
    y = np.random.default_rng(0).normal(size=90)
    shift = np.arange(90) % 3
    X = pd.DataFrame({"a": y + (shift == 0), "b": y + (shift != 0), "shift": shift})
    model = SquintAggregator(context="shift").fit(X, y)
    assert model.predict(X.astype({"shift": str})).tolist() == model.predict(X).tolist()
    with pytest.warns(UserWarning, match="'day' and 'Day', which learn apart"):
        model.partial_fit(X[:2].assign(shift=["day", "Day"]), y[:2])


def test_under_a_budget_the_weights_by_context_are_of_those_that_run():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=400), "segment": np.arange(400) % 2})
    pool = {str(rate): SGDRegressor(eta0=rate, random_state=0) for rate in [1e-6, 1e-5, 1e-4, 0.1]}
    model = SquintRegressor(pool, budget=2, context="segment", random_state=0)
    model.predict_then_fit(X, 3 * X["a"], batch_size=20)
    for _, weights in model._engine.weights_by_context().values():
        assert weights == pytest.approx([0, 0, 0, 1])
    assert model.plot().axes
