"""Streams and members that several test modules use."""

import functools
import pickle

import joblib
import numpy as np
import pandas as pd
from river import base, datasets
from sklearn.base import BaseEstimator, RegressorMixin

AGENCIES = ["gallup", "ipsos", "morning_consult", "rasmussen", "you_gov"]
MODELS = ["a", "b", "c"]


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


def long_table(n_series, seed=0, horizon=None, step=1):
    """Ragged series with gaps, in shuffled rows. With a horizon, a window every `step` days."""
    rng = np.random.default_rng(seed)
    rows = [
        (s, cutoff + ahead, cutoff)
        for s in range(n_series)
        for cutoff in range(s % 3, rng.integers(12, 24), step)
        for ahead in range(1, (horizon or 1) + 1)
    ]
    series, days, cutoffs = np.array(rows).T
    dates = np.datetime64("2024-01-01", "s") + np.timedelta64(1, "D") * np.array([days, cutoffs])
    y = 10 + np.sin(series + days / 3)
    forecasts = (
        y[:, None] + rng.normal(size=(len(y), 3)) * rng.uniform(0.1, 1, (n_series, 3))[series]
    )
    forecasts[rng.random(forecasts.shape) < 0.1] = np.nan
    df = pd.DataFrame({"unique_id": [f"s{s}" for s in series], "ds": dates[0], "cutoff": dates[1]})
    df["y"], df[MODELS] = np.where((series + days) % 11, y, np.nan), forecasts
    return df.drop(columns=[] if horizon else "cutoff").sample(frac=1, random_state=seed)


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


class Unreliable(Column):
    """Gives `answer`, or raises it, for a batch whose last column flags any row."""

    def __init__(self, index=0, answer=None):
        self.index = index
        self.answer = answer

    def predict(self, X):
        if not np.asarray(X)[:, -1].any():
            return super().predict(X)
        if isinstance(self.answer, Exception):
            raise type(self.answer)(*self.answer.args)
        return np.full(len(X), self.answer) if isinstance(self.answer, float) else self.answer


class RiverColumn(base.Regressor):
    """`Column` for river. Given an `answer`, it is `Unreliable` where x is "broken"."""

    def __init__(self, index=0, answer="sound"):
        self.index = index
        self.answer = answer

    def learn_one(self, x, y):
        pass

    def predict_one(self, x):
        if self.answer == "sound" or not x.get("broken"):
            return x[self.index]
        if isinstance(self.answer, Exception):
            raise type(self.answer)(*self.answer.args)
        return self.answer


def progressive(model, rows, y, method="predict_one"):
    """Return a river model's prediction for each row, made before it learned from that row."""
    predictions = []
    for x, outcome in zip(rows, np.asarray(y).tolist(), strict=True):
        predictions.append(getattr(model, method)(x))
        model.learn_one(x, outcome)
    return predictions


def state(model):
    """Return a hash of all that a model holds."""
    return joblib.hash(pickle.loads(pickle.dumps(model)))
