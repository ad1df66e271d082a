"""A budget of 6 for 48 models: python benchmarks/budget.py [speed] [choice] [drift] [fit]"""

import itertools
import sys
import time
import warnings

import numpy as np
from river import (
    base,
    datasets,
    linear_model,
    metrics,
    model_selection,
    neighbors,
    optim,
    preprocessing,
    tree,
)
from river.datasets import synth
from sklearn.datasets import load_diabetes, make_friedman1, make_friedman2
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor
from timing import print_table

import sqensemble
from sqensemble.mixing._constants._budget import CARRIERS_SHARE
from sqensemble.river import SquintClassifier, SquintRegressor

BUDGET, N_ROWS, WARM_UP, SEEDS = 6, 4000, 400, range(3)


def grid(is_binary):
    """Return 24 linear models, 12 of nearest neighbours and 12 trees."""
    if is_binary:
        linear, nearest = linear_model.LogisticRegression, neighbors.KNNClassifier
        grown, leaves = tree.HoeffdingTreeClassifier, ("mc", "nba")
    else:
        linear, nearest = linear_model.LinearRegression, neighbors.KNNRegressor
        grown, leaves = tree.HoeffdingTreeRegressor, ("mean", "adaptive")
    steps = itertools.product(np.geomspace(2e-4, 0.06, 6).tolist(), (optim.SGD, optim.RMSProp))
    sizes = itertools.product((1, 5, 15, 40), (40, 100, 250))
    shapes = itertools.product((30, 100, 300), (3, 12), leaves)
    return [
        *(linear(step(rate), l2=l2, intercept_lr=rate) for rate, step in steps for l2 in (0, 0.3)),
        *(nearest(n, engine=neighbors.LazySearch(window)) for n, window in sizes),
        *(grown(rows, depth, delta=0.01, leaf_prediction=leaf) for rows, depth, leaf in shapes),
    ]


def scaled(dataset):
    scaler, stream = preprocessing.StandardScaler(), []
    for x, y in itertools.islice(dataset, N_ROWS):
        scaler.learn_one(x)
        stream.append((scaler.transform_one(x), y))
    return stream


def streams():
    """Yield each stream's name, its rows, and whether its outcome is a class."""
    yield "Bananas", scaled(datasets.Bananas()), True
    yield "Phishing", scaled(datasets.Phishing()), True
    yield "Hyperplane", scaled(synth.Hyperplane(seed=5, mag_change=0.01)), True
    yield "Agrawal", scaled(synth.Agrawal(1, seed=5)), True
    yield "Friedman", scaled(synth.Friedman(seed=5)), False
    yield "Planes2D", scaled(synth.Planes2D(seed=5)), False
    yield "TrumpApproval", scaled(datasets.TrumpApproval()), False


def errors(model, stream, is_binary=False):
    """Return the squared error in each row, of the prediction made before learning from it."""
    said = []
    for x, y in stream:
        said.append(model.predict_proba_one(x).get(True, 0) if is_binary else model.predict_one(x))
        model.learn_one(x, bool(y) if is_binary else y)
    return (np.array(said, dtype=float) - [y for _, y in stream]) ** 2


def halving(models, n_rows, is_binary=False):
    if is_binary:
        kind, metric = model_selection.SuccessiveHalvingClassifier, metrics.LogLoss()
    else:
        kind, metric = model_selection.SuccessiveHalvingRegressor, metrics.MSE()
    return kind(models, metric, budget=BUDGET * n_rows)


class Leaders:
    """Stands in for Component iProd: the carriers are those with the least recent loss."""

    def __init__(self, losses):
        self.losses = losses

    def after(self, losses, memory):
        return Leaders(losses)

    def favourite(self):
        return np.argsort(np.argsort(self.losses)) < int(CARRIERS_SHARE * BUDGET)


def ways_to_choose(is_binary, n_rows, seed):
    kind = SquintClassifier if is_binary else SquintRegressor
    rng = np.random.default_rng(seed)
    leaders = kind(grid(is_binary), budget=BUDGET, seed=seed)
    leaders._engine.policy.learner = Leaders(np.zeros(48))
    shuffled = [[grid(is_binary)[k] for k in rng.permutation(48)] for _ in range(2)]
    return {
        "budget=6": kind(grid(is_binary), budget=BUDGET, seed=seed),
        "leaders by recent loss": leaders,
        "6 fixed at random": kind(shuffled[0][:BUDGET]),
        "halving": halving(shuffled[1], n_rows, is_binary),
    }


def choice():
    """Print each way's loss over that of the best of all 48 in hindsight."""
    table = {}
    for name, stream, is_binary in streams():

        def loss(model, stream=stream, is_binary=is_binary):
            return np.nan_to_num(errors(model, stream, is_binary)[WARM_UP:].mean(), nan=np.inf)

        best, logs = min(map(loss, grid(is_binary))), []
        for seed in SEEDS:
            ways = ways_to_choose(is_binary, len(stream), seed)
            logs.append([np.log(loss(model) / best) for model in ways.values()])
        table[name] = np.mean(logs, axis=0)
    table["geometric mean"] = np.mean(list(table.values()), axis=0)
    print_table(["stream", *ways], [[name, *np.exp(logs)] for name, logs in table.items()])


def drift():
    """The outcome is linear in the features at first, and from halfway a chequered pattern."""
    rng, half = np.random.default_rng(0), N_ROWS // 2
    X = rng.uniform(-2, 2, size=(N_ROWS, 2))
    signal = np.where(np.arange(N_ROWS) < half, X @ [1, -0.5], np.sin(1.5 * X).prod(axis=1) * 2)
    y = signal + rng.normal(0, 0.3, N_ROWS)
    stream = [
        (dict(enumerate(x)), outcome) for x, outcome in zip(X.tolist(), y.tolist(), strict=True)
    ]
    parts = slice(half // 2, half), slice(half, half + half // 2), slice(half + half // 2, None)

    def by_part(model):
        each = errors(model, stream)
        return [np.nan_to_num(each[part].mean(), nan=np.inf) for part in parts]

    alone = np.array([by_part(model) for model in grid(False)])
    ours = [by_part(SquintRegressor(grid(False), budget=BUDGET, seed=seed)) for seed in SEEDS]
    print_table(
        ["mean squared error", "second quarter", "third quarter", "last quarter"],
        [
            ["the best member of each quarter", *alone.min(axis=0)],
            ["budget=6", *np.mean(ours, axis=0)],
            ["halving", *by_part(halving(grid(False), N_ROWS))],
        ],
    )


def fit():
    """Print the test loss and the time of `fit` with a budget, over those of the whole pool."""
    pool = [
        *(Ridge(alpha) for alpha in np.geomspace(1e-3, 1e4, 16)),
        *(
            KNeighborsRegressor(n, weights=w)
            for n in range(1, 17, 2)
            for w in ("uniform", "distance")
        ),
        *(
            DecisionTreeRegressor(max_depth=d, min_samples_leaf=n, random_state=0)
            for d in (2, 4, 8, 16)
            for n in (1, 3, 10, 30)
        ),
    ]
    tables = {
        "diabetes": load_diabetes(return_X_y=True),
        "Friedman 1": make_friedman1(4000, noise=1, random_state=0),
        "Friedman 2": make_friedman2(4000, noise=50, random_state=0),
    }
    sqensemble.SquintRegressor(pool, budget=BUDGET).fit(*tables["diabetes"])  # loads compiled code
    rows = []
    for name, (X, y) in tables.items():
        totals = np.zeros((2, 2))
        for seed in SEEDS:
            X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=seed)
            for total, budget in zip(totals, (BUDGET, None), strict=True):
                model = sqensemble.SquintRegressor(pool, budget=budget, random_state=seed)
                began = time.process_time()
                model.fit(X_train, y_train)
                seconds = time.process_time() - began
                total += np.mean((model.predict(X_test) - y_test) ** 2), seconds
        rows.append([name, len(y_train), *(totals[0] / totals[1])])
    print_table(["table", "rows", "test loss", "time"], rows)


class Noted(base.Regressor):
    """Notes the calls to a member, so that they can be made again without the ensemble."""

    def __init__(self, model, twin, calls):
        self.model, self.twin, self.calls = model, twin, calls

    def predict_one(self, x):
        self.calls.append((self.twin.predict_one, (x,)))
        return self.model.predict_one(x)

    def learn_one(self, x, y):
        self.calls.append((self.twin.learn_one, (x, y)))
        self.model.learn_one(x, y)


def against_bare_loop(pool, stream):
    """Return the seconds a row of the ensemble, and of the same calls to its members alone.

    The two take turns at every hundred rows, so that they meet the same load.
    """
    calls, totals = [], np.zeros(2)
    members = [Noted(model, twin, calls) for model, twin in zip(pool(), pool(), strict=True)]
    rehearsal = SquintRegressor([(str(k), m) for k, m in enumerate(members)], budget=BUDGET, seed=0)
    model = SquintRegressor(pool(), budget=BUDGET, seed=0)
    for start in range(0, len(stream), 100):
        calls.clear()
        errors(rehearsal, stream[start : start + 100])
        began = time.process_time()
        for x, y in stream[start : start + 100]:
            model.predict_one(x)
            model.learn_one(x, y)
        between = time.process_time()
        for method, arguments in calls:
            method(*arguments)
        totals += between - began, time.process_time() - between
    return totals / len(stream)


def speed():
    """The members of the second pool are so fast that it shows the ensemble's own work."""
    stream, rows = scaled(synth.Friedman(seed=5)), []
    errors(SquintRegressor(grid(False), budget=BUDGET), stream[:50])  # which loads compiled code
    pools = {
        "the grid": lambda: grid(False),
        "linear only": lambda: grid(False)[:24] + grid(False)[:24],
    }
    for name, pool in pools.items():
        small = against_bare_loop(pool, stream)
        large = against_bare_loop(lambda pool=pool: [m for _ in range(10) for m in pool()], stream)
        for size, (ours, bare) in (48, small), (480, large):
            rows.append(
                [name, size, round(1e6 * ours), round(1e6 * bare), ours / bare, ours / small[0]]
            )
    print_table(["pool", "members", "µs a row", "bare loop", "× bare loop", "× pool of 48"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # some rates of the grid diverge
    for chosen in sys.argv[1:] or ["speed", "choice", "drift", "fit"]:
        {"speed": speed, "choice": choice, "drift": drift, "fit": fit}[chosen]()
