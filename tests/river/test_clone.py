"""A full copy with new parameters does what those parameters say."""

import copy

import numpy as np
import pytest
from pools import dicts, linear_stream, progressive, state
from river import linear_model
from sklearn.linear_model import Ridge

from sqensemble.river import SquintRegressor
from sqensemble.rules import Squint

X, Y = linear_stream(90)
ROWS = dicts(X)


def trained():
    model = SquintRegressor([linear_model.LinearRegression(), linear_model.PARegressor()])
    progressive(model, ROWS[:60], Y[:60])
    return model


@pytest.mark.parametrize(
    "params",
    [
        {"loss": "absolute"},
        {"loss": "pinball", "quantile": 0.9},
        {"rule": Squint()},
        {"prior": np.array([0.9, 0.1])},
        {"models": [linear_model.LinearRegression(l2=1)]},
    ],
)
def test_new_settings_weigh_the_trained_members_afresh(params):
    model = trained()
    before, twin = state(model), model.clone(params, include_attributes=True)
    expected = SquintRegressor(**copy.deepcopy({"models": model.models} | params))
    assert progressive(twin, ROWS[60:], Y[60:]) == progressive(expected, ROWS[60:], Y[60:])
    assert repr(twin.summary()) == repr(expected.summary()) and state(model) == before


@pytest.mark.parametrize("params", [{"loss": "squared"}, {"on_error": "raise"}, {"seed": 1}])
def test_other_parameters_keep_the_weights(params):
    model = trained()
    twin = model.clone(params, include_attributes=True)
    assert progressive(twin, ROWS[60:], Y[60:]) == progressive(model, ROWS[60:], Y[60:])


def test_a_new_window_reaches_the_members():
    model = SquintRegressor([Ridge()])
    progressive(model, ROWS[:70], Y[:70])
    twin = model.clone({"window": 20, "refit_every": 1}, include_attributes=True)
    twin.learn_one(ROWS[70], Y[70])
    np.testing.assert_allclose(twin.models[0].coef_, Ridge().fit(X[51:71], Y[51:71]).coef_)


@pytest.mark.parametrize("params", [{"loss": "abs"}, {"window": 0}, {"on_error": 1}, {"los": 1}])
def test_bad_parameters_are_refused(params):
    with pytest.raises((TypeError, ValueError), match=next(iter(params))):
        trained().clone(params, include_attributes=True)


@pytest.mark.parametrize("params", [{"delayed": "no"}, {"max_pending": 0}, {"level": [0.9]}])
def test_bad_parameters_of_late_outcomes_and_intervals_are_refused(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        trained().clone(params, include_attributes=True)


@pytest.mark.parametrize(("old", "new"), [(None, [80]), ([80], [80, 90]), ([80], None)])
def test_the_levels_may_change_while_rows_wait(old, new):
    model = SquintRegressor([linear_model.LinearRegression()], delayed=True, level=old)
    progressive(model, ROWS[:60], Y[:60])
    for x in ROWS[60:63]:
        model.predict_one(x)
    twin = model.clone({"level": new}, include_attributes=True)
    said = twin.predict_one(ROWS[63])
    twin = copy.deepcopy(twin)
    for x, y in zip(ROWS[60:64], Y[60:64], strict=True):
        twin.learn_one(x, y)
    assert twin.n_pending_ == 0 and said == model.predict_one(ROWS[63])
    assert ("coverage" in str(twin.summary())) == bool(new)


def test_the_same_levels_keep_what_they_have_learned():
    model = SquintRegressor([linear_model.LinearRegression()], level=[80])
    progressive(model, ROWS[:60], Y[:60])
    twin = model.clone({"level": 80}, include_attributes=True)
    assert twin.predict_interval_one(ROWS[60]) == model.predict_interval_one(ROWS[60])
