"""The benchmarks' data: river's offline datasets with pools for them, and tables of forecasts."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
from river import (
    datasets,
    dummy,
    linear_model,
    naive_bayes,
    neighbors,
    optim,
    preprocessing,
    stats,
    tree,
)

WARM_UP = 20  # rows left unscored, or the first batch where that is longer


def lagged(values, lags, period):
    """Turn a series into rows whose features are earlier values and the season."""
    rows = []
    for t in range(max(lags), len(values)):
        x = {f"lag {lag}": values[t - lag] for lag in lags}
        angle = 2 * math.pi * t / period
        rows.append((x | {"sin": math.sin(angle), "cos": math.cos(angle)}, values[t]))
    return rows


def outcomes(dataset):
    return [float(y) for _, y in dataset]


def regression_streams():
    return {
        "TrumpApproval": list(datasets.TrumpApproval()),
        "ChickWeights": list(datasets.ChickWeights()),
        "AirlinePassengers": lagged(outcomes(datasets.AirlinePassengers()), [1, 2, 12, 13], 12),
        "WaterFlow": lagged(outcomes(datasets.WaterFlow()), [1, 2, 3, 24], 24),
        "SP500": [
            ({k: v for k, v in x.items() if k != "date"}, y) for x, y in datasets.SP500Stocks()
        ],
    }


def classification_streams():
    return {
        "Phishing": list(datasets.Phishing()),
        "Bananas": list(datasets.Bananas()),
        "Shuttle": list(itertools.islice(datasets.Shuttle(), 5000)),
        "ImageSegments": list(datasets.ImageSegments()),
    }


def _scaled(pool):
    return {name: preprocessing.StandardScaler() | model for name, model in pool.items()}


def regressors():
    linear = {
        f"sgd {rate}": linear_model.LinearRegression(optim.SGD(rate), intercept_lr=0.1)
        for rate in (0.001, 0.01, 0.05)
    }
    others = {
        "adagrad": linear_model.LinearRegression(optim.AdaGrad(0.5), intercept_lr=0.1),
        "passive-aggressive": linear_model.PARegressor(),
        "neighbours": neighbors.KNNRegressor(engine=neighbors.LazySearch(window_size=100)),
        "tree": tree.HoeffdingTreeRegressor(grace_period=50),
    }
    return _scaled(linear | others) | {"recent mean": dummy.StatisticRegressor(stats.EWMean(0.2))}


def classifiers(binary):
    linear = linear_model.LogisticRegression if binary else linear_model.SoftmaxRegression
    return _scaled(
        {f"sgd {rate}": linear(optim.SGD(rate)) for rate in (0.001, 0.01, 0.1)}
        | {
            "bayes": naive_bayes.GaussianNB(),
            "neighbours": neighbors.KNNClassifier(engine=neighbors.LazySearch(window_size=100)),
            "tree": tree.HoeffdingTreeClassifier(grace_period=50),
        }
    )


def progressive(model, rows, method="predict_one"):
    """Return the model's prediction for each row, made before it learned from that row."""
    predictions = []
    for x, y in rows:
        predictions.append(getattr(model, method)(x))
        model.learn_one(x, y)
    return predictions


def simple_forecasts(values, period, horizon):
    """Return textbook forecasts of a series, issued `horizon` rows at a time, and the outcomes."""
    values, first = np.asarray(values), 3 * period
    table = []
    for t in range(first, len(values)):
        past = values[: first + (t - first) // horizon * horizon]
        seasons = past[t % period :: period]
        drift = (past[-1] - past[-1 - period]) / period
        table.append(
            [
                past[-1],
                past[-period:].mean(),
                past.mean(),
                past[-1] + drift * (t + 1 - len(past)),
                seasons[-1],
                seasons[-3:].mean(),
                seasons[-1] + drift * period,
            ]
        )
    return np.array(table), values[first:]


def forecast_tables():
    """Return (forecasts, outcomes, batch size) by name, all from river's data."""
    tables = {}
    for name, rows in regression_streams().items():
        forecasts = np.array([progressive(m, rows) for m in regressors().values()], dtype=float)
        tables[name] = forecasts.T.copy(), np.array([y for _, y in rows], dtype=float), 1
    polls = pd.DataFrame([x for x, _ in datasets.TrumpApproval()]).drop(columns="ordinal_date")
    for size in (1, 7):
        tables[f"polls @{size}"] = polls.to_numpy(), tables["TrumpApproval"][1], size
    for name, period in [("AirlinePassengers", 12), ("WaterFlow", 24)]:
        for size in (1, period):
            series = outcomes(getattr(datasets, name)())
            tables[f"{name} textbook @{size}"] = *simple_forecasts(series, period, size), size
    return tables


def folder_tables(folder):
    """Read each .csv or .csv.gz of a folder: the outcome, then a column per forecast."""
    paths = sorted([*Path(folder).glob("*.csv"), *Path(folder).glob("*.csv.gz")])
    if not paths:
        raise SystemExit(f"{folder} holds no .csv or .csv.gz file.")
    frames = {path.name.split(".")[0]: pd.read_csv(path) for path in paths}
    return {
        name: (frame.iloc[:, 1:].to_numpy(float), frame.iloc[:, 0].to_numpy(float), 1)
        for name, frame in frames.items()
    }


def score(predictions, forecasts, y, batch_size=1, loss=np.square):
    """Return the mean loss over that of the best single forecast in hindsight."""
    scored = slice(max(WARM_UP, batch_size), None)
    with np.errstate(all="ignore"):
        best = np.nanmin(loss(forecasts - y[:, None])[scored].mean(axis=0))
        ratio = loss(np.asarray(predictions, dtype=float) - y)[scored].mean() / best
    return math.inf if np.isnan(ratio) else float(ratio)
