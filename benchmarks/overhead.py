"""What an ensemble adds to its members' own time: python benchmarks/overhead.py"""

import itertools
import time
import warnings

import numpy as np
from river import datasets, forest, naive_bayes, time_series, tree
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from speed import linear_pool
from streams import regressors
from timing import print_table

import sqensemble.river
import sqensemble.sktime
from sqensemble import SquintClassifier, SquintRegressor

RATES = np.geomspace(0.001, 0.03, 8)


def against_members(kind, pool, stream, ask, train):
    """Return the seconds a round of the ensemble, and of a bare loop over its members.

    The two take turns at every twentieth of the stream, so that they meet the same load.
    """
    size, totals = max(len(stream) // 20, 1), np.zeros((5, 2))
    for total in totals:
        sides = [kind(pool())], pool()
        for model in itertools.chain(*sides):
            train(model, stream[0], 0)
        for start in range(1, len(stream), size):
            for side, models in enumerate(sides):
                began = time.process_time()
                for item in stream[start : start + size]:
                    for model in models:
                        ask(model, item)
                    for model in models:
                        train(model, item, start)
                total[side] += time.process_time() - began
    return totals[np.argsort(totals[:, 0] / totals[:, 1])[2]] / (len(stream) - 1)


def in_river(kind, pool, dataset, method):
    def ask(model, row):
        getattr(model, method)(row[0])

    return against_members(kind, pool, list(dataset), ask, lambda m, row, _: m.learn_one(*row))


def in_scikit_learn(kind, members, size, method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, size, 10))
    y = X.sum(axis=2) + rng.normal(size=(40, size))
    told = {} if kind is SquintRegressor else {"classes": [0, 1]}

    def ask(model, batch):
        if not isinstance(model, kind):  # the ensemble's partial_fit asks its members
            getattr(model, method)(batch[0])

    def train(model, batch, _):
        features, steps = batch[0], model if hasattr(model, "steps") else [model]
        for k in range(len(steps) - 1):
            features = steps[k].partial_fit(features).transform(features)
        steps[-1].partial_fit(features, batch[1], **told)

    stream = list(zip(X, 1 * (y > 0) if told else y, strict=True))
    return against_members(kind, lambda: clone(members), stream, ask, train)


def river_forecasters():
    def pool():
        smoothers = [time_series.HoltWinters(a, 0.1, 0.3, seasonality=12) for a in (0.2, 0.6)]
        return smoothers + [time_series.SNARIMAX(p, 1, q) for p in (2, 6, 12) for q in (0, 1)]

    wave = 10 + np.sin(np.arange(300) * np.pi / 6) + np.random.default_rng(0).normal(0, 0.3, 300)

    def ask(model, item):
        if item[0] >= 12:
            model.forecast(12)

    kind, stream = sqensemble.river.SquintForecaster, list(enumerate(wave.tolist()))
    return against_members(kind, pool, stream, ask, lambda m, item, _: m.learn_one(item[1]))


def sktime_forecasters():
    def pool():
        return [NaiveForecaster(kind, sp=sp) for kind in ("last", "mean") for sp in (1, 4, 6, 12)]

    def train(model, part, t):
        model.update(part) if t else model.fit(part, fh=np.arange(1, 13))

    def kind(members):
        return sqensemble.sktime.SquintForecaster(members, n_windows=0)

    y = load_airline()
    stream = [y[:120], *(y[t : t + 1] for t in range(120, 130))]
    return against_members(kind, pool, stream, lambda model, _: model.predict(), train)


def river_forests():
    return [forest.ARFRegressor(3, seed=seed) for seed in range(8)]


def river_classifiers():
    trees = [tree.HoeffdingTreeClassifier(grace_period=n) for n in (20, 50, 100, 200, 400, 800)]
    return [*trees, naive_bayes.GaussianNB(), forest.ARFClassifier(3, seed=0)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    regressor, classifier = sqensemble.river.SquintRegressor, sqensemble.river.SquintClassifier
    sgd = [SGDRegressor(eta0=rate, random_state=0) for rate in RATES]
    scaled = [make_pipeline(StandardScaler(), model) for model in sgd]
    logistic = [SGDClassifier("log_loss", alpha=rate, random_state=0) for rate in RATES]
    polls = datasets.TrumpApproval()
    times = {
        "scikit-learn, SGD, 1 row": in_scikit_learn(SquintRegressor, sgd, 1, "predict"),
        "scikit-learn, SGD, 256 rows": in_scikit_learn(SquintRegressor, sgd, 256, "predict"),
        "scikit-learn, pipelines, 32 rows": in_scikit_learn(SquintRegressor, scaled, 32, "predict"),
        "scikit-learn, classifiers, 32 rows": in_scikit_learn(
            SquintClassifier, logistic, 32, "predict_proba"
        ),
        "river, forests": in_river(regressor, river_forests, polls.take(200), "predict_one"),
        "river, mixed regressors": in_river(
            regressor, lambda: list(regressors().values()), polls, "predict_one"
        ),
        "river, linear pipelines": in_river(regressor, linear_pool, polls, "predict_one"),
        "river, classifiers": in_river(
            classifier, river_classifiers, datasets.Phishing().take(500), "predict_proba_one"
        ),
        "river, forecasters, 12 steps": river_forecasters(),
        "sktime, naive forecasters, 12 steps": sktime_forecasters(),
    }
    print_table(
        ["pool of 8", "members alone, µs", "overhead"],
        [[name, round(b * 1e6), f"{a / b - 1:.0%}"] for name, (a, b) in times.items()],
    )
