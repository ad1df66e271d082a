"""One small panel in each format that PanelAggregator reads."""

import numpy as np
import pandas as pd
from pools import MODELS, long_table
from scipy.stats import norm

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
KEYS = ["unique_id", "ds", "cutoff"]
KINDS = {
    "alone": {},
    "shared": {"share": True, "debias": True},
    "quantiles": {"quantile_col": "q"},
    "intervals": {"level": [50, 80]},
    "shared intervals": {"level": [80], "share": True},
    "hub": {"quantile_col": "q", "model_col": "model", "value_col": "value"},
}


def table_of(kind, n_series=4, seed=0, horizon=3, step=1):
    """Overlapping windows with gaps, in shuffled rows. Every outcome is known."""
    df = long_table(n_series, seed, horizon, step).dropna(subset="y")
    if "level" in KINDS[kind]:  # "c" has no intervals
        for name, spread in {"a": 0.3, "b": 1.0}.items():
            for percent in (50, 80):
                half = spread * norm.ppf(0.5 + percent / 200)
                df[f"{name}-lo-{percent}"] = df[name] - half
                df[f"{name}-hi-{percent}"] = df[name] + half
    if "quantile_col" in KINDS[kind]:
        df = df.merge(pd.DataFrame({"q": LEVELS}), how="cross")
        df[MODELS] += np.outer(norm.ppf(df["q"]), [0.3, 1, 2])
    if kind == "hub":
        df = df.melt([c for c in df if c not in MODELS], var_name="model").dropna()
    return df.sample(frac=1, random_state=seed).reset_index(drop=True)


def actuals_of(df):
    return df[["unique_id", "ds", "y"]].drop_duplicates()


def ours(result):
    """Return the combined forecasts in a fixed order of rows."""
    keys = [name for name in [*KEYS, "q"] if name in result]
    return result.sort_values(keys).filter(regex="^Squint|^value$").to_numpy(float)


def weekly(model, df, wrap=lambda df: df, between=lambda model: model):
    """At each cutoff, settle the outcomes so far and issue the window. Then settle the rest."""
    actuals, issued = actuals_of(df), []
    for cutoff, window in df.drop(columns="y").groupby("cutoff"):
        model.settle(wrap(actuals[actuals["ds"] <= cutoff]))
        found = model.issue(wrap(window))
        issued.append(found.compute() if hasattr(found, "compute") else found)
        model = between(model)
    return model.settle(wrap(actuals)), pd.concat(issued)
