"""Fitting the recalibration to rows without an order."""

import numpy as np
from scipy import optimize, special

from sqensemble._support._compile import Floats, compact_kernel
from sqensemble._support._views import row_of
from sqensemble.mixing._constants._correction import CLASS_SPREAD
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing.correction._class_model import N_SHARED, new_row, read_inputs, row_size
from sqensemble.mixing.correction._newton import covariance_after


def fit_coefficients(rounds: Rounds, prior: Floats, is_multilabel: bool) -> tuple[Floats, Floats]:
    """Return the θ that minimizes Σ weight × log loss + |θ|²/2, and its covariance."""
    n_rounds, n_outputs, n_experts = rounds.forecasts.shape
    n_inputs = N_SHARED + n_experts
    offsets = np.zeros((n_rounds, n_outputs))
    inputs = np.zeros((n_rounds, n_outputs, n_inputs))
    _read_all(is_multilabel, prior[None], rounds.forecasts, rounds.predictions, offsets, inputs)
    outcomes = rounds.outcomes
    weights = rounds.weights / rounds.weights.mean()

    def losses_and_gradients(coefficients: Floats) -> tuple[Floats, Floats]:
        slopes, constants = np.split(coefficients, [n_inputs])
        scores = offsets + inputs @ slopes + CLASS_SPREAD * constants
        if is_multilabel:
            losses = np.logaddexp(0, scores) - outcomes * scores
            errors = special.expit(scores) - outcomes
        else:
            logarithms = special.log_softmax(scores, axis=1)
            losses = -outcomes * logarithms
            errors = np.exp(logarithms) - outcomes
        gradients = np.hstack([np.einsum("tc,tci->ti", errors, inputs), CLASS_SPREAD * errors])
        return losses.sum(axis=1), gradients

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        losses, gradients = losses_and_gradients(coefficients)
        penalty = coefficients @ coefficients / 2
        return weights @ losses + penalty, weights @ gradients + coefficients

    start = np.zeros(n_inputs + n_outputs)
    options = {"ftol": 1e-13, "maxiter": 300}
    best = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    return best, covariance_after(losses_and_gradients(best)[1], weights)


@compact_kernel
def _read_all(
    is_multilabel: bool,
    priors: Floats,
    forecasts: Floats,
    mixtures: Floats,
    offsets: Floats,
    inputs: Floats,
) -> None:
    n_rounds, n_outputs, n_experts = forecasts.shape
    cells = np.zeros((1, row_size(n_outputs, n_experts)))
    row = new_row(is_multilabel, n_outputs, n_experts, row_of(cells, 0))
    for t in range(n_rounds):
        read_inputs(row, row_of(priors, 0), row_of(forecasts, t), row_of(mixtures, t))
        for c in range(n_outputs):
            offsets[t, c] = row.offsets[c]
            for i in range(row.n_inputs):
                inputs[t, c, i] = row.inputs[c * row.n_inputs + i]
