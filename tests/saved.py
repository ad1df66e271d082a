"""The models whose pickles are kept in tests/fixtures. None holds a third-party model.

To add the fixture of a new format: python tests/saved.py. Never rewrite that of a released one.
"""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pools import MODELS, Column, RiverColumn, dicts, long_table, polls, progressive
from river import time_series

import sqensemble.river
from sqensemble import (
    PanelAggregator,
    ProbabilityAggregator,
    SquintAggregator,
    SquintClassifier,
    SquintRegressor,
)
from sqensemble._support._saving import FORMAT
from sqensemble.concepts import (
    Explicit,
    Paths,
    Permutations,
    Polytope,
    Quotas,
    SpanningTrees,
    Subsets,
)
from sqensemble.report import ForecastDisplay, RegretDisplay, WeightsDisplay
from sqensemble.rules import ComponentIProd, IProd, Squint

FOLDER = Path(__file__).parent / "fixtures"
FORMATS = [1, 2, 3]


def environment(test_file):
    """Let a new process import the test helpers, and the test in this file."""
    folders = FOLDER.parent, Path(test_file).parent, Path(sqensemble.__file__).parents[1]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


class Median:
    """A batch-only member, for numbers and for labels."""

    def fit(self, X, y):
        self.value_ = sorted(y)[len(y) // 2]
        return self

    def predict(self, X):
        return [self.value_] * len(X)


class Latest(Median):
    def partial_fit(self, X, y):
        return self.fit(X, y[-1:])


def go_on(name, model, rows):
    """Predict and learn some rows of the polls, and return the predictions as one vector."""
    X, y = (part[rows] for part in polls())
    X, t = X[:, :4], np.arange(rows.start, rows.stop)
    if "learner" in name:
        return model.run(np.abs(X - y[:, None])).ravel().tolist()
    if "panel" in name:
        df = pd.DataFrame(X, columns=list("abcd")).assign(unique_id=t % 2, ds=t, y=y)
        return model.predict_then_fit(df)["Squint"].tolist()
    if name == "river classifier":
        return [
            p.get(True, 0) for p in progressive(model, dicts(X), t % 3 > 0, "predict_proba_one")
        ]
    if name == "classifier":
        return model.predict_then_fit(X, t % 3 > 0, method="predict_proba").ravel().tolist()
    if name == "outputs":
        return model.predict_then_fit(X, np.column_stack([y, -y])).ravel().tolist()
    return (
        progressive(model, dicts(X), y)
        if "river" in name
        else model.predict_then_fit(X, y).tolist()
    )


def new_models():
    edges = [(0, 1), (0, 1), (1, 2), (1, 2)]
    classes = [
        Quotas({"a": [0, 1], "b": [2, 3]}),
        Paths(edges),
        Permutations(),
        SpanningTrees(edges),
        Explicit([[0], [1, 2]]),
        Polytope([[1, 1, 1, 1]], [2]),
    ]
    subsets = {"rule": ComponentIProd(Subsets(2)), "play": "sample", "random_state": 0}
    return {
        "aggregator": SquintAggregator(),
        "iprod": SquintAggregator(IProd([0.5, 0.1]), loss="pinball", quantile=0.9),
        "subsets": SquintAggregator(**subsets),
        "regressor": SquintRegressor([Column(), Median(), Latest(), RiverColumn(1)]),
        "outputs": SquintRegressor([Median(), Latest()], history=None),
        "classifier": SquintClassifier([Median(), Latest()]),
        "river regressor": sqensemble.river.SquintRegressor([RiverColumn(), Median(), Latest()]),
        "river classifier": sqensemble.river.SquintClassifier([Median(), Latest()]),
        "panel": PanelAggregator(),
        "panel of subsets": PanelAggregator(**subsets),
        "learner": Squint("conjugate", a=1, b=2).start(4),
        **{f"{type(c).__name__} learner": ComponentIProd(c, horizon=4).start(4) for c in classes},
    }


def seasoned_models():
    """Models with a past: gaps, a wild forecast, batches, a changed pool and a thinned history."""
    X, y = polls(600)
    X = pd.DataFrame(X[:, :4], pd.date_range("2020", periods=600), list("abcd"))
    X.iloc[::5, 1], X.iloc[40, 2], X.iloc[50, 3] = np.nan, 1e9, np.inf
    subsets = {"rule": ComponentIProd(Subsets(2)), "play": "best"}
    options = {
        "default": {},
        "full history": {"history": "full", "loss": "absolute", "prior": [1, 2, 3, 4]},
        "squint": {"rule": Squint()},
        "forgetful cv": {"rule": Squint("cv", memory=20), "linearize": False, "guard": False},
        "own loss": {"rule": IProd([0.5, 0.1]), "loss": cubed},
        "subsets": subsets,
    }
    models = {}
    for name, given in options.items():
        n = 600 if name == "default" else 60
        models[name] = model = SquintAggregator(**given).fit(X[:30], y[:30])
        model.add_expert("e").remove_expert("a")
        later = X[30:n].assign(e=y[30:n] + 0.2).drop(columns="a")
        model.predict_then_fit(later, y[30:n], 7 if name == "full history" else 1)
    table = np.nan_to_num(X[:60].to_numpy(), nan=40, posinf=40)
    for rule in ("auto", Squint()):
        for name, model in {
            "regressor": SquintRegressor([Column(), Median(), Latest()], rule=rule),
            "classifier": SquintClassifier([Median(), Latest()], rule=rule),
            "river regressor": sqensemble.river.SquintRegressor(
                [RiverColumn(), Median(), Latest()], rule=rule
            ),
            "river classifier": sqensemble.river.SquintClassifier([Median(), Latest()], rule=rule),
        }.items():
            target = y[:60] > 43 if "classifier" in name else y[:60]
            if "river" in name:
                progressive(model, dicts(table), target)
            else:
                model.predict_then_fit(table, target, 4)
            models[f"{name}, {rule}"] = model
    windows = long_table(3, horizon=3)
    for name, given in {"auto": {}, "Squint()": {"rule": Squint()}, "subsets": subsets}.items():
        models[f"panel, {name}"] = PanelAggregator(**given).fit(windows)
    return models


def cubed(y, prediction):
    return abs(y - prediction) ** 3


def shown(model, with_median=True):
    """Return all that a user sees of a model, as plain numbers by name.

    Before format 3, a summary of series that learn alone had no row for the plain median.
    """
    left_out = [] if with_median else ["(plain median)"]
    if isinstance(model, PanelAggregator):
        table = model.summary(per_series=True)
        table = table[~table["expert"].isin(left_out)].select_dtypes("number")
        return {"weights": model.weights_[MODELS].to_numpy().tolist(), **table.to_dict("list")}
    summary = model.summary()
    found = summary.to_frame().drop(left_out).to_dict("list") | {"weights": model.weights_.tolist()}
    found["bounds"] = [[regret, bound] for *_, regret, bound in summary.guarantees]
    axes = Figure().subplots(3)
    for ax, display in zip(axes, [ForecastDisplay, RegretDisplay, WeightsDisplay], strict=True):
        display.from_estimator(model, ax=ax)
    found["history"] = [line.get_xydata()[::9].tolist() for line in axes[0].lines]
    found["regrets"] = [line.get_xydata()[::9, 1].tolist() for line in axes[1].lines[:2]]
    found["shares"] = axes[2].collections[0].get_paths()[0].vertices[::9, 1].tolist()
    if hasattr(model, "estimators_") or hasattr(model, "models"):
        members = getattr(model, "estimators_", None) or model.models
        found["members"] = [float(member.value_) for member in members[-2:]]
    return found


def carry_on(name, model):
    """Predict and learn further rows with one of the seasoned models."""
    if name.startswith("panel"):
        df, later = long_table(4, 1, horizon=3), pd.Timedelta(days=40)
        df = df.assign(ds=df["ds"] + later, cutoff=df["cutoff"] + later)
        return model.predict_then_fit(df)["Squint"].tolist()
    return go_on(name.split(",")[0], model, slice(700, 730))


class Drift(time_series.base.Forecaster):
    def __init__(self, slope=0.0):
        self.slope, self.last = slope, 0.0

    def learn_one(self, y, x=None):
        self.last = y

    def forecast(self, horizon, xs=None):
        return [self.last + self.slope * step for step in range(1, horizon + 1)]


def _windows(name):
    df = long_table(4, horizon=3)
    if "quantile" in name:
        shifted = (
            df.assign(q=q, **{m: df[m] + 2 * q - 1 for m in MODELS}) for q in (0.1, 0.5, 0.9)
        )
        df = pd.concat(shifted)
    return df, df["cutoff"] < "2024-01-09"


def waiting_models():
    """Models with intervals, shared evidence, and rounds that wait for their outcomes."""
    X, y = polls(40)
    numbers = {"level": [80, 95], "debias": True}
    models = {
        "aggregator": SquintAggregator(**numbers),
        "regressor": SquintRegressor([Column(), Median(), Latest()], **numbers),
        "classifier": SquintClassifier([Median(), Latest()]),
        "river": sqensemble.river.SquintRegressor(
            [RiverColumn(), Latest()], delayed=True, **numbers
        ),
        "forecaster": sqensemble.river.SquintForecaster([("flat", Drift()), ("up", Drift(0.1))]),
        "panel": PanelAggregator(debias=True),
        "shared panel": PanelAggregator(share=True, **numbers),
        "quantile panel": PanelAggregator(quantile_col="q"),
    }
    for name, model in models.items():
        if "panel" in name:
            df, is_early = _windows(name)
            model.predict_then_fit(
                df[is_early].assign(y=df["y"][is_early].where(df["ds"][is_early] < "2024-01-09"))
            )
        elif name == "forecaster":
            for outcome in y[:30].tolist():
                model.learn_one(outcome)
                model.forecast(3)
        elif name == "river":
            progressive(model, dicts(X[:25]), y[:25])
            model.predict_many(X[25:30])
        else:
            model.predict_then_fit(X[:25], y[:25] > 44 if name == "classifier" else y[:25], delay=2)
            model.issue(X[25:30], range(25, 30))
    return models


def settle_and_go_on(name, model):
    X, y = polls(40)
    if "panel" in name:
        df, is_early = _windows(name)
        model.settle(df.loc[df["ds"] <= "2024-01-09", ["unique_id", "ds", "y"]].drop_duplicates())
        return model.predict_then_fit(df[~is_early]).filter(like="Squint").to_numpy().tolist()
    if name == "forecaster":
        return [model.learn_one(outcome) or model.forecast(3) for outcome in y[30:].tolist()]
    if name == "river":
        model.learn_many(X[25:30], y[25:30])
        return [model.predict_interval_one(x, 80) for x in dicts(X[30:])]
    if name == "classifier":
        return model.settle(range(25, 30), y[25:30] > 44).predict_proba(X[30:]).tolist()
    return model.settle(range(25, 30), y[25:30]).predict_interval(X[30:], 80).tolist()


def staged_models():
    """Models with a context, a budget, a correction or a fit by cv. Each has pending rounds."""
    X, y = _with_context(slice(70))
    pool = {f"column {k}": Column(k) for k in range(4)} | {"median": Median(), "latest": Latest()}
    numbers = {"context": 4, "debias": True, "level": [80]}
    models = {
        "context": SquintAggregator(**numbers),
        "budget": SquintRegressor(pool, budget=3, random_state=0, **numbers),
        "cv": SquintRegressor(pool, cv=3, debias=True),
        "classes": SquintClassifier([Median(), Latest()], debias=True, context=4),
        "probabilities": ProbabilityAggregator(debias=True),
    }
    for name, model in models.items():
        table, outcomes = _for(name, X, y)
        if name == "cv":
            model.fit(table[:65], outcomes[:65])
        else:
            model.predict_then_fit(table[:65], outcomes[:65], 5)
        model.issue(table[65:], range(5))
    models["river"] = model = sqensemble.river.SquintRegressor(
        [RiverColumn(k) for k in range(4)], budget=2, seed=0, **numbers
    )
    progressive(model, dicts(X[:65]), y[:65])
    for key, x in enumerate(dicts(X[65:])):
        model.issue_one(x, key)
    return models


def _with_context(rows):
    X, y = polls(120)
    return np.column_stack([X[:, :4], np.arange(120) % 3])[rows], y[rows]


def _for(name, X, y):
    if name == "probabilities":
        X = 1 / (1 + np.exp(43 - X[:, :4]))
    return X, y > 43 if name in ("classes", "probabilities") else y


def go_on_in_stages(name, model):
    X, y = _for(name, *_with_context(slice(65, None)))
    if name == "river":
        for key, outcome in enumerate(y[:5].tolist()):
            model.settle_one(key, outcome)
        return progressive(model, dicts(X[5:]), y[5:])
    options = {"method": "predict_proba"} if y.dtype == bool else {}
    return model.settle(range(5), y[:5]).predict_then_fit(X[5:], y[5:], 5, **options).tolist()


def write_staged():
    cases = {
        name: (pickle.dumps(model, protocol=4), go_on_in_stages(name, model))
        for name, model in staged_models().items()
    }
    with open(FOLDER / f"format-{FORMAT}-staged.pickle", "xb") as file:
        pickle.dump(cases, file, protocol=4)


def write_waiting():
    cases = {
        name: (pickle.dumps(model, protocol=4), settle_and_go_on(name, model))
        for name, model in waiting_models().items()
    }
    with open(FOLDER / f"format-{FORMAT}-waiting.pickle", "xb") as file:
        pickle.dump(cases, file, protocol=4)


def write():
    models = new_models()
    for name, model in models.items():
        go_on(name, model, slice(0, 8))
    saved = {name: pickle.dumps(model, protocol=4) for name, model in models.items()}
    cases = {
        name: (saved[name], go_on(name, model, slice(8, 16))) for name, model in models.items()
    }
    with open(FOLDER / f"format-{FORMAT}.pickle", "xb") as file:
        pickle.dump(cases, file, protocol=4)


def write_seasoned():
    cases = {
        name: (pickle.dumps(model, protocol=4), shown(model), carry_on(name, model))
        for name, model in seasoned_models().items()
    }
    with open(FOLDER / f"format-{FORMAT}-seasoned.pickle", "xb") as file:
        pickle.dump(cases, file, protocol=4)


if __name__ == "__main__":
    import saved  # the pickles must name this module, and not __main__

    saved.write()
    saved.write_seasoned()
    saved.write_waiting()
    saved.write_staged()
