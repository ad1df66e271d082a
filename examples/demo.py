"""Pools of regressors, of classifiers, and of classifiers with class weights, on river's data."""

import numpy as np
from river import datasets, ensemble, linear_model, naive_bayes, neighbors, optim, tree
from river.preprocessing import StandardScaler

from sqensemble.river import SquintClassifier, SquintRegressor

WARM_UP = 20  # rows left unscored, while every model is still guessing


def regressors():
    return {
        "slow linear": linear_model.LinearRegression(optim.SGD(0.005), intercept_lr=0.1),
        "fast linear": linear_model.LinearRegression(optim.SGD(0.05), intercept_lr=0.1),
        "neighbours": neighbors.KNNRegressor(engine=neighbors.LazySearch(window_size=50)),
        "tree": tree.HoeffdingTreeRegressor(grace_period=50),
    }


def classifiers():
    return {
        "slow logistic": linear_model.LogisticRegression(optim.SGD(0.005)),
        "fast logistic": linear_model.LogisticRegression(optim.SGD(0.1)),
        "naive Bayes": naive_bayes.GaussianNB(),
        "tree": tree.HoeffdingTreeClassifier(grace_period=50),
    }


def weighted_classifiers():
    """As for fraud, a row of the rare class counts ten times."""
    return {
        f"logistic, rate {rate}": linear_model.LogisticRegression(
            optim.SGD(rate), loss=optim.losses.Log(weight_pos=10), intercept_lr=rate
        )
        for rate in (0.005, 0.02, 0.1)
    }


def with_rare_positives(dataset):
    """Keep one positive row in eight."""
    rng = np.random.default_rng(0)
    return [(x, y) for x, y in dataset if not y or rng.random() < 1 / 8]


def log_loss(probability, y):
    return -np.log(np.clip(np.where(y, probability, 1 - probability), 1e-4, 1))


def chance_of_true(model, x):
    try:
        return model.predict_proba_one(x).get(True, 0.0)
    except NotImplementedError:  # river's VotingClassifier only gives a label
        return float(bool(model.predict_one(x)))


def run(model, rows, predict):
    """Predict each row, and only then learn from it."""
    model, predictions = StandardScaler() | model, []
    for x, y in rows:
        predictions.append(predict(model, x))
        model.learn_one(x, y)
    return np.array(predictions)


def compare(title, dataset, pool, ours, theirs, predict, loss):
    rows = list(dataset)
    y = np.array([outcome for _, outcome in rows])
    members = {name: run(model, rows, predict) for name, model in pool().items()}
    results = members | {
        "plain average": np.mean(list(members.values()), axis=0),
        f"river's {type(theirs).__name__}": run(theirs, rows, predict),
        "sqensemble, debias=True" if ours.debias else "sqensemble": run(ours, rows, predict),
    }
    print(f"\n{title:48}final weight")
    for name, predictions in results.items():
        weight = f"{ours.named_weights_[name]:.2f}" if name in members else ""
        print(f"  {name:32}{loss(predictions, y)[WARM_UP:].mean():10.3f}{weight:>16}")


compare(
    "TrumpApproval: mean squared error",
    datasets.TrumpApproval(),
    regressors,
    SquintRegressor(regressors()),
    # At its default rate of 0.5, every weight underflows to zero on this stream.
    ensemble.EWARegressor(list(regressors().values()), learning_rate=0.005),
    lambda model, x: model.predict_one(x),
    lambda prediction, y: (prediction - y) ** 2,
)
compare(
    "Phishing: error rate",
    datasets.Phishing(),
    classifiers,
    SquintClassifier(classifiers()),
    ensemble.VotingClassifier(list(classifiers().values())),
    chance_of_true,
    lambda probability, y: (probability > 0.5) != y,
)
compare(
    "Rare phishing, with class weights: log loss",
    with_rare_positives(datasets.Phishing()),
    weighted_classifiers,
    SquintClassifier(weighted_classifiers(), loss="log", debias=True),
    ensemble.StackingClassifier(
        list(weighted_classifiers().values()),
        linear_model.LogisticRegression(optim.SGD(0.05), intercept_lr=0.05),
        include_features=False,
    ),
    chance_of_true,
    log_loss,
)
