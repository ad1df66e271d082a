"""A tiny data set, in every form that the sweep gives it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from scipy import sparse

# A young batch-only member is refitted after 42 rows and after 63, so then it has seen them all.
FIRST, N_ROWS = 42, 63
COLUMNS = ["a", "b", "c"]

_rng = np.random.default_rng(0)
_X = _rng.uniform(0.1, 3, size=(N_ROWS + 8, 3))  # positive, as some models need
_X[:3] = [[0.1, 3, 3], [1.5, 1.5, 0.1], [3, 0.1, 1]]
_X[-8:] = _X[-8:].clip(0.5, 2.5)
X, NEW = _X[:N_ROWS], _X[N_ROWS:]
_y = X[:, 0] - 0.3 * X[:, 1] + _rng.normal(0, 0.2, N_ROWS) + 5
_thirds = np.digitize(_y, np.quantile(_y, [1 / 3, 2 / 3]))

OUTCOMES = {
    "numbers": _y,
    "outputs": np.column_stack([_y, X[:, 2] + 1]),
    "booleans": _y > np.median(_y),
    "one and two": 1 + (_y > np.median(_y)),
    "texts": np.array(["low", "mid", "high"])[_thirds],
    "labels": np.column_stack([_y > np.median(_y), X[:, 2] > 1.5, X[:, 1] > 2]).astype(int),
}
FORMS = {
    "dense": np.array,
    "sparse": sparse.csr_matrix,
    "pandas": lambda X: pd.DataFrame(X, columns=COLUMNS),
    "polars": lambda X: pl.DataFrame(X, schema=COLUMNS),
    "arrow": lambda X: pa.table(dict(zip(COLUMNS, X.T.copy(), strict=True))),
}


def dicts(X):
    return [dict(zip(COLUMNS, row, strict=True)) for row in X.tolist()]
