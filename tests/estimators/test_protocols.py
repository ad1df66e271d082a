"""The checks and the meta-estimators of scikit-learn and of river."""

import numpy as np
import pytest
import sklearn
from pools import linear_stream, polls
from river import checks
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier, SGDRegressor
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble.rules import Squint

ORDER_MATTERS = "it shuffles the weighted rows, and the order of a stream's rows matters"


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        SquintAggregator(),
        SquintRegressor([Ridge(), DecisionTreeRegressor(random_state=0)]),
        SquintRegressor([Ridge(), SGDRegressor(random_state=0)], rule=Squint()),
        SquintClassifier([LogisticRegression(), SGDClassifier(random_state=0)]),
    ],
    expected_failed_checks=lambda estimator: {
        "check_sample_weight_equivalence_on_dense_data": ORDER_MATTERS,
        "check_sample_weight_equivalence_on_sparse_data": ORDER_MATTERS,
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "kind", [sqensemble.river.SquintRegressor, sqensemble.river.SquintClassifier]
)
@pytest.mark.slow
def test_river_checks(kind):
    for params in kind._unit_test_params():
        model = kind(**params)
        assert not model._unit_test_skips()
        checks.check_estimator(model)


def test_nested_parameters_reach_the_members_and_the_rule():
    model = SquintRegressor([("a", Ridge()), ("b", SGDRegressor())], rule=Squint())
    copy = clone(model).set_params(a__alpha=7, rule__memory=50, b=Ridge(3))
    params = copy.get_params()
    assert (params["a__alpha"], params["rule__memory"], params["b__alpha"]) == (7, 50, 3)
    assert model.get_params()["a__alpha"] == 1 and model.rule.memory is None


def test_grid_search_in_a_pipeline():
    X, y = linear_stream(200)
    model = make_pipeline(StandardScaler(), SquintRegressor([Ridge()], rule=Squint()))
    grid = {"squintregressor__ridge__alpha": [1e5, 0.1], "squintregressor__rule__memory": [20]}
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(3), error_score="raise").fit(X, y)
    assert search.best_params_["squintregressor__ridge__alpha"] == 0.1
    assert search.best_score_ > 0.95


def test_grid_search_over_the_aggregator():
    search = GridSearchCV(SquintAggregator(), {"linearize": [False, True]}, cv=TimeSeriesSplit(3))
    assert np.ptp(search.fit(*polls()).cv_results_["mean_test_score"]) > 0


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_metadata_goes_to_the_members_that_request_it(method):
    X, y = linear_stream(80)
    weights, other = np.random.default_rng(0).random((2, 80))
    pool = [("default", Ridge()), ("alias", Ridge()), ("declines", Ridge())]
    with sklearn.config_context(enable_metadata_routing=True):
        pool[1][1].set_fit_request(sample_weight="other")
        pool[2][1].set_fit_request(sample_weight=False)
        model = getattr(SquintRegressor(pool), method)(X, y, sample_weight=weights, other=other)
    for member, expected in zip(model.estimators_, [weights, other, None], strict=True):
        np.testing.assert_allclose(member.coef_, Ridge().fit(X, y, expected).coef_)


def test_metadata_arrives_through_cross_validation():
    X, y = linear_stream(80)
    weights = np.random.default_rng(0).random(80)
    with sklearn.config_context(enable_metadata_routing=True):
        model = SquintRegressor([Ridge()]).set_score_request(sample_weight=False)
        result = cross_validate(
            model, X, y, cv=2, params={"sample_weight": weights}, return_estimator=True
        )
    expected = Ridge().fit(X[40:], y[40:], weights[40:]).coef_
    np.testing.assert_allclose(result["estimator"][0].estimators_[0].coef_, expected)


def test_metadata_without_routing_is_refused():
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        SquintRegressor([Ridge()]).fit(*linear_stream(20), groups=np.arange(20))
