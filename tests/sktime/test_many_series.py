"""Members that learn across the instances of a panel, or across several variables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster

from sqensemble import ExpertFailureWarning
from sqensemble.sktime import SquintForecaster

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning:sktime", "ignore:Found elements"),
    pytest.mark.filterwarnings("ignore:NotImplementedWarning"),
    pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning"),
]
MONTHS = pd.period_range("2021-01", periods=16, freq="M")


class Swapped(BaseForecaster):
    """Forecasts each variable by the last value of the next one."""

    _tags = {  # noqa: RUF012
        "capability:multivariate": True,
        "y_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
    }

    def __init__(self, fails=False):
        self.fails = fails
        super().__init__()

    def _fit(self, y, X, fh):
        self._update(y)

    def _update(self, y, X=None, update_params=True):
        self.last_ = y.iloc[-1]

    def _predict(self, fh, X):
        if self.fails:
            raise KeyError("predict")
        times = fh.to_absolute_index(self.cutoff)
        return pd.DataFrame([np.roll(self.last_, -1)] * len(times), times, self.last_.index)


def panel(*levels, times=MONTHS, columns=("y",), seed=0):
    names = [f"level{i}" for i in range(len(levels))]
    index = pd.MultiIndex.from_product([*map(list, levels), times], names=[*names, "time"])
    values = np.random.default_rng(seed).normal(size=(len(index), len(columns)))
    return pd.DataFrame(values.cumsum(axis=0), index, list(columns))


def between(table, start, stop):
    times = table.index.get_level_values(-1)
    return table[times.isin(times.unique().sort_values()[start:stop])]


def pooled():
    return make_reduction(Ridge(), window_length=3, pooling="global")


@pytest.mark.parametrize(
    ("member", "y"),
    [
        (pooled(), panel("a", "xy", times=pd.date_range("2024-01-01", periods=16, freq="D"))),
        (pooled(), panel("a").droplevel(0)["y"]),
        (Swapped(), panel("a", columns="uvw").droplevel(0)),
        (Swapped(), panel("ab", columns="uv")),
    ],
    ids=["hierarchy", "series", "multivariate", "both"],
)
def test_a_pool_of_one_is_its_member(member, y):
    model = SquintForecaster([member], n_windows=1).fit(between(y, 0, 12), fh=[1, 2])
    alone = member.clone().fit(between(y, 0, 12), fh=[1, 2])
    for _ in range(2):
        found, expected = model.predict(), alone.predict()
        assert type(found) is type(expected) and found.index.equals(expected.index)
        np.testing.assert_allclose(found, expected)
        model = pickle.loads(pickle.dumps(model)).update(between(y, 12, 16))
        alone.update(between(y, 12, 16))


def test_a_global_member_gets_its_features():
    y, X = panel("ab"), panel("ab", columns="x", seed=1)
    model, alone = SquintForecaster([pooled()], n_windows=2), pooled()
    for each in (model, alone):
        each.fit(between(y, 0, 14), between(X, 0, 14), fh=[1, 2])
    np.testing.assert_allclose(*(m.predict(X=between(X, 14, 16)) for m in (model, alone)))
    assert model.forecasters_.loc["b", "forecasters"].summary().n_rounds == 2


def test_series_may_start_late_and_end_early():
    y = panel("abc").drop([("b", month) for month in MONTHS[-2:]])
    y = y.drop([("c", month) for month in MONTHS[:3]])
    pool = [NaiveForecaster(), NaiveForecaster("mean")]
    joint = SquintForecaster([*pool, pooled()], n_windows=2).fit(y, fh=[1])
    assert ("b", MONTHS[-2]) in joint.predict().index
    for instance in "ac":
        found = joint.forecasters_.loc[instance, "forecasters"].summary().to_frame()["mean_loss"]
        errors = y.loc[instance, "y"].diff()[[MONTHS[8], MONTHS[15]]]
        assert found["naiveforecaster-1"] == pytest.approx((errors**2).mean())


def test_each_variable_has_its_own_weights_and_intervals():
    walk = panel("a", times=pd.RangeIndex(40)).droplevel(0)["y"]
    y = pd.DataFrame({"follows": 50 + walk.shift(fill_value=0), "leads": 50 + walk})
    model = SquintForecaster({"swapped": Swapped(), "last": NaiveForecaster()}, n_windows=9)
    ensembles = model.fit(y, fh=[1]).forecasters_.loc["forecasters"]
    assert ensembles["follows"].named_weights_["swapped"][0] > 0.9
    assert ensembles["leads"].named_weights_["last"][0] > 0.5
    widths = model.predict_interval().diff(axis=1).xs("upper", axis=1, level=-1).iloc[0]
    assert widths["follows"].item() < widths["leads"].item()
    assert model.get_fitted_params()["swapped"].is_fitted
    with pytest.raises(AttributeError, match="forecasters_"):
        model.summary()


def test_a_refused_update_changes_no_series():
    y = panel("a", columns="uv").droplevel(0)
    model = SquintForecaster([Swapped(), NaiveForecaster()], n_windows=2, loss="percentage")
    twin = pickle.loads(pickle.dumps(model.fit(y[:12], fh=[1, 2])))
    with pytest.raises(ValueError, match="percentage"):
        model.update(y[12:].assign(v=0.0))
    found, expected = (m.update(y[12:]).predict_interval() for m in (model, twin))
    pd.testing.assert_frame_equal(found, expected)


def test_a_failure_is_said_once_for_all_series():
    y = panel("a", columns="uvw").droplevel(0)
    model = SquintForecaster([Swapped(fails=True), NaiveForecaster()], n_windows=0).fit(y, fh=[1])
    with pytest.warns(ExpertFailureWarning, match="'swapped'") as said:
        np.testing.assert_allclose(model.predict(), y[-1:])
    assert len(said) == 1


def test_the_totals_that_a_member_adds_are_kept():
    y, member = panel("ab", "xy"), ReconcilerForecaster(NaiveForecaster(), method="bu")
    found = SquintForecaster([member], n_windows=0).fit(y, fh=[1]).predict()
    expected = member.fit(y, fh=[1]).predict()
    pd.testing.assert_frame_equal(found.sort_index(), expected.sort_index())
