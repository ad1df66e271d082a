"""The mean weight, the recent loss, the test against the plain median, and the pinball level."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import saved
from hypothesis import given
from hypothesis import strategies as st
from pools import noisy_forecasts
from scipy import signal, stats

import sqensemble.river
from sqensemble import PanelAggregator, SquintAggregator
from sqensemble.ensemble._scores import Scorekeeper
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._snapshots import rounds_kept, snapshot_row
from sqensemble.report._noise import gains_of, p_value
from sqensemble.report._past import Past
from sqensemble.rules import Squint
from sqensemble.tables.long._curve import Curve


def words(model):
    return " ".join(str(model.summary()).split())


def long_form(X, y, n_series):
    times = np.arange(len(y)) % (len(y) // n_series)
    ids = np.arange(len(y)) // (len(y) // n_series)
    return pd.DataFrame(X).add_prefix("x").assign(unique_id=ids, ds=times, y=y)


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")
@pytest.mark.parametrize("n_rounds", [5, 100, 300, 3000])
def test_the_recent_loss_is_of_the_rounds_that_it_names(n_rounds):
    X, y = noisy_forecasts(n_rounds, 3)
    X[::3, 1], X[0, 2] = np.nan, 1e40  # a wild loss long ago leaves no trace
    weights = np.random.default_rng(0).random(n_rounds)
    model = SquintAggregator(history=None)
    said = np.column_stack([X, model.predict_then_fit(X, y, sample_weight=weights)])
    n_recent = int(re.search(r"of the last (\d+) rounds", words(model))[1])
    assert n_rounds / 16 < n_recent <= min(max(n_rounds / 4, 16), 256)
    losses = np.ma.masked_invalid((said - y[:, None]) ** 2)[-n_recent:]
    expected = np.ma.average(losses, axis=0, weights=weights[-n_recent:])
    np.testing.assert_allclose(model.summary().to_frame()["recent_loss"][:4], expected)


@pytest.mark.parametrize(("n_rounds", "error"), [(8, 1e-12), (200, 0.03), (4000, 0.02)])
def test_the_mean_weight_is_that_of_all_rounds(n_rounds, error):
    X, y = noisy_forecasts(n_rounds, 3)
    early = np.arange(n_rounds) < 0.8 * n_rounds
    X[early, 0], X[~early, 2] = y[early] + 0.01, y[~early] + 0.01
    full, none = SquintAggregator(history="full"), SquintAggregator(history=None)
    for model in (full, none):
        model.predict_then_fit(X, y)
    table = none.summary().to_frame()
    expected = Past(full).snapshots.weight.mean(axis=0)
    np.testing.assert_allclose(table["mean_weight"][:3], expected, atol=error)
    assert table["mean_weight"].idxmax() == "x0"
    assert table["weight"].idxmax() == "x2" or n_rounds == 8  # which is too short for the change


def test_series_that_share_have_the_mean_of_their_weights_over_time():
    X, y = noisy_forecasts(80, 3)
    df, model, seen = long_form(X, y, 2), PanelAggregator(share=True), []
    for _, rows in df.groupby("ds"):
        model.predict_then_fit(rows)
        seen.append(model.weights_[["x0", "x1", "x2"]].to_numpy())
    found = model.summary(per_series=True)["mean_weight"].dropna()
    np.testing.assert_allclose(found, np.mean(seen, axis=0).ravel(), atol=0.05)


def test_a_changed_pool_keeps_the_recent_losses():
    model = SquintAggregator().fit(*noisy_forecasts(99, 3))
    before = model.summary().to_frame()[["recent_loss", "p_value"]]
    after = model.remove_expert("x0").add_expert("new").summary().to_frame()
    pd.testing.assert_frame_equal(after.drop("new")[before.columns], before.drop("x0"))
    assert np.isnan(after["recent_loss"]["new"]) and after["mean_weight"]["new"] == 0


@given(st.integers(0, 9), st.integers(1, 3000))
def test_a_round_has_a_snapshot_just_if_it_is_among_those_kept(power, n_rounds):
    kept = rounds_kept(n_rounds, 2**power).tolist()
    last = range(max(n_rounds - 99, 0), n_rounds)
    assert [snapshot_row(t, 2**power) for t in last] == [
        kept.index(t) if t in kept else -1 for t in last
    ]


@pytest.mark.parametrize("n_rounds", [32, 192, 1024])
def test_the_p_value_is_that_of_a_t_test_on_blocks(n_rounds):
    X, y = noisy_forecasts(n_rounds, 5)
    model = SquintAggregator()
    gains = (np.median(X, axis=1) - y) ** 2 - (model.predict_then_fit(X, y) - y) ** 2
    blocks = gains.reshape(12 if n_rounds == 192 else 16, -1)
    inflation = max(gains.var(ddof=1) / blocks.var(axis=1, ddof=1).mean(), 1)
    t, _ = stats.ttest_1samp(blocks.mean(axis=1), 0)
    expected = 2 * stats.t.sf(abs(t) / np.sqrt(inflation), len(blocks) - 1)
    assert model.summary().to_frame()["p_value"]["(ensemble)"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("correlation", "n_rounds"), [(0, 100), (0.9, 50), (0.9, 500), (0.99, 500)]
)
def test_false_alarms_are_rare_when_errors_run_together(correlation, n_rounds):
    """The ensemble and the median are equally good in each of 600 series."""
    noise = np.random.default_rng(0).normal(size=(2, 600, 300 + n_rounds))
    ours, median = signal.lfilter([1], [1, -correlation], noise)[..., 300:].reshape(2, -1, 1)
    keeper = Scorekeeper(1, Loss("squared"), Curve(), is_classes=False)
    rounds = Rounds(forecasts=median[:, None], predictions=ours, outcomes=np.zeros_like(ours))
    series, trends = np.arange(600).repeat(n_rounds)[:, None], keeper.new_trends(600)
    keeper.enter(keeper.new_sums(600), rounds, np.full(len(ours), np.inf), series, trends)
    chances = p_value(gains_of(keeper.trend(trends)), n_rounds)
    assert 0.005 < (chances < 0.05).mean() < 0.09


def test_the_print_tells_a_gain_from_noise():
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(500, 3)), np.zeros(500)
    assert "too few rounds" in words(SquintAggregator().fit(X[:20] * [0.1, 1, 1], y[:20]))
    assert "is more than noise (p < 0.001" in words(SquintAggregator().fit(X * [0.1, 1, 1], y))
    assert "could be noise" in words(SquintAggregator(Squint()).fit(X[:, :2] / 9, X[:, 2]))


def test_series_that_err_together_are_no_more_evidence_than_one():
    X, y = noisy_forecasts(200, 3)
    one = PanelAggregator().fit(long_form(X, y, 1))
    copies = PanelAggregator().fit(long_form(np.tile(X, (20, 1)), np.tile(y, 20), 20))
    columns = ["mean_loss", "mean_weight", "recent_loss", "p_value"]
    pd.testing.assert_frame_equal(copies.summary()[columns], one.summary()[columns])
    assert 0 < one.summary()["p_value"].max() < 1


def test_every_kind_of_ensemble_has_the_same_rows_and_columns():
    X, y = noisy_forecasts(120, 2)
    forecaster = sqensemble.river.SquintForecaster([("x0", saved.Drift()), ("x1", saved.Drift(1))])
    for value in y:
        forecaster.forecast(1)
        forecaster.learn_one(value)
    expected = SquintAggregator().fit(X, y).summary().to_frame()
    panels = [PanelAggregator(share=share).fit(long_form(X, y, 2)) for share in (False, True)]
    frames = [forecaster.summary().to_frame(), *(p.summary().set_index("expert") for p in panels)]
    for frame in frames:
        pd.testing.assert_frame_equal(frame.isna(), expected.isna())
    assert list(expected.columns[-3:]) == ["mean_weight", "recent_loss", "p_value"]


@pytest.mark.parametrize(("level", "side"), [(0.95, "high"), (0.05, "low")])
def test_a_level_out_of_reach_is_warned_of_once(level, side):
    X, y = noisy_forecasts(600, 3)
    model = SquintAggregator(loss="pinball", quantile=level)
    with pytest.warns(UserWarning, match=f"No expert forecasts {side} enough") as caught:
        said = [model.predict_then_fit(X[:300], y[:300])]
        model = pickle.loads(pickle.dumps(model))
        said.append(model.predict_then_fit(X[300:], y[300:]))
    assert len(caught) == 1
    expected = (y[:, None] <= np.column_stack([X, np.concatenate(said)])).mean(axis=0)
    np.testing.assert_allclose(model.summary().to_frame()["below"][:4], expected)
    assert f"below the prediction in {expected[-1]:.0%} of the rounds" in words(model)


def test_panels_and_forecasters_warn_of_the_level_too():
    X, y = noisy_forecasts(300, 3)
    with pytest.warns(UserWarning, match="quantile=0.95 asks for 95%"):
        PanelAggregator(loss="pinball", quantile=0.95).fit(long_form(X, y, 10))
    model = sqensemble.river.SquintForecaster([saved.Drift()], loss="pinball", quantile=0.95)
    with pytest.warns(UserWarning, match="quantile=0.95 asks for 95%"):
        for value in y:
            model.forecast(1)
            model.learn_one(value)


@pytest.mark.filterwarnings("error")
def test_a_level_that_is_reached_or_tied_gets_no_warning():
    y = np.random.default_rng(0).normal(size=1000)
    reached = SquintAggregator(loss="pinball", quantile=0.95).fit(np.tile([0, 3], (1000, 1)), y)
    zeros = np.zeros((1000, 2))
    tied = SquintAggregator(loss="pinball", quantile=0.1).fit(zeros, np.maximum(y, 0))
    assert "Warning" not in words(reached) + words(tied)


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_model_says_what_it_has_not_kept(version):
    cases = pickle.loads((saved.FOLDER / f"format-{version}-seasoned.pickle").read_bytes())
    for name, (data, _, _) in cases.items():
        if not name.startswith("panel"):
            model = pickle.loads(data)
            assert "nan" not in words(model).split() and "recent loss" not in words(model)
            assert "too few rounds to compare the ensemble with the plain median" in words(model)
            saved.carry_on(name, model)
            assert "older release" in words(model) and "recent loss" in words(model)
