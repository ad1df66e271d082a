"""Every front end behind the same three calls, for the tests of threads and interrupts.

The members do not learn in place, so all that changes is the ensemble's own state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pools import Column, RiverColumn, dicts, noisy_forecasts
from river import base
from saved import Median
from scipy.special import expit

import sqensemble.river
from sqensemble import (
    PanelAggregator,
    ProbabilityAggregator,
    SquintAggregator,
    SquintClassifier,
    SquintRegressor,
)
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd

X, Y = noisy_forecasts(4000, 3)
SIZE = 4  # rows in a call


class FrontEnd(NamedTuple):
    new: Callable
    learn: Callable  # each takes the model and the number of a batch
    issue: Callable
    settle: Callable


def rows(i):
    return slice(SIZE * i, SIZE * (i + 1))


def keys(i):
    return list(range(SIZE * i, SIZE * (i + 1)))


def by_table(new, table=X, y=Y, **classes):
    return FrontEnd(
        new,
        lambda model, i: model.partial_fit(table[rows(i)], y[rows(i)], **classes),
        lambda model, i: model.issue(table[rows(i)], keys(i), **classes),
        lambda model, i: model.settle(keys(i), y[rows(i)]),
    )


def by_key(new, y=Y):
    return FrontEnd(
        new,
        lambda model, i: model.learn_many(X[rows(i)], y[rows(i)]),
        lambda model, i: model.issue_one(dicts(X[[i]])[0], i),
        lambda model, i: model.settle_one(i, y[i].item()),
    )


def series(i):
    """Each batch is a series of its own, so that the order of the calls is free."""
    frame = pd.DataFrame(X[rows(i)], columns=list("abc"))
    return frame.assign(unique_id=f"s{i}", ds=range(SIZE), y=Y[rows(i)])


def by_series(new):
    return FrontEnd(
        new,
        lambda model, i: model.partial_fit(series(i)),
        lambda model, i: model.issue(series(i).drop(columns="y")),
        lambda model, i: model.settle(series(i)),
    )


class Constant(base.Classifier):
    def __init__(self, probability):
        self.probability = probability

    def learn_one(self, x, y):
        pass

    def predict_proba_one(self, x):
        return {False: 1 - self.probability, True: self.probability}


def cubed(y, prediction):
    return abs(y - prediction) ** 3


RISES = np.diff(Y, prepend=10) > 0
WITH_HOUR = np.column_stack([X, np.arange(len(X)) % 5])
FRONT_ENDS = {
    "aggregator": by_table(lambda: SquintAggregator(level=[80], debias=True)),
    "own loss": by_table(lambda: SquintAggregator(loss=cubed)),
    "sampled": by_table(
        lambda: SquintAggregator(ComponentIProd(Subsets(2)), play="sample", random_state=0)
    ),
    "context": by_table(lambda: SquintAggregator(context=3), WITH_HOUR),
    "probabilities": by_table(lambda: ProbabilityAggregator(debias=True), expit(X - 10), RISES * 1),
    "regressor": by_table(lambda: SquintRegressor([Column(0), Column(1), Median()], level=[80])),
    "classifier": by_table(
        lambda: SquintClassifier([Median(), Median()], debias=True), y=RISES, classes=[False, True]
    ),
    "river regressor": by_key(
        lambda: sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)], level=[80])
    ),
    "river classifier": by_key(
        lambda: sqensemble.river.SquintClassifier([Constant(0.3), Constant(0.6)]), RISES
    ),
    "panel": by_series(PanelAggregator),
    "shared panel": by_series(lambda: PanelAggregator(share=True, level=[80])),
}


def n_learned(model):
    """Count the rounds that the ensemble itself was scored on."""
    engine = model._engine
    scores = engine.scores.sum(axis=0) if hasattr(engine, "clock") else engine.states.scores[0]
    return int(engine.stages.scorekeeper.name_sums(scores)["n_rounds"][len(engine.names)])
