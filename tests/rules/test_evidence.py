import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import log_evidence, squint_weights

from sqensemble._support._compile import kernel
from sqensemble.rules import Squint
from sqensemble.rules._evidence import evidence
from sqensemble.rules._weights import LANES, reweigh_all

TOLERANCE = {"improper": 1e-9, "conjugate": 1e-9, "cv": 1e-7}


@kernel
def closed_form(regret, variance):
    return evidence(regret, variance)


def weights_at(regret, variance, prior, **settings):
    """The weights in a state that would take up to a billion rounds to reach."""
    learner = Squint(loss_range=1.0, **settings).start(len(regret), prior)
    learner._learners.experts.scaled_regret[:] = regret
    learner._learners.experts.scaled_variance[:] = variance
    room = np.zeros((2, len(regret) + LANES))
    reweigh_all(learner._learners.spec[None], learner._learners.flat[None], 0, room)
    return learner.weights


@pytest.mark.parametrize(
    ("regret", "variance", "expected"),
    [(-115, 100, -4.7595218425), (225, 100, 82.659272121), (3000, 2000, 993.088283953)],
)
def test_points_where_the_papers_recipe_fails(regret, variance, expected):
    exponent, factor = closed_form(float(regret), float(variance))
    assert exponent + np.log(factor) == pytest.approx(expected, abs=1e-9)


@given(st.sampled_from([-1, 1]), st.floats(-4, 3), st.floats(-5, 3))
def test_closed_form_around_the_switch_to_the_series(sign, log_regret, log_variance):
    regret, variance = sign * 10**log_regret, 10**log_variance
    exponent, factor = closed_form(regret, variance)
    assert abs(exponent + mp.log(factor) - log_evidence(regret, variance)) < 1e-11


@pytest.mark.parametrize("eta_prior", TOLERANCE)
@pytest.mark.parametrize("variance", [0.0, 1e-300, 1e-9, 0.004, 1.0, 100.0, 1e5, 1e9])
def test_weights_agree_with_mpmath_over_the_whole_plane(eta_prior, variance):
    root = np.sqrt(variance)
    for regret in {-1e9, -1e3, -0.1, 0.0, 1e-9, -3 * root, 5 * root, variance / 2, variance, 1e9}:
        # A near neighbour keeps both weights away from 0 and 1, where any answer would pass.
        state = [regret, regret - 1], [variance, variance], [0.3, 0.7]
        expected = squint_weights(*state, eta_prior)
        found = weights_at(*state, eta_prior=eta_prior)
        # A float holds an exponent of 1e8 only to 1e-8. No stream reaches such a state: its
        # potential would be positive.
        rounding = 4e-16 * max(float(log_evidence(regret, variance)), 0)
        np.testing.assert_allclose(found, expected, rtol=TOLERANCE[eta_prior] + rounding)


@pytest.mark.parametrize("eta_prior", TOLERANCE)
def test_tiny_weights_are_accurate_too(eta_prior):
    state = [0.0, -1e9, -1e9, 3e5, 40.0, -1e-3], [0.0, 1e9, 0.0, 1e9, 3.0, 1e-7], np.ones(6) / 6
    found = weights_at(*state, eta_prior=eta_prior)
    np.testing.assert_allclose(found, squint_weights(*state, eta_prior), rtol=TOLERANCE[eta_prior])


@pytest.mark.parametrize("a", [-1e9, -300.0, 0.0, 7.0, 6e8])
@pytest.mark.parametrize("b", [-1e9, -600.0, -2.0, 50.0, 1e9])
def test_conjugate_prior_of_any_sign(a, b):
    state = [0.0, -3.1, 1.3, -80.0], [0.0, 2.7, 2.1, 700.0], np.ones(4) / 4
    found = weights_at(*state, eta_prior="conjugate", a=a, b=b)
    np.testing.assert_allclose(found, squint_weights(*state, "conjugate", a, b), rtol=1e-9)
