"""What each of the default's candidates is worth, and what a diverging member costs.

python benchmarks/candidates.py [folder of streams]
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import streams
from river import linear_model, optim
from streams import WARM_UP, progressive, score
from timing import print_table

from sqensemble import ExpertFailureWarning, SquintAggregator
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._candidates import DEBIASED, GUARDED_MEDIAN, POOL


@dataclass(frozen=True)
class Without(Settings):
    left_out: str = ""

    def _blended(self, n_outputs):
        return [each for each in super()._blended(n_outputs) if each["name"] != self.left_out]


def variants():
    yield "the default", Without()
    for each in [*POOL, GUARDED_MEDIAN]:
        yield f"without {each['name']}", Without(left_out=each["name"])
    yield "debias=True", Without(debias=True)
    for each in DEBIASED:
        yield f"without {each['name']}", Without(debias=True, left_out=each["name"])


def mean_score(settings, tables):
    scores = []
    for X, y, size in tables.values():
        engine = Engine(stream_stages([str(k) for k in range(X.shape[1])], settings), "warn")
        scores.append(score(engine.learn(Given(X, y), size)[:, 0], X, y, size))
    return np.exp(np.log(scores).mean())


def cost_of_diverging(rate, seed):
    """Return the error of two sound linear models and one of this rate, over that of the two."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1200, 3))
    y = X @ [1.0, -2.0, 0.5] + 3 + rng.normal(0, 0.3, len(X))
    rows = [(dict(enumerate(x)), outcome) for x, outcome in zip(X.tolist(), y, strict=True)]
    pool = [linear_model.LinearRegression(optim.SGD(r), intercept_lr=r) for r in (0.01, 0.05, rate)]
    forecasts = np.array([progressive(model, rows) for model in pool]).T
    spoilt, sound = (
        np.square(SquintAggregator().predict_then_fit(table, y) - y)[WARM_UP:].mean()
        for table in (forecasts, forecasts[:, :2])
    )
    return spoilt / sound


if __name__ == "__main__":
    warnings.simplefilter("ignore", ExpertFailureWarning)
    warnings.filterwarnings("ignore", ".*has the best record")
    groups = {"river's data": streams.forecast_tables()}
    groups |= {folder: streams.folder_tables(folder) for folder in sys.argv[1:]}
    rows = [[name, *(mean_score(s, t) for t in groups.values())] for name, s in variants()]
    print_table(["candidates", *groups], rows)
    rates = (0.2, 0.25, 0.3, 0.4, 0.6, 1, 10)
    costs = np.array([[cost_of_diverging(rate, seed) for seed in range(10)] for rate in rates])
    rows = zip(rates, costs.mean(axis=1), costs.max(axis=1), strict=True)
    print_table(["rate of the third member", "mean", "worst"], [list(row) for row in rows])
