"""Prints, as JSON, what small models give. test_modes.py runs it under each way of compiling."""

import json
import sys

import numpy as np
import pandas as pd

from sqensemble import PanelAggregator, SquintAggregator
from sqensemble.concepts import Permutations, Subsets
from sqensemble.rules import ComponentIProd, IProd, Squint


def rules():
    losses = np.random.default_rng(0).random((8, 4)) * [1, 2, 3, 4]
    found = {}
    for rule in Squint(), Squint("cv"), Squint("conjugate", a=1.0, b=-2.0), IProd():
        learner = rule.start(4)
        found[repr(rule)] = [*learner.run(losses, losses < 3).ravel(), learner.bound(0)]
    # Taking no expert, or all, gives logits whose exponential overflows.
    for concepts in Subsets(2), Subsets(4), Subsets((0, 1)), Permutations():
        learner = ComponentIProd(concepts).start(4, prior=[0.0, 0.3, 0.5, 1.0])
        played = learner.run(losses - 1)
        found[repr(concepts)] = [*played.ravel(), learner.bound(learner.best_in_hindsight())]
    return found


def streams():
    rng = np.random.default_rng(1)
    y = 10 + rng.normal(size=24)
    X = y[:, None] + rng.normal(size=(24, 4)) * [1, 2, 3, 4]
    X[5, 1] = np.nan
    settings = {
        "default": {},
        "cv": {"rule": Squint("cv")},
        "iprod": {"rule": IProd()},
        "own loss": {"loss": lambda outcome, forecast: abs(outcome - forecast) ** 1.5},
    }
    for play in "mean", "best", "sample":
        settings[play] = {"rule": ComponentIProd(Subsets(2)), "play": play, "random_state": 0}
    return {
        name: SquintAggregator(**arguments).predict_then_fit(X, y).tolist()
        for name, arguments in settings.items()
    }


def panels():
    rng = np.random.default_rng(2)
    rows = [(series, t, t + h) for series in range(3) for t in range(8) for h in (1, 2)]
    df = pd.DataFrame(rows, columns=["unique_id", "cutoff", "ds"])
    df["y"] = 10 + rng.normal(size=(3, 10))[df.unique_id, df.ds]
    for name, noise in {"a": 1, "b": 2, "c": 3}.items():
        df[name] = df.y + noise * rng.normal(size=len(df))
    found = {}
    for share in True, False:
        result = PanelAggregator(share=share, level=[80]).predict_then_fit(df)
        found[f"share={share}"] = result.filter(like="Squint").to_numpy().ravel().tolist()
    return found


if __name__ == "__main__":
    parts = {"rules": rules, "streams": streams, "panels": panels}
    print(json.dumps(parts[sys.argv[1]]()))
