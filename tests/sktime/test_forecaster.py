"""sktime's forecasters as members. `make sweep` runs all of sktime's own checks."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.datasets import load_airline
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import SlidingWindowSplitter
from sktime.transformations.detrend import Detrender
from sktime.utils.estimator_checks import check_estimator

from sqensemble import ExpertFailureWarning
from sqensemble.ensemble._horizons import HorizonEngine
from sqensemble.mixing._settings import Settings
from sqensemble.sktime import SquintForecaster
from sqensemble.sktime._quantiles import PERCENTS, quantiles_of

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
Y = pd.Series(np.random.default_rng(0).normal(size=80).cumsum(), name="walk")


class Offset(BaseForecaster):
    """Is wrong by a given amount at each step, and by the first column of X."""

    _tags = {"requires-fh-in-fit": False, "capability:missing_values": True}  # noqa: RUF012

    def __init__(self, errors, fails=None):
        self.errors, self.fails = errors, fails
        super().__init__()

    def _fit(self, y, X, fh):
        if self.fails == "fit":
            raise KeyError("fit")

    def _update(self, y, X=None, update_params=True):
        if self.fails == "update":
            raise KeyError("update")

    def _predict(self, fh, X):
        if self.fails == "predict":
            raise KeyError("predict")
        times = fh.to_absolute_index(self.cutoff)
        errors = np.array(self.errors)[fh.to_relative(self.cutoff).to_numpy() - 1]
        return Y[times] + errors + (0 if X is None else X.iloc[:, 0][times])


def offsets(**others):
    return SquintForecaster([("near", Offset([0, 3])), ("far", Offset([3, 0]))], **others)


def losses(model, step=1):
    return model.summary(step).to_frame()["mean_loss"]


def test_fit_learns_weights_per_step():
    model = offsets().fit(Y[:60], fh=[1, 2])
    assert model.weights_[0, 0] > 0.9 and model.weights_[1, 1] > 0.9
    pd.testing.assert_series_equal(model.predict(), Y[60:62], atol=0.3, check_index_type=False)
    assert (model.summary(1).n_rounds, model.summary(2).n_rounds) == (20, 19)


def test_debias_removes_an_error_that_all_share():
    model = SquintForecaster([Offset([-9]), Offset([-8])], debias=True).fit(Y[:60], fh=[1])
    assert model.predict()[60] == pytest.approx(Y[60], abs=1)


def test_the_backtest_sees_no_later_outcome():
    model = SquintForecaster([("last", NaiveForecaster())], n_windows=99).fit(Y[:12], fh=[2])
    assert losses(model, 2)["last"] == pytest.approx((Y.diff(2)[7:12] ** 2).mean())


def test_update_judges_what_was_issued_or_would_have_been():
    asked, silent = (offsets(n_windows=0).fit(Y[:10], fh=[1, 2]) for _ in range(2))
    errors = []
    for t in range(10, 20):
        errors.append(asked.predict()[t + 1] - Y[t + 1])
        asked.update(Y[t : t + 1])
        silent = pickle.loads(pickle.dumps(silent)).update(Y[: t + 1])  # old rows count once
    assert losses(asked, 2)["(ensemble)"] == pytest.approx(np.mean(np.square(errors[:-1])))
    pd.testing.assert_frame_equal(asked.predict_interval(), silent.predict_interval())


def test_the_features_that_count_are_those_of_the_forecast():
    X = pd.DataFrame({"x": np.zeros(80)})
    model = offsets(n_windows=0).fit(Y[:10], X[:10], fh=[1])
    model.predict(X=X[10:11] + 5)
    assert losses(model.update(Y[10:11], X[10:11]))["near"] == pytest.approx(25)
    assert losses(model.update(Y[11:12], X[11:12]))["near"] == pytest.approx(12.5)


def test_gaps_and_missing_outcomes_keep_the_steps_aligned():
    model = offsets(n_windows=0).fit(Y[:10], fh=[1, 2])
    model.update(Y[11:12]).update(pd.Series([np.nan, Y[13]], index=[12, 13], name="walk"))
    assert model.summary(1).n_rounds == 0 and model.summary(2).n_rounds == 2
    assert losses(model, 2)["far"] == 0


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000-01", periods=40, freq="M"),
        pd.date_range("2000-01-01", periods=40, freq="MS"),
        pd.date_range("2000-01-31", periods=40, freq="ME"),
        pd.date_range("2024-10-26 05:00", periods=40, freq="h", tz="Europe/Paris"),
        pd.date_range("2024-03-30", periods=40, freq="15min"),
        pd.date_range("2024-03-03", periods=40, freq="W"),
        pd.date_range("2024-03-04", periods=40, freq="B"),
        pd.date_range("2024-03-01", periods=40, freq="SMS"),
        pd.Index(np.arange(40) + 7),
    ],
    ids=lambda index: str(getattr(index, "freq", "int")),
)
def test_every_kind_of_index_gives_the_same(index):
    def run(y):
        model = SquintForecaster([NaiveForecaster("mean"), NaiveForecaster("drift")], n_windows=2)
        return model.fit(y[:30], fh=[1, 3]).update(y[30:34]).update(y[34:35]).predict().to_numpy()

    np.testing.assert_allclose(run(Y[:40].set_axis(index)), run(Y[:40]))


def test_irregular_times_count_as_a_step_each():
    y = Y[:22].set_axis(pd.date_range("2024-03-04", periods=23).delete(7))
    model = SquintForecaster([TrendForecaster()], n_windows=2).fit(y[:20])
    fh = ForecastingHorizon(y.index[20:], is_relative=False)
    np.testing.assert_allclose(model.predict(fh), TrendForecaster().fit(y[:20]).predict(fh))
    assert model.summary().n_rounds == 2


def test_a_member_that_needs_its_horizon_early():
    y, direct = load_airline(), make_reduction(LinearRegression(), "direct", window_length=12)
    model = SquintForecaster([direct], n_windows=2).fit(y[:100], fh=[1, 2]).update(y[100:102])
    expected = direct.fit(y[:100], fh=[1, 2]).update(y[100:102]).predict()
    pd.testing.assert_series_equal(model.predict(), expected)
    assert model.summary(2).n_rounds == 2


@pytest.mark.parametrize("fails", ["fit", "predict", "update"])
def test_a_failing_member_is_left_out(fails):
    pool = [("good", Offset([1])), ("bad", Offset([1], fails))]
    with pytest.warns(ExpertFailureWarning, match=f"'bad'.*{fails}"):
        model = SquintForecaster(pool, n_windows=2).fit(Y[:10], fh=[1])
        assert model.update(Y[10:11]).predict()[11] == pytest.approx(Y[11] + 1)
    with pytest.raises(ValueError, match="Every expert failed"):
        SquintForecaster(pool[1:]).fit(Y[:10], fh=[1]).update(Y[10:11]).predict()


def test_a_refused_update_changes_nothing():
    model = offsets(n_windows=2, loss="percentage").fit(Y[:10], fh=[1, 2])
    twin = copy.deepcopy(model)
    for last, message in [(np.inf, "finite"), (0, "percentage")]:
        with pytest.raises(ValueError, match=message):
            model.update(pd.Series([1.0, last], index=[10, 11], name="walk"))
    found, expected = (m.update(Y[10:12]).predict_interval() for m in (model, twin))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("debias", [False, True])
def test_an_update_without_parameters_moves_only_the_cutoff(debias):
    model = offsets(n_windows=5, debias=debias).fit(Y[:30], fh=[1, 2])
    weights = model.weights_
    model.predict_interval()
    learned = model._started().states.intervals.copy()
    n_rounds = model.summary().n_rounds
    for t in range(30, 36):
        model.update(Y[t : t + 1] + 99, update_params=False).predict()
    np.testing.assert_array_equal(model.weights_, weights)
    np.testing.assert_array_equal(model._started().states.intervals, learned)
    assert model.cutoff[0] == 35 and model.summary().n_rounds == n_rounds
    assert model.update(Y[36:37]).summary().n_rounds == n_rounds + 1


@pytest.mark.filterwarnings("ignore:NotImplementedWarning", "ignore:empty y")
@pytest.mark.parametrize("start", [20, 30, 33])
@pytest.mark.parametrize(
    "member", [NaiveForecaster(), TrendForecaster(), Detrender() * NaiveForecaster()], ids=repr
)
def test_update_predict_may_start_before_its_first_window(member, start):
    cv = SlidingWindowSplitter(fh=[1, 2], window_length=3, start_with_window=False)
    found, expected = (
        model.fit(Y[:30], fh=[1, 2]).update_predict(Y[start : start + 6], cv)
        for model in (SquintForecaster([member], n_windows=1), member.clone())
    )
    pd.testing.assert_frame_equal(found, expected)


def test_each_column_gets_its_own_ensemble():
    model = SquintForecaster([NaiveForecaster()], n_windows=0)
    assert model.fit(pd.DataFrame({"a": Y, "b": -Y})).predict([1]).loc[80, "b"] == -Y[79]
    with pytest.raises(AttributeError, match="forecasters_"):
        model.summary()


def test_members_are_parameters():
    model = SquintForecaster([NaiveForecaster(), ("b", NaiveForecaster())])
    model.set_params(naiveforecaster__sp=2, b=NaiveForecaster("mean"))
    params = model.clone().get_params()
    assert (params["naiveforecaster__sp"], params["b__strategy"]) == (2, "mean")
    with pytest.raises(TypeError, match="sktime forecaster"):
        SquintForecaster([LinearRegression()])


def test_quantiles_hold_at_levels_that_are_not_tracked():
    engine = HorizonEngine(["zero"], Settings(history=None), "warn", PERCENTS)
    levels, below = np.array([0.01, 0.05, 0.2, 0.5, 0.85, 0.975]), []
    for y in np.random.default_rng(0).normal(size=1500):
        issued = engine.issue_steps(np.array([1]), np.zeros((1, 1)), [])
        below.append(y < quantiles_of(issued, levels)[0])
        engine.settle_next(y)
    np.testing.assert_allclose(np.mean(below, axis=0), levels, atol=0.025)
    one, four = quantiles_of(engine.issue_steps(np.array([1, 4]), np.zeros((2, 1)), []), levels)
    assert np.ptp(four) > 1.3 * np.ptp(one)  # a step without outcomes borrows a wider interval


def test_some_of_sktimes_own_checks():
    tests = ["test_constructor", "test_set_params", "test_clone", "test_get_params"]
    results = check_estimator(SquintForecaster, True, tests_to_run=tests, verbose=False)
    assert set(results.values()) == {"PASSED"}
