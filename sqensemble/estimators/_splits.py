"""From the argument `cv` to the rows of each fold."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Integers
from sqensemble.experts._params import Params


def splits_of(
    cv: Any, X: Any, y: NDArray[Any], is_classes: bool, params: Params
) -> list[tuple[Integers, Integers]]:
    """Return the rows to train on and to predict. `params` are the splitter's, such as groups."""
    params = {name: value for name, value in params.items() if value is not None}
    if isinstance(cv, numbers.Integral):
        if "groups" in params:
            kind = StratifiedGroupKFold if is_classes else GroupKFold
        else:
            kind = StratifiedKFold if is_classes else KFold
        splitter = kind(check_count("cv", cv, least=2), shuffle=True, random_state=0)
    else:
        splitter = check_cv(cv)
    positions = np.arange(len(y))
    splits = [(positions[train], positions[test]) for train, test in splitter.split(X, y, **params)]
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise ValueError(
            f"cv must give at least one split, with rows on both of its sides; got {cv!r}. A "
            "generator is used up by its first fit, so make a list of it."
        )
    return splits
