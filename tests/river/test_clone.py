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
