"""Choosing models by family and by path, on river's WaterFlow data."""

import numpy as np
from river import datasets
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sqensemble import SquintRegressor
from sqensemble.concepts import Paths, Quotas
from sqensemble.rules import ComponentIProd

flow = np.array([y for _, y in datasets.WaterFlow()])
X, y = np.lib.stride_tricks.sliding_window_view(flow[:-1], 6), flow[6:]  # the last six hours


def report(title, pool, concepts):
    model = SquintRegressor(pool, rule=ComponentIProd(concepts), play="best")
    model.predict_then_fit(X, y, batch_size=24)
    print(f"\n{title}: predict now runs only {model.selected_}\n")
    print(model.summary())


families = {
    "linear": {f"ridge {alpha:g}": Ridge(alpha) for alpha in (1, 1e5)},
    "neighbours": {f"{n} nearest": KNeighborsRegressor(n) for n in (1, 5, 20)},
    "trees": {
        "stump": DecisionTreeRegressor(max_depth=1),
        "forest": ExtraTreesRegressor(20, random_state=0),
    },
}
pool = [member for family in families.values() for member in family.items()]
report("One from each family", pool, Quotas({name: list(f) for name, f in families.items()}))

# An edge is an expert, and must predict by itself. So an edge that chooses the preprocessing
# carries it with a reference model, and an edge that leaves its node carries it with that model.
# A path then averages two pipelines that share their preprocessing.
preprocessing = {
    "last hour": FunctionTransformer(lambda X: X[:, -1:]),
    "scaled": StandardScaler(),
    "quadratic": make_pipeline(StandardScaler(), PolynomialFeatures()),
}
models = {"neighbours": KNeighborsRegressor(), "tree": DecisionTreeRegressor(max_depth=4)}
pool, edges = [], {}
for node, step in preprocessing.items():
    pool.append((f"{node}, ridge", make_pipeline(clone(step), Ridge())))
    edges[f"{node}, ridge"] = "raw", node
    for name, model in models.items():
        pool.append((f"{node}, {name}", make_pipeline(clone(step), clone(model))))
        edges[f"{node}, {name}"] = node, "forecast"
report("The best path", pool, Paths(edges))
