import numpy as np
import pytest
from scipy import optimize, special

from sqensemble.mixing._constants._correction import PRIOR_ROWS
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.correction._convex import convex_weights, mixed
from sqensemble.report import _search


def numbers(n_rows=300):
    rng = np.random.default_rng(0)
    outcomes = 50 + 10 * rng.normal(size=(n_rows, 1))
    forecasts = (
        outcomes[:, :, None] + rng.normal(size=(n_rows, 1, 4)) * [1, 2, 3, 20] + [1, -1, 0, 9]
    )
    return Rounds(forecasts=forecasts, outcomes=outcomes)


def weights_of(rounds, prior=None, **settings):
    prior = np.ones(rounds.forecasts.shape[2]) if prior is None else np.array(prior, float)
    return convex_weights(rounds, Settings(**settings).checked_loss(False), prior)


def on_the_simplex(objective, n):
    return optimize.minimize(
        objective,
        np.ones(n) / n,
        bounds=[(1e-9, 1)] * n,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-13,
    ).x


@pytest.mark.parametrize(
    "settings", [{"loss": "squared"}, {"loss": "absolute"}, {"loss": "pinball", "quantile": 0.9}]
)
@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_it_agrees_with_the_exact_oracle(settings, unit):
    rounds = numbers()
    loss = Settings(**settings).checked_loss(False)
    scaled = Rounds(forecasts=unit * rounds.forecasts, outcomes=unit * rounds.outcomes)
    expected = _search.convex_weights(
        loss.kind, loss.parameter, rounds.forecasts[:, 0] - rounds.outcomes
    )
    np.testing.assert_allclose(weights_of(scaled, **settings), expected, atol=3e-3)


def test_order_plays_no_part_and_a_weight_is_a_repeat():
    rounds = numbers()
    counts = np.arange(300) % 3
    repeated = np.random.default_rng(1).permutation(np.repeat(np.arange(300), counts))
    weighted = weights_of(rounds.replace(weights=counts * 1.0))
    np.testing.assert_allclose(weighted, weights_of(rounds[repeated]), atol=1e-6)


@pytest.mark.parametrize(
    "loss", [lambda y, p: (p - y) ** 2, (lambda y, p: (p - y) ** 2, lambda y, p: 2 * (p - y))]
)
def test_a_loss_of_the_users_is_minimized(loss):
    rounds = numbers(60)
    np.testing.assert_allclose(weights_of(rounds, loss=loss), weights_of(rounds), atol=1e-4)


def test_a_users_loss_of_probabilities_needs_no_gradient():
    rng = np.random.default_rng(0)
    outcomes = np.eye(3)[rng.integers(3, size=40)]
    forecasts = special.softmax(outcomes[:, :, None] + rng.normal(size=(40, 3, 3)), axis=1)
    rounds = Rounds(forecasts=forecasts, outcomes=outcomes)
    own = Loss("custom", function=lambda y, p: (p - y) ** 2)
    found = convex_weights(rounds, own, np.ones(3), is_classes=True)
    expected = convex_weights(rounds, Loss("brier"), np.ones(3), is_classes=True)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_wild_absent_and_excluded_members_and_a_mistyped_outcome_change_nothing():
    rounds = numbers()
    expected = weights_of(rounds[1:])
    others = np.stack([1e80 * rounds.outcomes, np.nan * rounds.outcomes, rounds.outcomes], axis=2)
    rounds.outcomes[0] *= 1000
    rounds = rounds.replace(forecasts=np.concatenate([rounds.forecasts, others], axis=2))
    found = weights_of(rounds, prior=[1] * 6 + [0])
    assert found[6] == 0
    assert (found[:6] > 0).all()
    # The wild member may still be of use, at a weight that undoes its factor.
    assert found[4] < 1e-75
    np.testing.assert_allclose(found[:4], expected, atol=0.02)


def test_a_perfect_member_gets_all_the_weight():
    rounds = numbers()
    rounds.forecasts[:, :, 2] = rounds.outcomes
    assert weights_of(rounds)[2] > 1 - 1e-6


def test_before_a_line_the_weights_are_those_of_non_negative_least_squares():
    rounds = numbers()
    rounds.forecasts[:] = rounds.forecasts * [0.5, 0.9, 0.6, 1] + 30
    forecasts, outcomes = rounds.forecasts[:, 0], rounds.outcomes[:, 0]
    expected = optimize.nnls(forecasts - forecasts.mean(axis=0), outcomes - outcomes.mean())[0]
    found = convex_weights(rounds, Loss("squared"), np.ones(4), is_corrected=True)
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-4)


@pytest.mark.parametrize("loss", ["log", "brier"])
@pytest.mark.parametrize("labels", [False, True])
def test_probabilities_with_sleepers_agree_with_a_general_solver(loss, labels):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(200, 3))
    outcomes = rng.multinomial(1, special.softmax(scores, axis=1)).astype(float)
    forecasts = special.softmax(scores[:, :, None] + rng.normal(size=(200, 3, 3)) * [1, 1, 2], 1)
    forecasts[::3, :, 0] = np.nan
    forecasts[1::3, 0, 1] = np.inf

    def objective(weights):
        said = mixed(forecasts, weights)
        if loss == "brier":
            return ((said - outcomes) ** 2).sum() / 200
        given = np.where(outcomes > 0, said, 1 - said if labels else 1)
        return -(np.log(given).sum() + PRIOR_ROWS * np.log(weights).mean()) / 200

    rounds = Rounds(forecasts=forecasts, outcomes=outcomes)
    found = convex_weights(
        rounds, Loss(loss), np.ones(3), is_classes=not labels, is_multilabel=labels
    )
    np.testing.assert_allclose(found, on_the_simplex(objective, 3), atol=1e-3)


def test_the_mixture_leaves_out_sleepers_and_failures():
    forecasts = np.array([[[1, 5, np.nan]], [[np.inf, 2, 4]], [[np.nan] * 3]])
    np.testing.assert_allclose(mixed(forecasts, np.array([3, 1, 1])), [[2], [3], [np.nan]])


def test_without_a_usable_row_the_weights_are_the_prior():
    rounds = numbers(5).replace(weights=np.zeros(5))
    np.testing.assert_allclose(weights_of(rounds, prior=[1, 1, 2, 0]), [0.25, 0.25, 0.5, 0])
