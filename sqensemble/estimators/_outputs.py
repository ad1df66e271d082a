"""Reading a y that may have a column per output, or per label."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqensemble._support._compile import Floats
from sqensemble.experts._target import Target
from sqensemble.tables._frames import as_frame
from sqensemble.tables._outcomes import read_outcomes


def read_outputs(y: Any, n_rows: int, target: Target | None) -> tuple[Floats, Target]:
    """Return numbers, with a frame's columns in the order first seen."""
    values = read_outcomes(y, n_rows, several=True).astype(float, copy=False)
    width = values.shape[1] if values.ndim == 2 else 1
    names = frame.columns if width > 1 and (frame := as_frame(y)) is not None else None
    if target is None:
        return values, Target(names or list(range(width if width > 1 else 0)))
    if width != target.width:
        raise ValueError(f"y has {width} outputs, but the ensemble learned {target.width}.")
    if names and names != target.labels and target.labels != list(range(width)):
        if set(names) != set(target.labels):
            raise ValueError(f"y has the columns {names}; expected {target.labels}.")
        values = values[:, [names.index(label) for label in target.labels]]
    return values, target


def has_several_columns(y: Any) -> bool:
    if isinstance(y, list | tuple):
        return bool(y) and isinstance(y[0], list | tuple | np.ndarray) and len(y[0]) > 1
    shape: tuple[int, ...] = getattr(y, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def read_indicators(y: Any, n_rows: int, target: Target | None) -> tuple[NDArray[Any], Target]:
    """Return a column of zeros and ones per label."""
    fix = (
        "A y of several columns must hold only 0 and 1, a column per label: see "
        "MultiLabelBinarizer. For several columns of classes, use MultiOutputClassifier."
    )
    try:
        values, found = read_outputs(y.toarray() if sparse.issparse(y) else y, n_rows, target)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{error} {fix}") from None
    if len(wrong := np.argwhere((values != 0) & (values != 1))):
        row, k = wrong[0]
        raise ValueError(
            f"y has {values[row, k]:g} in row {row}, column {found.labels[k]!r}. {fix}"
        )
    return values.astype(int), target or replace(found, is_multilabel=True)
