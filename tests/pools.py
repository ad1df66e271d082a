"""Streams and members that several test modules use."""

import functools

import numpy as np
from river import datasets
from sklearn.base import BaseEstimator, RegressorMixin

AGENCIES = ["gallup", "ipsos", "morning_consult", "rasmussen", "you_gov"]


@functools.cache
def _polls():
    rows = list(datasets.TrumpApproval())
    return [[x[name] for name in AGENCIES] for x, _ in rows], [y for _, y in rows]


def polls(n_rows=None):
    """Five agencies' approval ratings, and the consensus that they estimate."""
    X, y = _polls()
    return np.array(X[:n_rows]), np.array(y[:n_rows])


def noisy_forecasts(n_rows, n_experts, seed=0):
    """A wandering outcome, and forecasts with their own bias and noise."""
    rng = np.random.default_rng(seed)
    y = 10 + np.cumsum(rng.normal(0, 0.3, n_rows))
    noise = rng.normal(0, 1, (n_rows, n_experts)) * rng.uniform(0.2, 1, n_experts)
    return y[:, None] + rng.normal(0, 0.3, n_experts) + noise, y


def linear_stream(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 3))
    return X, X @ [1.0, -2.0, 0.5] + 3 + rng.normal(0, 0.3, n_rows)


def dicts(X):
    return [dict(enumerate(row)) for row in np.asarray(X).tolist()]


def mse(predictions, y):
    return float(np.mean((np.asarray(predictions) - y) ** 2))


class Column(RegressorMixin, BaseEstimator):
    """Predicts one column of X, and needs no training."""

    def __init__(self, index=0):
        self.index = index

    def predict(self, X):
        return np.asarray(X, dtype=float)[:, self.index]
