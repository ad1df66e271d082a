"""Fit parameters: which of them go row by row, and which hold outcomes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By the name that a model's last step takes; for an earlier step of a pipeline, by step__name.
Params = dict[str, Any]

# A parameter with one of these words in its name is about other rows, or about columns.
_NOT_ABOUT_THESE_ROWS = frozenset(
    {"eval", "val", "valid", "validation", "test", "feature", "features"}
    | {"callbacks", "classes", "coef", "intercept", "pairs"}
)


def is_weight(name: str) -> bool:
    return name.rpartition("__")[2] == "sample_weight"


def is_per_row(name: str, value: Any, n_rows: int) -> bool:
    """Tell whether a fit parameter has an entry for each row, as `sample_weight` has."""
    if not _NOT_ABOUT_THESE_ROWS.isdisjoint(name.rpartition("__")[2].lower().split("_")):
        return False
    try:
        return np.ndim(value) > 0 and len(value) == n_rows
    except (TypeError, ValueError):  # sparse, or pairs such as (X, y)
        return False


def slice_params(params: Params, rows: Any, n_rows: int) -> Params:
    """Return the fit parameters that go with some of the rows."""
    return {
        name: np.array(np.asarray(value)[rows]) if is_per_row(name, value, n_rows) else value
        for name, value in params.items()
    }


def map_outcomes(params: Params, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Params:
    """Convert the outcomes of validation sets, so that they stay like the y that is trained on."""

    def of_pair(pair: Any) -> Any:
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        return (pair[0], convert(np.asarray(pair[1]))) if is_pair else pair

    converted = dict(params)
    for name in params.keys() & {"y_val", "eval_y", "classes"}:
        if isinstance(value := params[name], tuple):  # LightGBM takes several sets so
            converted[name] = tuple(convert(np.asarray(y)) for y in value)
        elif value is not None:
            converted[name] = convert(np.asarray(value))
    if (sets := params.get("eval_set")) is not None:
        converted["eval_set"] = [*map(of_pair, sets)] if isinstance(sets, list) else of_pair(sets)
    return converted
