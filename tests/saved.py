"""The models whose pickles are kept in tests/fixtures. None holds a third-party model.

To add the fixture of a new format: python tests/saved.py. Never rewrite that of a released one.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from pools import Column, RiverColumn, dicts, polls, progressive

import sqensemble.river
from sqensemble import PanelAggregator, SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble._persistence import FORMAT
from sqensemble.concepts import (
    Explicit,
    Paths,
    Permutations,
    Polytope,
    Quotas,
    SpanningTrees,
    Subsets,
)
from sqensemble.rules import ComponentIProd, IProd, Squint

FOLDER = Path(__file__).parent / "fixtures"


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


if __name__ == "__main__":
    import saved  # the pickles must name this module, and not __main__

    saved.write()
