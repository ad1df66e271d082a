"""Forecasters on the series that sktime ships: python benchmarks/forecasters.py

After the first 40% of a series, each ensemble forecasts six steps from every cutoff, and is then
updated with one outcome. All get the same members, which are refitted at every cutoff.
"""

import functools
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_squared_error
from sktime import datasets
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.online_learning import (
    NNLSEnsemble,
    NormalHedgeEnsemble,
    OnlineEnsembleForecaster,
)
from sktime.forecasting.trend import TrendForecaster
from timing import print_table

from sqensemble.sktime import SquintForecaster

STEPS = np.arange(1, 7)
SERIES = {  # with the length of the season
    "airline": (datasets.load_airline, 12),
    "lynx": (datasets.load_lynx, 10),
    "shampoo": (datasets.load_shampoo_sales, 4),
    "PBS": (datasets.load_PBS_dataset, 12),
    "US consumption": (lambda: datasets.load_uschange()[0], 4),
    "solar": (lambda: datasets.load_solar(api_version=None)[: 7 * 48], 48),  # its first week
}


def pool(season):
    return {
        "last": NaiveForecaster(),
        "seasonal": NaiveForecaster(sp=season),
        "mean": NaiveForecaster("mean", window_length=season),
        "trend": TrendForecaster(),
        "autoregression": make_reduction(Ridge(), window_length=season),
    }


@functools.cache
def series(name):
    return pd.Series(np.ravel(SERIES[name][0]()).astype(float))


@functools.cache
def forecast(name, member, cutoff):
    try:
        model = pool(SERIES[name][1])[member].fit(series(name)[: cutoff + 1])
        return model.predict(STEPS).to_numpy()
    except ValueError:  # too few rows
        return np.full(len(STEPS), np.nan)


class Refitted(BaseForecaster):
    """A member whose forecast from each cutoff is computed once, for all the ensembles."""

    _tags = {"requires-fh-in-fit": False}  # noqa: RUF012

    def __init__(self, name, member):
        self.name, self.member = name, member
        super().__init__()

    def _fit(self, y, X, fh):
        return self

    def _update(self, y, X=None, update_params=True):
        return self

    def _predict(self, fh, X):
        values = forecast(self.name, self.member, int(self.cutoff[0]))
        steps = fh.to_relative(self.cutoff).to_numpy()
        return pd.Series(values[steps - 1], index=fh.to_absolute_index(self.cutoff))


def roll(model, y, cutoffs, ask=lambda model: model.predict()):
    model.fit(y[: cutoffs[0] + 1], fh=STEPS)
    found = []
    for cutoff in cutoffs:
        found.append(ask(model))
        model.update(y[cutoff + 1 : cutoff + 2])
    return np.array(found)


def with_interval(model):
    return np.column_stack([model.predict(), model.predict_interval(coverage=0.9)])


def compare(name):
    """Return root mean squared errors over the plain average's, and our 90% interval's coverage."""
    y, names = series(name), list(pool(1))
    cutoffs = range(int(0.4 * len(y)), len(y) - len(STEPS))
    truth = np.array([y[cutoff + STEPS] for cutoff in cutoffs])
    members = [(member, Refitted(name, member)) for member in names]
    alone = np.array([[forecast(name, member, t) for t in cutoffs] for member in names])
    ours, low, high = roll(SquintForecaster(members), y, cutoffs, with_interval).transpose(2, 0, 1)
    others = [
        roll(SquintForecaster(members, n_windows=0), y, cutoffs),
        *(
            roll(OnlineEnsembleForecaster(members, rule(len(names), **loss)), y, cutoffs)
            for rule, loss in [
                (NormalHedgeEnsemble, {"loss_func": mean_squared_error}),
                (NNLSEnsemble, {}),
            ]
        ),
        np.median(alone, axis=0),
    ]

    def error(found):
        return np.sqrt(np.mean((found - truth) ** 2) / np.mean((alone.mean(axis=0) - truth) ** 2))

    coverage = np.mean((low <= truth) & (truth <= high))
    return [*map(error, [ours, *others]), min(map(error, alone)), coverage]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = np.array([compare(name) for name in SERIES])
    results = np.vstack([results, np.exp(np.log(results).mean(axis=0))])
    print_table(
        ["series", "ours", "no backtest", "NormalHedge", "NNLS", "median", "best", "90% holds"],
        [
            [name, *(f"{value:.2f}" for value in row)]
            for name, row in zip([*SERIES, "geometric mean"], results, strict=True)
        ],
    )
