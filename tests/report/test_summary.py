"""The summary, the bounds in it, and the history."""

import html
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pools import Column, RiverColumn, dicts, noisy_forecasts, progressive
from river import evaluate, metrics

import sqensemble.river
from sqensemble import PanelAggregator, SquintAggregator, SquintRegressor
from sqensemble.concepts import Subsets
from sqensemble.report._past import Past
from sqensemble.rules import ComponentIProd, IProd, Squint


def test_losses_are_compared_on_the_same_rows():
    X, y = noisy_forecasts(200, 3)
    X[:120, 1], X[50, 2] = np.nan, np.inf
    weights, model = np.random.default_rng(0).random(200), SquintAggregator()
    with pytest.warns(UserWarning, match="'x2'"):
        ours = (model.predict_then_fit(X, y, 3, weights) - y) ** 2
    X[50, 2] = np.nan
    plain, table = (np.nanmean(X, axis=1) - y) ** 2, model.summary().to_frame()
    columns = [*((X.T - y) ** 2), ours, plain, (np.nanmedian(X, axis=1) - y) ** 2]
    for (_, row), own in zip(table.iterrows(), columns, strict=True):
        rows = ~np.isnan(own)
        means = [np.average(loss[rows], weights=weights[rows]) for loss in (own, ours, plain)]
        assert row[["mean_loss", "ensemble_loss", "average_loss"]].tolist() == pytest.approx(means)
        assert row["regret"] == pytest.approx((ours - own)[rows] @ weights[rows])
        assert row["awake"] == pytest.approx(weights[rows].sum() / weights.sum())
    assert table["failures"].tolist() == [0, 0, 1, 0, 0, 0]
    np.testing.assert_array_equal(table["weight"][:3], model.weights_)
    assert model.summary().to_frame("polars")["expert"].to_list() == table.index.tolist()


def test_every_front_end_gives_the_same_summary():
    X, y = noisy_forecasts(50, 2)
    batch = SquintRegressor([("x0", Column(0)), ("x1", Column(1))])
    stream = sqensemble.river.SquintRegressor([("x0", RiverColumn(0)), ("x1", RiverColumn(1))])
    assert "nothing has been learned" in str(stream.summary())
    batch.predict_then_fit(X, y)
    progressive(stream, dicts(X), y)
    assert (
        str(batch.summary()) == str(stream.summary()) == str(SquintAggregator().fit(X, y).summary())
    )


def test_the_bounds_are_those_of_the_rule():
    X, y = np.random.default_rng(0).random((200, 25)), np.full(200, 0.3)
    learner = Squint(loss_range=1.0).start(25)
    learner.run((X - 0.3) ** 2)
    model = SquintAggregator(Squint(loss_range=1.0), linearize=False, guard=False).fit(X, y)
    ranked = np.argsort(-learner.regret)
    for found, best in zip(model.summary().guarantees, [ranked[:1], ranked[:3]], strict=True):
        assert found.experts == [f"x{k}" for k in best]
        expected = learner.regret[best].mean(), learner.bound(best.tolist())
        assert (found.regret, found.bound) == pytest.approx(expected)


@given(
    st.integers(0, 99),
    st.sampled_from(["auto", Squint(), IProd()]),
    st.sampled_from(["squared", "absolute"]),
    st.booleans(),
)
def test_the_bound_covers_the_real_regret_against_an_adversary(seed, rule, loss, linearize):
    rng = np.random.default_rng(seed)
    model = SquintAggregator(rule, loss=loss, linearize=linearize, guard=False)
    model.partial_fit(np.ones((1, 3)), [np.nan])
    for t in range(120):
        x = rng.normal(size=(1, 3)) * 1.05**t
        model.partial_fit(x, x[0, [np.abs(x - model.predict(x)).argmax()]])
    summary = model.summary()
    best = summary.guarantees[0]
    real = summary.to_frame()["regret"][best.experts[0]]
    assert real <= best.regret + 1e-9 * best.bound and best.regret <= best.bound


@pytest.mark.parametrize(
    ("options", "batch_size", "reason"),
    [
        ({}, 2, "predicted in batches"),
        ({"rule": ComponentIProd(Subsets(1))}, 2, "predicted in batches"),
        ({"rule": Squint(memory=20)}, 1, "a rule that forgets"),
        ({"loss": lambda y, p: min(abs(y - p), 1)}, 1, "known to be convex"),
    ],
)
def test_no_bound_is_shown_where_no_theorem_applies(options, batch_size, reason):
    model = SquintAggregator(**options)
    model.predict_then_fit(*noisy_forecasts(20, 3), batch_size)
    summary = model.summary()
    assert not summary.guarantees and reason in summary.note and "Guarantee" not in str(summary)


def test_the_bound_for_subsets_ends_when_the_pool_changes():
    model = SquintAggregator(ComponentIProd(Subsets(2))).fit(*noisy_forecasts(50, 4))
    (best,) = model.summary().guarantees
    assert len(best.experts) == 2 and 0 < best.regret < best.bound
    assert "pool has changed" in model.remove_expert("x0").summary().note


def test_the_print_says_in_plain_words_whether_combining_helped():
    # In one batch the weights stay equal, so the ensemble errs by 2.
    X = pd.DataFrame({"near": [1.0] * 4, "far": 3.0})
    printed = str(SquintAggregator(Squint()).partial_fit(X, np.zeros(4)).summary())
    rows = {line.split()[0]: line.split()[-2:] for line in printed.splitlines()[3:8]}
    assert rows["near"] == ["1", "0.25"] and rows["far"] == ["9", "2.25"]
    words = " ".join(printed.split())
    assert "the same as the plain average's, and 4 times that of the best expert, near" in words


def test_the_print_has_one_bound_and_no_regrets():
    X, y = noisy_forecasts(99, 3)
    summary = SquintAggregator().fit(X, y).summary()
    words, losses = " ".join(str(summary).split()), summary.to_frame()["mean_loss"]
    best = summary.guarantees[0]
    assert f"to {best.bound:.4g} more than that of {best.experts[0]}" in words
    gap = losses["(ensemble)"] / losses[best.experts[0]] - 1
    assert f"% {'above' if gap > 0 else 'below'} that of the best" in words
    assert "regret" not in words and "Squint" not in words


def test_an_expert_that_never_errs_is_suspected():
    model = SquintAggregator()
    for t in range(12):
        model.partial_fit([[t, t + 1]], [t])
    assert "not the outcome itself" in " ".join(str(model.summary()).split())


def test_names_stay_text():
    X, y = noisy_forecasts(20, 3)
    names = ["<b>x</b>", "$a$", "_hidden"]
    summary = SquintAggregator().fit(pd.DataFrame(X, columns=names), y).summary()
    page = summary._repr_html_()
    assert "<b>x" not in page and "$a$" not in page
    shown = html.unescape(page.replace("<span>", "").replace("</span>", ""))
    assert all(name in shown and name in str(summary) for name in names)


def test_a_thinned_history_is_a_sample_of_the_full_one():
    X, y = noisy_forecasts(3000, 3)
    full, thinned, none = (SquintAggregator(history=mode) for mode in ("full", "thinned", None))
    predictions = full.predict_then_fit(X, y)
    for rows in np.array_split(np.arange(3000), 37):
        thinned.predict_then_fit(X[rows], y[rows])
        thinned = pickle.loads(pickle.dumps(thinned))
    every, some = Past(full), Past(thinned)
    np.testing.assert_allclose((every.snapshots.weight * X).sum(axis=1), predictions)
    regrets = ((predictions - y) ** 2)[:, None] - (X - y[:, None]) ** 2
    np.testing.assert_allclose(every.snapshots.regret, regrets.cumsum(axis=0), atol=1e-9)
    np.testing.assert_array_equal(some.rounds // 8, range(375))
    np.testing.assert_array_equal(some.snapshots.regret, every.snapshots.regret[some.rounds])
    np.testing.assert_array_equal(none.predict_then_fit(X, y), predictions)


@pytest.mark.parametrize("history", ["thinned", "full"])
@pytest.mark.parametrize("period", [2, 7, 24])
def test_the_history_does_not_lock_onto_a_season(period, history):
    X, y = noisy_forecasts(16_000, 2)
    X[:, 0] = np.where(np.arange(16_000) % period == 1, y + 1e-3, np.nan)
    shares = Past(SquintAggregator(history=history).fit(X, y)).snapshots.weight
    assert shares[:, 0].mean() == pytest.approx(1 / period, rel=0.35)


def test_delayed_labels_in_river_get_no_bound():
    rows = list(zip(dicts(noisy_forecasts(50, 2)[0]), noisy_forecasts(50, 2)[1], strict=True))
    for delay in (None, 5):
        model = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)])
        evaluate.progressive_val_score(rows, model, metrics.MSE(), delay=delay)
        summary = model.summary()
        assert ("delayed labels" in summary.note) == (not summary.guarantees) == bool(delay)


def test_one_lucky_row_or_a_prior_of_zero_does_not_make_the_best_expert():
    y = noisy_forecasts(300, 1)[1]
    X = y[:, None] + [0, 0.1, 0.5, 0.9]
    X[1:, 0] = np.nan
    assert SquintAggregator(prior=[1, 0, 1, 1]).fit(X, y).summary().guarantees[0].experts == ["x2"]


def test_verbose_shows_progress(capsys):
    X, y = noisy_forecasts(30, 2)
    panel = pd.DataFrame({"unique_id": 0, "ds": range(30), "y": y, "a": X[:, 0]})
    for verbose in (False, True):
        SquintAggregator(verbose=verbose).fit(X, y)
        SquintRegressor([Column()], verbose=verbose).fit(X, y).predict_then_fit(X, y)
        PanelAggregator(verbose=verbose).fit(panel)
        lines = capsys.readouterr().err.split("\n")
        assert sum("100%" in line for line in lines) == 4 * verbose
