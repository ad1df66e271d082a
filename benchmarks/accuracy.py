"""Whole pools against river's ensembles: python benchmarks/accuracy.py [folder of streams]

Each member runs once. Every ensemble then gets experts that replay those predictions, so all of
them combine exactly the same, and nothing is known before its time.
"""

import math
import sys
import warnings

import numpy as np
import streams
from river import bandit, base, ensemble, linear_model, metrics, model_selection, preprocessing
from streams import WARM_UP, progressive, score
from timing import Lookup, print_table

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintAggregator
from sqensemble.rules import Squint


class LookupProbabilities(Lookup, base.Classifier):
    def predict_proba_one(self, x):
        return x[self.column]

    predict_one = base.Classifier.predict_one
    _multiclass = True


class Stacked(base.Regressor):
    """river has no stacking for regression, so this is a linear model on the forecasts."""

    def __init__(self):
        self.model = preprocessing.StandardScaler() | linear_model.LinearRegression(
            intercept_lr=0.1
        )

    def learn_one(self, x, y):
        self.model.learn_one(x, y)

    def predict_one(self, x):
        return self.model.predict_one(x)


def in_batches(model, X, y, batch_size):
    """Predict each batch, then learn from it. A peer that raises an error scores infinity."""
    rows, predictions = [dict(enumerate(x)) for x in X.tolist()], []
    try:
        for start in range(0, len(y), batch_size):
            batch = slice(start, start + batch_size)
            predictions += [model.predict_one(x) for x in rows[batch]]
            for x, outcome in zip(rows[batch], y[batch].tolist(), strict=True):
                model.learn_one(x, outcome)
    except ArithmeticError:
        return np.full(len(y), math.inf)
    return predictions


def regression(X, y, size):
    def pool():
        return [Lookup(k) for k in range(X.shape[1])]

    def peer(model):
        return score(in_batches(model, X, y, size), X, y, size)

    # Tuning happens in hindsight, on the scored rows, which favours the peer.
    rates = np.geomspace(1e-4, 10, 11) / np.square(X - y[:, None]).mean(axis=0).min()
    policy = bandit.EpsilonGreedy(0.1, seed=0)
    return {
        "sqensemble": score(SquintAggregator().predict_then_fit(X, y, size), X, y, size),
        "plain Squint": score(SquintAggregator(Squint()).predict_then_fit(X, y, size), X, y, size),
        "average": score(X.mean(axis=1), X, y, size),
        "median": score(np.median(X, axis=1), X, y, size),
        "EWA": peer(ensemble.EWARegressor(pool())),
        "EWA, tuned": min(
            peer(ensemble.EWARegressor(pool(), learning_rate=r)) for r in rates.tolist()
        ),
        "stacking": peer(Stacked()),
        "greedy": peer(model_selection.GreedyRegressor(pool(), metrics.MSE())),
        "bandit": peer(model_selection.BanditRegressor(pool(), metrics.MSE(), policy)),
    }


def other_losses(X, y, size):
    losses = {
        "absolute": ({}, np.abs),
        "pinball": ({"quantile": 0.9}, lambda error: np.maximum(0.1 * error, -0.9 * error)),
    }
    scores = {}
    for name, (options, loss) in losses.items():
        predictions = SquintAggregator(loss=name, **options).predict_then_fit(X, y, size)
        scores[name] = score(predictions, X, y, size, loss)
        scores[f"{name}, average"] = score(X.mean(axis=1), X, y, size, loss)
    return scores


def classification(rows):
    """Return the error rates in percent, and the Brier losses over the best member's."""
    labels = [y for _, y in rows]
    members = streams.classifiers(binary=len(set(labels)) == 2).values()
    answers = [progressive(member, rows, "predict_proba_one") for member in members]
    replay = [(dict(enumerate(row)), y) for *row, y in zip(*answers, labels, strict=True)]

    def pool():
        return [LookupProbabilities(k) for k in range(len(members))]

    def judge(predictions):
        scored = list(zip(predictions, labels, strict=True))[WARM_UP:]
        wrong = [max(p, key=p.get, default=None) != y for p, y in scored]
        brier = [sum(v * v for v in p.values()) - 2 * p.get(y, 0) + 1 for p, y in scored]
        return 100 * np.mean(wrong), np.mean(brier)

    def peer(model):
        return judge(progressive(model, replay, "predict_proba_one"))

    meta = (
        linear_model.LogisticRegression if len(set(labels)) == 2 else linear_model.SoftmaxRegression
    )
    stacking = ensemble.StackingClassifier(pool(), meta(), include_features=False)
    policy = bandit.EpsilonGreedy(0.1, seed=0)
    votes = progressive(ensemble.VotingClassifier(pool(), use_probabilities=False), replay)
    mean = [
        {c: sum(p.get(c, 0) for p in x.values()) / len(x) for c in set(labels)} for x, _ in replay
    ]
    results = {
        "sqensemble": peer(sqensemble.river.SquintClassifier(pool())),
        "best member": np.min([judge(answer) for answer in answers], axis=0),
        "average": judge(mean),
        "voting": judge([{vote: 1.0} for vote in votes]),
        "stacking": peer(stacking),
        "bandit": peer(model_selection.BanditClassifier(pool(), metrics.Accuracy(), policy)),
        "halving": peer(
            model_selection.SuccessiveHalvingClassifier(pool(), metrics.Accuracy(), len(rows))
        ),
    }
    errors = {name: error for name, (error, _) in results.items()}
    return errors, {name: brier / results["best member"][1] for name, (_, brier) in results.items()}


def show(title, scores, cap=3.0):
    """The mean caps each score, so that one blown-up stream does not decide it."""
    table = np.array([list(row.values()) for row in scores.values()])
    means = np.exp(np.log(np.minimum(table, cap)).mean(axis=0))
    rows = [
        [name, *row] for name, row in zip([*scores, "geometric mean"], [*table, means], strict=True)
    ]
    print_table([title, *next(iter(scores.values()))], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ExpertFailureWarning)
    groups = [streams.forecast_tables(), *map(streams.folder_tables, sys.argv[1:])]
    for tables in groups:
        show("squared loss", {name: regression(*table) for name, table in tables.items()})
        show("other losses", {name: other_losses(*table) for name, table in tables.items()})
    found = {name: classification(rows) for name, rows in streams.classification_streams().items()}
    show("errors, %", {name: pair[0] for name, pair in found.items()}, cap=100)
    show("Brier loss", {name: pair[1] for name, pair in found.items()})
