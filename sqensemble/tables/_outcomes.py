"""Reading and checking outcomes and sample weights."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.multiclass import check_classification_targets

from sqensemble._support._checks import LARGEST, as_floats
from sqensemble._support._compile import Floats
from sqensemble.tables._columns import as_series
from sqensemble.tables._frames import as_frame, is_missing
from sqensemble.tables._numbers import read_numbers


def _require(y: Any) -> None:
    if y is None:
        raise ValueError("The ensemble requires y to be passed, but the target y is None.")


def _shaped(y: NDArray[Any], n_rows: int, several: bool) -> NDArray[Any]:
    if y.ndim == 0 and n_rows == 1:
        return y.reshape(1)
    if y.ndim == 2 and y.shape[1] == 1:
        if not several:
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected. Use ravel().",
                DataConversionWarning,
                stacklevel=4,
            )
        y = y[:, 0]
    if not (y.ndim == 1 or (several and y.ndim == 2)):
        raise ValueError(f"y should be a 1d array with an outcome per row; got shape {y.shape}.")
    if len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} rows, {len(y)} outcomes."
        )
    return y


def read_outcomes(
    y: Any, n_rows: int, *, several: bool = False, missing: bool = False
) -> NDArray[Any]:
    """Return numeric outcomes: one per row or `several`, with NaN only if `missing` allows it."""
    if n_rows == 1 and type(y) is np.ndarray and y.shape == (1,):  # a stream that comes row by row
        value = y.item()
        if type(value) is float and -LARGEST <= value <= LARGEST:
            return y
    _require(y)
    values = _shaped(read_numbers("y", y), n_rows, several)
    if values.size == 1:
        low = high = values.item()
    elif missing:
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    else:
        low, high = float(values.min()), float(values.max())
    if low < -LARGEST or high > LARGEST or (low != low and not missing):
        size = np.abs(values.astype(float))
        where = tuple(np.argwhere(size > LARGEST if missing else ~(size <= LARGEST))[0])
        fix = "Use NaN for a missing outcome" if missing else "Drop the rows without an outcome"
        raise ValueError(
            f"Input y contains {'NaN' if low != low else values[where]} in row {where[0]}, and "
            f"must be finite and at most {LARGEST:g} in size. {fix}."
        )
    return values


def read_labels(y: Any, n_rows: int | None = None) -> NDArray[Any]:
    """Return class labels as the user wrote them."""
    _require(y)
    if (frame := as_frame(y)) is not None and len(frame.columns) == 1:
        y = frame.get_column(frame.columns[0]).to_native()
    series = as_series(y)
    labels = np.asarray(y if series is None else series.to_numpy())
    if labels.dtype.kind in "US" and isinstance(y, list):  # NumPy makes text of a NaN among texts
        labels = np.array(y, dtype=object)
    labels = _shaped(labels, len(labels) if n_rows is None else n_rows, several=False)
    if labels.dtype.kind == "c":
        raise ValueError("Complex data not supported, and y is complex.")
    if labels.dtype.kind in "Of":
        cells = labels.tolist()
        for row, label in enumerate(cells):
            if is_missing(label) or label in (np.inf, -np.inf):
                raise ValueError(
                    f"Input y contains {label!r} (NaN or infinity) in row {row}. Drop the rows "
                    "without a label."
                )
        texts = sum(isinstance(label, str) for label in cells)
        if 0 < texts < len(cells):
            raise ValueError("y mixes text and numbers. Make the labels all of one type.")
        if labels.dtype.kind == "O" and not texts:
            labels = np.array(cells)
        check_classification_targets(labels[:20] if texts else labels)
    return labels


def read_labels_with_gaps(y: Any, n_rows: int) -> tuple[list[Any], NDArray[np.bool_]]:
    """Return the labels that are there, and mark the rows that have one."""
    _require(y)
    if (frame := as_frame(y)) is not None and len(frame.columns) == 1:
        y = frame.get_column(frame.columns[0]).to_native()
    series = as_series(y)
    listed = y if series is None else series.to_list()
    cells = _shaped(np.array(listed, dtype=object), n_rows, several=False).tolist()
    is_known = np.array([not is_missing(cell) for cell in cells], bool)
    known = [cell for cell in cells if not is_missing(cell)]
    labels = read_labels(known).tolist() if known else []
    # A gap makes floats of whole numbers.
    return [int(label) if type(label) is float else label for label in labels], is_known


def read_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return a weight per row."""
    if sample_weight is None:
        return None
    weights = as_floats("sample_weight", read_numbers("sample_weight", sample_weight))
    if np.isscalar(sample_weight):
        weights = np.full(n_rows, weights.item())
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({n_rows},).")
    if not 0 <= weights.min() <= weights.max() <= LARGEST:
        raise ValueError("sample_weight must be finite and not negative.")
    return weights


def require_some_weight(weights: Floats | None) -> None:
    if weights is not None and not weights.any():
        raise ValueError("Sample weights must contain at least one non-zero number.")
