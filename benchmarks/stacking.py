"""Pools against stacking, on the libraries' own data: python benchmarks/stacking.py"""

import warnings

import numpy as np
import river.datasets
import river.ensemble
import river.linear_model
import river.naive_bayes
import river.optim
import river.tree
from scipy.stats import gmean
from sklearn import datasets, ensemble, linear_model, metrics, neighbors
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from timing import print_table

import sqensemble.river
from sqensemble import SquintClassifier, SquintRegressor


def from_river(stream, n_rows=3000):
    rows, y = zip(*stream.take(n_rows), strict=True)
    return np.array([list(row.values()) for row in rows], dtype=float), np.array(y)


def with_mean(rows):
    return [*rows, ["geometric mean", *gmean([row[1:] for row in rows])]]


def table_pool(is_classes):
    if is_classes:
        line = linear_model.LogisticRegression(max_iter=500)
        near = neighbors.KNeighborsClassifier(10)
        forest = ensemble.ExtraTreesClassifier(30, random_state=0)
    else:
        line = linear_model.Ridge()
        near = neighbors.KNeighborsRegressor(10)
        forest = ensemble.ExtraTreesRegressor(30, random_state=0)
    return [
        ("line", make_pipeline(StandardScaler(), line)),
        ("neighbours", make_pipeline(StandardScaler(), near)),
        ("forest", forest),
    ]


def on_a_table(X, y, is_classes):
    """Return the test losses of `cv=5, debias=True` and of a plain `fit`, over stacking's."""
    ours = SquintClassifier if is_classes else SquintRegressor
    theirs = ensemble.StackingClassifier if is_classes else ensemble.StackingRegressor
    pool, options = table_pool(is_classes), {"loss": "log"} if is_classes else {}
    losses = np.zeros(3)
    for seed in range(3):
        train_X, test_X, train_y, test_y = train_test_split(
            X, y, train_size=min(800, 2 * len(y) // 3), random_state=seed
        )
        models = theirs(pool), ours(pool, cv=5, debias=True, **options), ours(pool, **options)
        for i, model in enumerate(models):
            model.fit(train_X, train_y)
            if is_classes:
                losses[i] += metrics.log_loss(test_y, model.predict_proba(test_X))
            else:
                losses[i] += metrics.mean_squared_error(test_y, model.predict(test_X))
    return (losses[1:] / losses[0]).tolist()


def stream_pool(weight):
    loss = river.optim.losses.Log(weight_pos=weight)
    lines = [
        river.linear_model.LogisticRegression(river.optim.SGD(rate), loss=loss, intercept_lr=rate)
        for rate in (0.003, 0.03, 0.1)
    ]
    if weight != 1:  # the others take no class weights
        return lines
    return [*lines, river.naive_bayes.GaussianNB(), river.tree.HoeffdingTreeClassifier(50)]


def progressive_loss(model, X, y):
    said = []
    for row, label in zip(scale(X).tolist(), y.astype(bool).tolist(), strict=True):
        x = dict(enumerate(row))
        said.append(model.predict_proba_one(x).get(True, 0.0))
        model.learn_one(x, label)
    return metrics.log_loss(y[100:], np.clip(said[100:], 1e-4, 1 - 1e-4))


def on_a_stream(X, y, weight):
    """Return the log losses with `debias` and without, over that of river's stacking."""
    meta = river.linear_model.LogisticRegression(river.optim.SGD(0.1))
    models = [
        river.ensemble.StackingClassifier(stream_pool(weight), meta, include_features=False),
        sqensemble.river.SquintClassifier(stream_pool(weight), loss="log", debias=True),
        sqensemble.river.SquintClassifier(stream_pool(weight), loss="log"),
    ]
    theirs, *ours = (progressive_loss(model, X, y) for model in models)
    return [loss / theirs for loss in ours]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    two_classes = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "Bananas": from_river(river.datasets.Bananas()),
        "Shuttle": from_river(river.datasets.Shuttle()),
    }
    classes = two_classes | {
        "wine": datasets.load_wine(return_X_y=True),
        "digits": datasets.load_digits(return_X_y=True),
    }
    numbers = {
        "diabetes": datasets.load_diabetes(return_X_y=True),
        "Friedman 1": datasets.make_friedman1(2000, noise=1, random_state=0),
    }
    rows = [
        [name, *on_a_table(*data, name in classes)] for name, data in (classes | numbers).items()
    ]
    print_table(["table", "cv=5, debias=True", "plain fit"], with_mean(rows))
    rows = [
        [f"{name}, positives weigh {weight}", *on_a_stream(*data, weight)]
        for name, data in two_classes.items()
        for weight in (1, 10)
    ]
    print_table(["stream", "debias=True", "without"], with_mean(rows))
